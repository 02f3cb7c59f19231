"""A real-space Hamiltonian, _tb.dat or _hr.dat, together with the _r.dat and the _wsvec.dat beside it."""

import re
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.lines import NumberLines
from mlsmwf_hpc.formats.fortran.numbers import NumberStream
from mlsmwf_hpc.formats.text import existing, read_start, read_text
from mlsmwf_hpc.formats.wannier90 import wsvec
from mlsmwf_hpc.formats.wannier90.hamiltonian import (
    HamiltonianFile,
    read_hamiltonian,
    require_last_number,
    with_position,
)
from mlsmwf_hpc.formats.wannier90.matrix_elements import ListedMatrices, distinct_cells, read_matrices
from mlsmwf_hpc.units import ANGSTROM, EV

# _hr.dat has six decimals, and other writers may have fewer.
ROUNDED_ASYMMETRY = 2e-4  # eV
# Cut or symmetrised hoppings leave more. Beyond this share of the largest hopping, the file is taken for damaged.
TOLERATED_ASYMMETRY = 0.01
# Wannier90 takes minutes to write the files of a large model.
SAME_RUN = timedelta(minutes=30)
_NAME = re.compile(r"(?P<seed>.*)_(?P<kind>tb|hr|r|wsvec)\.dat(?:\.\w+)?", re.IGNORECASE)
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_WRITTEN = re.compile(rf"[# ]*written on +(\d+)({'|'.join(_MONTHS)})(\d{{4}}) at +(\d+): ?(\d+): ?(\d+)")


@dataclass(frozen=True)
class HoppingFile:
    """Matrices ⟨0 m|O|R n⟩ in atomic units, with degeneracies and replicas folded in. They are not yet Hermitian."""

    cells: Integer
    """The lattice vectors (R, 3), in whole cells."""
    matrices: Complex
    """(R, operator, N, N): H in Ha, and from a _tb.dat or a _r.dat also x, y and z in bohr."""
    lattice_vectors: Real | None
    """The rows (3, 3) in bohr, which only a _tb.dat has."""
    paths: list[Path]
    """All files that were used, the Hamiltonian first."""
    lacks_replicas: bool
    """Whether the hoppings come from a k-point mesh, and have no _wsvec.dat beside them."""
    mesh: tuple[int, int, int] | None = None
    """The k-point mesh in whose Wigner-Seitz supercell the hoppings must lie, if they were placed by that rule."""
    is_from_wannier90: bool = False
    replica_path: Path | None = None
    """The _wsvec.dat, if it has moved any element."""
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def has_position(self) -> bool:
        """Whether the matrices include those of the position operator."""
        return self.matrices.shape[1] > 1


def read_hopping_file(path: Path, wants_position: bool = True) -> HoppingFile:
    """Read a _hr.dat or _tb.dat, with the _r.dat and _wsvec.dat of the same seedname if they lie beside it.

    Without `wants_position`, a _r.dat is left unread.
    """
    name = _NAME.fullmatch(path.name)
    if name and name["kind"].lower() in ("r", "wsvec"):
        raise InputError(f"{path}: this is no Hamiltonian. Name {name['seed']}_hr.dat, and it is read along with that.")
    position_path, replica_path = (
        existing(path.with_name(f"{name['seed']}_{kind}.dat")) if name else None for kind in ("r", "wsvec")
    )
    read, paths = read_hamiltonian(path), [path]
    if position_path and read.blocks.matrices.shape[1] == 1:
        if not wants_position:
            read.notices.append(f"{position_path} is not read, as the orbitals' positions are given.")
        else:
            try:
                read, paths = _with_position_file(read, position_path), [path, position_path]
            except InputError as error:  # The deck does not name this file, and the bands do not need it.
                read.warnings.append(f"{error} Its positions are not used.")
    blocks = _added_up(read)
    _require_hermitian(read, blocks)
    is_wannier90 = read.numbers.heading.startswith("written on")
    file = HoppingFile(
        cells=blocks.cells,
        matrices=blocks.matrices * np.array([EV, *[ANGSTROM] * 3])[: blocks.matrices.shape[1], None, None],
        lattice_vectors=None if read.lattice_vectors is None else read.lattice_vectors * ANGSTROM,
        paths=paths,
        lacks_replicas=replica_path is None and (is_wannier90 or bool(read.degeneracies.max() > 1)),
        mesh=wsvec.mesh_of(read.blocks.cells, read.degeneracies) if is_wannier90 else None,
        is_from_wannier90=is_wannier90,
        notices=read.notices,
        warnings=read.warnings,
    )
    return _with_replica_file(file, read, replica_path) if replica_path else file


def _with_position_file(read: HamiltonianFile, path: Path) -> HamiltonianFile:
    """A _r.dat has the Hamiltonian's degeneracies. Before Wannier90 3 it lacked the number of R vectors."""
    numbers, (count, _, size, _) = NumberLines(path, read_text(path)), read.blocks.matrices.shape
    require_last_number(numbers)
    sizes = numbers.take_integers(1 + (numbers.widths[:2].tolist() == [1, 1]), "the sizes").tolist()
    if sizes != [size, count][: len(sizes)]:
        raise numbers.error(0, f"the Hamiltonian has {size} orbitals and {count} R vectors. {wsvec.OTHER_RUN_REMEDY}")
    position = read_matrices(numbers, count, size, 3, cell_in_every_line=True)
    blocks = with_position(numbers, read.blocks, position)
    _compare_times(read, path, numbers.heading)
    read.notices.append(f"{path} gives the positions. They are Cartesian, so the cell must be turned as in the .win.")
    return replace(read, blocks=blocks)


def _with_replica_file(file: HoppingFile, read: HamiltonianFile, path: Path) -> HoppingFile:
    heading = read_start(path, 1).partition(b"\n")[0].decode(errors="replace")
    _compare_times(read, path, heading)
    file = replace(file, paths=[*file.paths, path])
    if wsvec.is_folded_in(heading):
        if read.degeneracies.max() > 1:
            raise InputError(
                f"{path}:1: write_ndegen_applied is set, but {file.paths[0]} has degeneracies. "
                f"{wsvec.OTHER_RUN_REMEDY}."
            )
        file.notices.append(f"{path} is not applied: with write_ndegen_applied, the hoppings hold the replicas.")
        return replace(file, mesh=None)
    replicas = wsvec.read_replicas(NumberStream(path), file.cells, file.matrices.shape[-1])
    if not (shifts := replicas[:, 4:]).any():
        return file
    mesh = wsvec.mesh_of(read.blocks.cells, read.degeneracies)
    if mesh is None or np.any(shifts % mesh):
        fault = f"its shifts are no vectors of the supercell that the R vectors of {file.paths[0]} fill"
        if mesh or _WRITTEN.match(heading):
            raise InputError(f"{path}: {fault}. {wsvec.OTHER_RUN_REMEDY}.")
    cells, matrices = wsvec.on_replicas(replicas, file.cells, file.matrices)
    return replace(file, cells=cells, matrices=matrices, mesh=mesh, replica_path=path)


def _compare_times(read: HamiltonianFile, path: Path, heading: str) -> None:
    """A later run may add files to the same functions. An earlier file is likely to be left over."""
    hamiltonian_time, other_time = _time_of(read.numbers.heading), _time_of(heading)
    if hamiltonian_time and other_time and abs(hamiltonian_time - other_time) > SAME_RUN:
        (read.warnings if other_time < hamiltonian_time else read.notices).append(
            f"{path} was written on {other_time}, and {read.numbers.path} on {hamiltonian_time}, "
            "so they are of different runs. Unless both had the same functions, write the files again."
        )


def _time_of(heading: str) -> datetime | None:
    if not (match := _WRITTEN.match(heading)):
        return None
    day, month, year, hour, minute, second = match.groups()
    try:
        return datetime(int(year), _MONTHS.index(month) + 1, int(day), int(hour), int(minute), int(second))
    except (ValueError, OverflowError):
        return None


def _added_up(read: HamiltonianFile) -> ListedMatrices:
    """The matrices with each R once, divided by the degeneracies. Blocks of the same R add, as in a Fourier sum."""
    blocks = read.blocks
    matrices = blocks.matrices / read.degeneracies[:, None, None, None]
    firsts, groups = distinct_cells(blocks.cells)
    if len(firsts) == len(groups):
        return replace(blocks, matrices=matrices)
    summed, times_given = np.zeros_like(matrices[firsts]), np.zeros(matrices[firsts].shape, dtype=int)
    np.add.at(summed, groups, matrices)
    np.add.at(times_given, groups, matrices != 0)
    if (is_twice := times_given.max(axis=(1, 2, 3)) > 1).any():
        cell = blocks.cells[firsts[is_twice.argmax()]].tolist()
        read.warnings.append(f"{read.numbers.path} gives elements of R = {cell} more than once. They are added up.")
    return ListedMatrices(blocks.cells[firsts], summed, blocks.places[firsts])


def _require_hermitian(read: HamiltonianFile, blocks: ListedMatrices) -> None:
    places = {tuple(cell): place for place, cell in enumerate(blocks.cells.tolist())}
    hamiltonian, deviations, largest = blocks.matrices[:, 0], [], 0.0
    for cell, matrix in zip(blocks.cells, hamiltonian, strict=True):
        partner = places.get(tuple(-cell))
        deviations.append(np.abs(matrix if partner is None else matrix - dagger(hamiltonian[partner])).max())
        largest = max(largest, np.abs(matrix if cell.any() else matrix - np.diag(matrix.diagonal())).max())
    worst = int(np.argmax(deviations))
    if deviations[worst] <= ROUNDED_ASYMMETRY:
        return
    difference = f"{deviations[worst]:.3g} eV at R = {blocks.cells[worst].tolist()}"
    fault = read.numbers.error(blocks.places[worst], f"H is not Hermitian: H(R) and H(−R)† differ by {difference}")
    if deviations[worst] > TOLERATED_ASYMMETRY * largest:
        raise InputError(f"{fault} The file must hold each hopping and its conjugate.")
    read.warnings.append(f"{fault} Their mean is used.")
