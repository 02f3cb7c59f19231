"""The self-energy in an archive of solid_dmft, of TRIQS/DFTTools or of a TRIQS script."""

import re
from pathlib import Path
from typing import BinaryIO

import h5py
from scipy.linalg import block_diag

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.hdf5 import DAMAGE, open_file
from mlsmwf_hpc.formats.self_energy.block_structure import CorrelatedShell
from mlsmwf_hpc.formats.self_energy.green_function import (
    axis_of,
    blocks_of,
    first_of,
    number_at,
    read_array,
    read_block_function,
)
from mlsmwf_hpc.formats.self_energy.stored import ReadingOptions, StoredSelfEnergy, all_elements

# Where the final self-energy of impurity {} usually stands, in the order of preference.
USUAL_DATASETS = (
    *(f"DMFT_results/last_iter/Sigma_{kind}_{{}}" for kind in ("freq", "iw", "Refreq", "maxent")),
    *(f"dmft_output/{name}" for name in ("Sigma_iw", "Sigma_w")),
)
MOST_NAMED = 8
_OF_IMPURITY = re.compile(r"/DMFT_results/.*_(\d+)")
# The options of solid_dmft by which its Hamiltonian is not that of the files that it began with.
_CHANGES = {"csc": "was charge self-consistent", "h_field": "had a magnetic field h_field"}


def read_triqs(path: Path, options: ReadingOptions, unpacked: BinaryIO | None = None) -> StoredSelfEnergy:
    """Read one correlated shell's Σ between the lattice's orbitals. `unpacked` is the content of a compressed file."""
    try:
        with h5py.File(unpacked) if unpacked else open_file(path, "r") as archive:
            return _read(archive, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (*DAMAGE, AttributeError, IndexError) as error:
        raise InputError(f"{path}: it is damaged, or not laid out as TRIQS does it ({error}).") from None


def _read(archive: h5py.File, options: ReadingOptions) -> StoredSelfEnergy:
    group, index, impurities = _chosen(archive, options)
    function, homes = read_block_function(group), [group.parent.name, "dmft_output", "user_data"]
    structure = first_of(archive, *(f"{home}/block_structure" for home in ("DMFT_input", *homes)))
    shell = CorrelatedShell(archive, index, impurities[index], structure)
    local = shell.gathered(function.blocks)
    values = _between_all_orbitals(shell, local, shell.reverses_time)
    potential = first_of(archive, *(f"{home}/{name}/{index}" for home in homes for name in ("DC_pot", "dc_imp")))
    levels = (f"{home}/chemical_potential{when}" for home in homes for when in ("_post", ""))
    details = {"dataset": f"{group.name[1:]}, with the blocks {', '.join(function.blocks) or 'unnamed'}"}
    if len(impurities) > 1:
        details["impurity"] = f"correlated shell {index + 1} of {len(impurities)}"
    if shell.rotation is not None:
        details["frame"] = f"the lattice's, by {shell.rotation.name[1:]}"
    return StoredSelfEnergy(
        form="solid_dmft archive" if "DMFT_results" in archive else "TRIQS archive",
        axis=function.axis,
        frequencies=function.frequencies,
        elements=all_elements(values.shape[-1]),
        values=values.reshape(len(values), -1),
        has_spin_blocks="up" in local and "down" in local,
        has_spinors="ud" in local,
        double_counting=None if potential is None else _double_counting(shell, potential, local).ravel(),
        chemical_potential=number_at(archive, *levels),
        uncorrelated_level=number_at(archive, "DMFT_results/observables/mu/0"),
        beta=function.beta or number_at(archive, "DMFT_input/general_params/beta"),
        details=details,
        warnings=_warnings(shell, function.blocks, local),
    )


def _chosen(archive: h5py.File, options: ReadingOptions) -> tuple[h5py.Group, int, list[int]]:
    """The self-energy's group, the index of its correlated shell, and the impurity of each such shell."""
    impurities = _impurities(archive)
    if options.dataset is None:
        index = options.impurity_among(len(impurities))
        usual = [name.format(impurities[index]) for name in USUAL_DATASETS if "{}" in name or max(impurities) == 0]
        return _default_group(archive, usual, options.axis), index, impurities
    if not blocks_of(group := archive.get(options.dataset)):
        raise InputError(f"it has no Green function at '{options.dataset}'. {_listing(_self_energies(archive))}")
    named = _OF_IMPURITY.fullmatch(group.name)
    if named and options.impurity is None and impurities.count(int(named[1])) == 1:
        return group, impurities.index(int(named[1])), impurities
    index = options.impurity_among(len(impurities))
    if named and int(named[1]) != impurities[index]:
        raise InputError(f"its correlated shell {index + 1} has the datasets that end in _{impurities[index]}.")
    return group, index, impurities


def _impurities(archive: h5py.File) -> list[int]:
    """The index of the impurity of each correlated shell."""
    stored = first_of(archive, "dft_input/corr_to_inequiv", "DMFT_input/block_structure/corr_to_inequiv")
    if isinstance(stored, h5py.Group):
        return [int(read_array(stored[str(index)])) for index in range(len(stored))]
    if stored is not None and stored.dtype.kind in "iu":
        return read_array(stored).astype(int).tolist()
    names = (_OF_IMPURITY.fullmatch(f"/DMFT_results/{name}") for name in archive.get("DMFT_results/last_iter", ()))
    return list(range(len({name[1] for name in names if name}) or 1))


def _default_group(archive: h5py.File, usual: list[str], axis: str | None) -> h5py.Group:
    """The first of the usual datasets that is on the wanted axis, or else the archive's only self-energy."""
    if groups := [archive[name] for name in usual if blocks_of(archive.get(name))]:
        return next((group for group in groups if axis in (None, axis_of(group))), groups[0])
    if len(names := _self_energies(archive)) != 1:
        raise InputError(f"name the self-energy in it with the key 'dataset'. {_listing(names)}")
    return archive[names[0]]


def _self_energies(archive: h5py.File) -> list[str]:
    """The paths of all Green functions with `sigma` in their name, without those of their blocks."""
    names: list[str] = []

    def visit(name: str) -> None:
        is_block = bool(names) and name.startswith(f"{names[-1]}/")
        if "sigma" in name.lower() and not is_block and blocks_of(archive[name]):
            names.append(name)

    archive.visit(visit)
    return names


def _listing(names: list[str]) -> str:
    if not names:
        return "None of its Green functions has 'Sigma' in its name."
    return (
        f"It has {', '.join(names[-MOST_NAMED:])}{f' and {len(names) - MOST_NAMED} more' * (len(names) > MOST_NAMED)}."
    )


def _between_all_orbitals(shell: CorrelatedShell, local: dict[str, Complex], reverses_time: bool) -> Complex:
    """The matrices (..., m, m) in the global frame with all ↑ first, from those by spin in the local frame."""
    if len(local) > 1 and (set(local) != {"up", "down"} or local["up"].shape != local["down"].shape):
        raise InputError("its blocks make up neither a single matrix, nor two of one size for up and down.")
    return block_diag(*(shell.in_global_frame(local[spin], reverses_time) for spin in sorted(local, reverse=True)))


def _double_counting(shell: CorrelatedShell, potential: h5py.Group, local: dict[str, Complex]) -> Complex:
    """The double counting (m, m) in the global frame. It is stored by spin, in the local frame."""
    matrices = {spin: read_array(potential[spin or next(iter(potential))]) for spin in local}
    if any(matrices[spin].shape != values.shape[1:] for spin, values in local.items()):
        raise InputError(f"{potential.name} is not of the self-energy's size.")
    return _between_all_orbitals(shell, matrices, reverses_time=False)  # As DFTTools does in the run.


def _warnings(shell: CorrelatedShell, blocks: dict[str, Complex], local: dict[str, Complex]) -> list[str]:
    warnings = [
        f"its run {words}. The source's Hamiltonian must be the one that the run ended with."
        for name, words in _CHANGES.items()
        if number_at(shell.archive, f"DMFT_input/general_params/{name}")
    ]
    if len(blocks) > len(local) and not shell.has_map_for(blocks):
        warnings.append(
            "it has no block_structure that says which orbitals its blocks are. They are taken in the order of their "
            "numbers. Check that, and reorder them with 'columns' if need be."
        )
    return warnings
