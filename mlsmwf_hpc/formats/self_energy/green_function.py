"""Numbers, matrices and Green functions as the TRIQS library stores them in HDF5, from version 1 to 3."""

from dataclasses import dataclass

import h5py
import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.notation import LARGEST_TEXT_NUMBER
from mlsmwf_hpc.formats.self_energy.stored import MATSUBARA, REAL

MOST_NUMBERS = 10**8


@dataclass(frozen=True)
class BlockFunction:
    """A function of frequency that is a square matrix in each of some named blocks."""

    axis: str
    frequencies: Real
    beta: float | None
    blocks: dict[str, Complex]
    """(frequency, n, n) by name."""


def read_array(dataset: h5py.Dataset) -> Complex:
    """The finite numbers of a dataset. A complex one has its two parts along a last axis, and an attribute says so."""
    if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "biufc" or dataset.size > MOST_NUMBERS:
        raise InputError(f"{dataset.name} is no array of up to {MOST_NUMBERS:.0e} numbers.")
    values = np.asarray(dataset[()]) * 1.0
    if not np.all(np.abs(values) < LARGEST_TEXT_NUMBER):
        raise InputError(f"{dataset.name} has numbers that are not finite.")
    return values @ np.array([1, 1j]) if "__complex__" in dataset.attrs else values


def first_of(group: h5py.Group, *names: str) -> h5py.Group | h5py.Dataset | None:
    """The first member of a group that exists among these paths, or None."""
    return next((group[name] for name in names if name in group), None)


def number_at(group: h5py.Group, *names: str) -> float | None:
    """The number at the first of these paths that has one. Options that are not set hold a word in its place."""
    datasets = (member for name in names if isinstance(member := group.get(name), h5py.Dataset))
    return next((read_array(one).real.flat[0].item() for one in datasets if one.dtype.kind in "biufc"), None)


def text_of(dataset: h5py.Dataset) -> str:
    """The text in a dataset."""
    value = dataset[()]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def blocks_of(member: h5py.Group | h5py.Dataset | None) -> dict[str, h5py.Group]:
    """The blocks of a BlockGf by name, or a single Gf under an empty name. Anything else has none."""
    if not isinstance(member, h5py.Group):
        return {}
    if _is_function(member):
        return {"": member}
    return {name: block for name, block in member.items() if _is_function(block)} if "block_names" in member else {}


def axis_of(group: h5py.Group) -> str | None:
    """The axis of a BlockGf or Gf, or None if it is not on an even mesh of frequencies."""
    mesh = next(iter(blocks_of(group).values()))["mesh"]
    kind = str(mesh.attrs.get("Format", mesh.attrs.get("TRIQS_HDF5_data_scheme", "")))
    if "Mesh" in kind:
        return MATSUBARA if "MeshImFreq" in kind else REAL if "MeshReFreq" in kind and "min" in mesh else None
    has_beta, has_ends = number_at(mesh, "beta", "domain/beta") is not None, "min" in mesh
    return None if has_beta == has_ends or "dlr_freq" in mesh else MATSUBARA if has_beta else REAL


def read_block_function(group: h5py.Group) -> BlockFunction:
    """Read a BlockGf or Gf on a MeshImFreq or MeshReFreq."""
    members, axis = blocks_of(group), axis_of(group)
    if axis is None:
        raise InputError(f"{group.name} is on neither a MeshImFreq nor a MeshReFreq. Store it on one of them.")
    blocks = {name: _matrices(member["data"]) for name, member in members.items()}
    mesh, values = next(iter(members.values()))["mesh"], next(iter(blocks.values()))
    if {len(block) for block in blocks.values()} != {number_at(mesh, "size")}:
        raise InputError(f"{group.name} does not have a value for each point of its mesh.")
    if axis == REAL:
        lowest, highest = (read_array(mesh[end]).item() for end in ("min", "max"))
        return BlockFunction(axis, np.linspace(lowest, highest, len(values)), None, blocks)
    beta, statistic = number_at(mesh, "beta", "domain/beta") or 0.0, first_of(mesh, "statistic", "domain/statistic")
    if beta <= 0 or (statistic is not None and not text_of(statistic).startswith("F")):
        raise InputError(f"{group.name} is not on fermionic frequencies with a positive β.")
    indices = np.arange(len(values)) - (0 if _is_positive_only(mesh, values) else len(values) // 2)
    return BlockFunction(axis, (2 * indices + 1) * np.pi / beta, beta, blocks)


def _is_function(member: object) -> bool:
    return isinstance(member, h5py.Group) and "data" in member and "mesh" in member


def _matrices(dataset: h5py.Dataset) -> Complex:
    """The values (frequency, n, n) of a block. The oldest archives do not mark them as complex."""
    values = read_array(dataset)
    if not np.iscomplexobj(values) and values.ndim in (2, 4) and values.shape[-1] == 2:
        values = values @ np.array([1, 1j])
    values = values[:, None, None] if values.ndim == 1 else values
    if values.ndim != 3 or values.shape[1] != values.shape[2] or not values.size:
        raise InputError(f"{dataset.name} has the shape {values.shape}. Expected a square matrix at each frequency.")
    return values


def _is_positive_only(mesh: h5py.Group, values: Complex) -> bool:
    """Whether a Matsubara mesh lacks the negative frequencies. Where it does not say, Σ(−iω) = Σ(iω)† does."""
    flag = number_at(mesh, "positive_freq_only", "start_at_0")
    if flag is not None:
        return bool(flag)
    return bool(np.linalg.norm(values[::-1] - dagger(values)) > np.linalg.norm(values - dagger(values)) / 4)
