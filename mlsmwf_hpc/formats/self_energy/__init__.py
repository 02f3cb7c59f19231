"""The self-energies that DMFT codes write. The forms are told apart by their content."""

from io import BytesIO
from pathlib import Path

import h5py

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.self_energy.columns import read_plain_columns
from mlsmwf_hpc.formats.self_energy.dcore import is_dcore, read_dcore
from mlsmwf_hpc.formats.self_energy.edmft import is_edmft, read_edmft
from mlsmwf_hpc.formats.self_energy.stored import ReadingOptions, StoredSelfEnergy
from mlsmwf_hpc.formats.self_energy.triqs import read_triqs
from mlsmwf_hpc.formats.text import existing, plain_text, read_bytes


def read_self_energy(path: Path, options: ReadingOptions) -> StoredSelfEnergy:
    """Read a file, which may be compressed. Raises InputError for it, and for options that its form does not have."""
    path = existing(path) or path
    is_archive = read_bytes(path, lines=1).startswith(b"\x89HDF")
    if is_archive:
        stored = read_triqs(path, options, None if h5py.is_hdf5(path) else BytesIO(read_bytes(path)))
        idle = {"error_columns": options.error_columns, "matrix": options.is_matrix}
    else:
        stored, idle = _read_text(path, plain_text(read_bytes(path)), options)
    if given := [name for name, value in idle.items() if value]:
        raise InputError(f"{path}: its form is '{stored.form}', which takes no key '{given[0]}'. Remove that.")
    return stored


def _read_text(path: Path, content: bytes, options: ReadingOptions) -> tuple[StoredSelfEnergy, dict[str, int]]:
    """The self-energy in a text, and the options that do not apply to it, by their keys."""
    of_columns = {"error_columns": options.error_columns, "matrix": options.is_matrix}
    of_archives, of_several = {"dataset": bool(options.dataset)}, {"impurity": (options.impurity or 1) > 1}
    if content.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        raise InputError(f"{path}: this is no text. Write the columns ω, Re Σ and Im Σ with numpy.savetxt.")
    if is_dcore(content):
        return read_dcore(path, content, options), {**of_columns, **of_archives}
    if is_edmft(content):
        return read_edmft(path, content), {**of_columns, **of_archives, **of_several}
    return read_plain_columns(path, content, options), {**of_archives, **of_several}
