"""From the blocks of an impurity solver to the orbitals of the lattice, as TRIQS/DFTTools goes there."""

import re
from dataclasses import dataclass

import h5py
import numpy as np
from scipy.linalg import block_diag

from mlsmwf_hpc.arrays import Complex, dagger, in_basis
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.self_energy.green_function import first_of, number_at, read_array, text_of

# The names of the lattice's blocks, by the names that users give to those of a solver.
SPINS = {"up": "up", "down": "down", "dn": "down", "do": "down", "ud": "ud", "": ""}
_BLOCK = re.compile(r"(?P<spin>[a-z]*)[_-]?(?P<number>\d*)")
_INDEX = re.compile(r"\(u?'(?P<block>[^']*)', (?:np\.int\d+\()?'?(?P<index>\d{1,3})L?'?\)?\)")
UNITARY_WITHIN = 1e-4


@dataclass(frozen=True)
class CorrelatedShell:
    """One of the correlated shells of an archive. Equivalent ones share an impurity, each with its own rotation."""

    archive: h5py.Group
    index: int
    impurity: int
    structure: h5py.Group | None
    """The run's BlockStructure, if it has been stored."""

    def gathered(self, blocks: dict[str, Complex]) -> dict[str, Complex]:
        """The matrices (frequency, n, n) by spin in the shell's local frame, from the solver's blocks by name."""
        if not self.has_map_for(blocks):
            return _joined(blocks)
        places = self._places()
        sizes = self._sizes(places)
        count = len(next(iter(blocks.values())))
        matrices = {spin: np.zeros((count, size, size), dtype=complex) for spin, size in sizes.items()}
        for name, values in blocks.items():
            spins, rows = zip(*(places[name, row] for row in range(values.shape[-1])), strict=True)
            matrices[spins[0]][:, np.array(rows)[:, None], rows] = values
        return {spin: in_basis(values, self._transformation(spin, values)) for spin, values in matrices.items()}

    def has_map_for(self, blocks: dict[str, Complex]) -> bool:
        """Whether the archive says which orbital each index of these blocks is."""
        indices = {(name, row) for name, values in blocks.items() for row in range(values.shape[-1])}
        return indices == self._places().keys()

    @property
    def rotation(self) -> h5py.Dataset | None:
        """The matrix `rot_mat` between the local and the global frame, if the run has used one."""
        chosen = self.archive.get("DMFT_input/general_params/set_rot")
        is_set = chosen is not None and text_of(chosen).lower() != "none"
        if not is_set and not number_at(self.archive, "dft_input/use_rotations"):
            return None
        return first_of(self.archive, f"DMFT_input/rot_mat/{self.index}", f"dft_input/rot_mat/{self.index}")

    @property
    def reverses_time(self) -> bool:
        """Whether the operation between the two frames has a time reversal, which counts with spin-orbit coupling."""
        flags = (f"dft_input/rot_mat_time_inv/{self.index}", "dft_input/SO")
        return all(number_at(self.archive, flag) for flag in flags)

    def in_global_frame(self, local: Complex, reverses_time: bool) -> Complex:
        """Matrices (..., n, n) of one block, turned from the shell's local frame to that of the lattice."""
        if self.rotation is None:
            return local
        turned = in_basis(local, dagger(_unitary(self.rotation, local.shape[-1])))
        return turned.swapaxes(-1, -2) if reverses_time else turned

    def _places(self) -> dict[tuple[str, int], tuple[str, int]]:
        """The spin and the orbital for each block and index of the solver. Both are stored as Python's text."""
        stored = self.structure.get(f"solver_to_sumk/{self.impurity}", {}) if self.structure else {}
        pairs = [(_INDEX.fullmatch(name), _INDEX.fullmatch(text_of(value))) for name, value in stored.items()]
        return {(a["block"], int(a["index"])): (b["block"], int(b["index"])) for a, b in pairs if a and b}

    def _sizes(self, places: dict[tuple[str, int], tuple[str, int]]) -> dict[str, int]:
        """The number of orbitals by spin, which counts those that the solver has left out."""
        stored = number_at(self.archive, f"dft_input/corr_shells/{self.index}/dim") or 0
        size = max(int(stored), *(row + 1 for _, row in places.values()))
        return {spin: size for spin, _ in places.values()}

    def _transformation(self, spin: str, values: Complex) -> Complex:
        """The matrix T (n, n) of Σ_solver = T Σ T†."""
        stored = self.structure.get("transformation") if self.structure else None
        for name in (str(self.index), spin):
            stored = stored.get(name) if isinstance(stored, h5py.Group) else stored
        if stored is None or stored.dtype.kind not in "iufc":
            return np.eye(values.shape[-1])
        return _unitary(stored, values.shape[-1])


def _unitary(dataset: h5py.Dataset, size: int) -> Complex:
    matrix = read_array(dataset)
    if matrix.shape != (size, size) or np.abs(dagger(matrix) @ matrix - np.eye(size)).max() > UNITARY_WITHIN:
        raise InputError(f"{dataset.name} is no unitary matrix of the self-energy's size {size}.")
    return matrix


def _joined(blocks: dict[str, Complex]) -> dict[str, Complex]:
    """The matrices by spin, with blocks such as up_0 and up_1 along the diagonal in the order of their numbers."""
    parts: dict[str, list[tuple[int, Complex]]] = {}
    for name, values in blocks.items():
        match = _BLOCK.fullmatch(name.lower())
        if len(blocks) > 1 and (match is None or match["spin"] not in SPINS):
            raise InputError(f"its block '{name}' is not called up, down or ud, with or without a number.")
        spin, number = (SPINS.get(match["spin"], ""), int(match["number"] or 0)) if match else ("", 0)
        parts.setdefault(spin, []).append((number, values))
    return {
        spin: block_diag(*(values for _, values in sorted(numbered, key=lambda part: part[0])))
        for spin, numbered in parts.items()
    }
