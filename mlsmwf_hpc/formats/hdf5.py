"""Records in HDF5: a dataclass, mapping or list is a group, and an array, number or string is a dataset.

Every dataset has a CRC-32. HDF5's own checksums are filters, which parallel writes cannot use freely.
"""

import hashlib
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from math import prod
from pathlib import Path
from types import NoneType
from typing import Any, get_args, get_origin, get_type_hints

import h5py
import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.formats.provenance import FORMAT_VERSION, library_versions, require_known_format
from mlsmwf_hpc.formats.safe_writing import require_room
from mlsmwf_hpc.version import __version__

CHECKSUM = "crc32"
SIGNATURE = b"\x89HDF\r\n\x1a\n\x02"
BYTES_PER_OBJECT = 2048
# What h5py, or a failed checksum, raises for a file that is cut short or overwritten.
DAMAGE = (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError)


@dataclass(frozen=True)
class Reserved:
    """Space in a file for an array whose rows the ranks write afterwards."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    checksums: list[int]
    """The CRC-32 of each row. They are stored in the dataset NAME.crc32."""


def checksum(array: NDArray[Any]) -> int:
    """The CRC-32 of an array's bytes in C order."""
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)


def record_digest(record: Any) -> str:
    """The SHA-256 of all that `write_file` would store of a record: the names, shapes and values of its arrays."""
    digest = hashlib.sha256()
    for name, leaf in _leaves("", record):
        if isinstance(leaf, np.ndarray):
            digest.update(f"{name} {leaf.dtype} {leaf.shape}".encode())
            digest.update(np.ascontiguousarray(leaf).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def open_file(path: Path, mode: str, **options: Any) -> h5py.File:
    """Open an HDF5 file without file locks where HDF5 allows it. `mode` and `options` are those of `h5py.File`."""
    # A file has one writer and is then never changed, and many parallel file systems have no locks.
    # The 1.8 format has checksums on its metadata, and every HDF5 in use reads it.
    if mode != "r":
        return h5py.File(path, mode, locking=False, libver=("v108", "v108"), **options)
    # Where this process has the file open already, HDF5 insists on the same locking.
    for locking in (False, None, True):
        try:
            return h5py.File(path, locking=locking, **options)
        except OSError as error:
            if "locking" not in str(error).replace(str(path), ""):
                raise
    return h5py.File(path, locking="best-effort", **options)


def begins_like_ours(path: Path) -> bool:
    """Whether a file, however much of it is cut off, has HDF5's signature and the superblock of the 1.8 format."""
    with path.open("rb") as file:
        return SIGNATURE.startswith(file.read(len(SIGNATURE)))


def write_file(path: Path, attributes: Mapping[str, Any], records: Mapping[str, Any]) -> None:
    """Write a new file with a group or dataset for each record, and with attributes to which the versions are added."""
    leaves = dict(_leaves("", records))
    text = sum(len(str(value).encode()) for value in attributes.values())
    require_room(path, text + 16 * BYTES_PER_OBJECT + sum(BYTES_PER_OBJECT + _size(leaf) for leaf in leaves.values()))
    versions = json.dumps(library_versions() | {"hdf5": h5py.version.hdf5_version})
    with open_file(path, "w") as file:
        file.attrs.update(format_version=FORMAT_VERSION, code_version=__version__, libraries=versions, **attributes)
        for name, leaf in leaves.items():
            if leaf is None:
                file.create_group(name)
            elif isinstance(leaf, Reserved):
                _reserve(file, name, leaf)
            else:
                file.create_dataset(name, data=leaf).attrs[CHECKSUM] = checksum(leaf)


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open a file that `write_file` wrote. Raises InputError if its format is newer than this program's."""
    with open_file(path, "r") as file:
        require_known_format(path, file.attrs["format_version"])
        yield file


def read_record(node: h5py.Group | h5py.Dataset, kind: Any) -> Any:
    """Rebuild a stored dataclass, dictionary, list, array or scalar of the type `kind`, and verify its checksums.

    The type comes from the caller, never from the file.
    """
    if is_dataclass(kind) and isinstance(kind, type):
        return kind(**{name: _read_field(node, name, hint) for name, hint in get_type_hints(kind).items()})
    if get_origin(kind) is dict:
        return {name: read_record(node[name], get_args(kind)[1]) for name in node if not name.endswith(CHECKSUM)}
    if (container := get_origin(kind)) in (list, tuple):
        return container(read_record(node[str(index)], get_args(kind)[0]) for index in range(len(node)))
    array = read_array(node)
    if kind is str:
        return array.item().decode()
    return kind(array) if kind in (bool, int, float) else array


def _read_field(group: h5py.Group, name: str, kind: Any) -> Any:
    """None is stored as nothing at all, and an empty dictionary may be."""
    if get_origin(kind) is dict and name not in group:
        return {}
    if NoneType not in get_args(kind):
        return read_record(group[name], kind)
    return read_record(group[name], get_args(kind)[0]) if name in group else None


def read_array(dataset: h5py.Dataset, rows: NDArray[np.integer[Any]] | None = None) -> NDArray[Any]:
    """Read a whole dataset, or these rows of one with a checksum per row. Raises ValueError if a checksum fails."""
    if dataset.dtype.hasobject or dataset.id.get_storage_size() < dataset.nbytes or dataset.external:
        raise ValueError(f"{dataset.name} is not a plain array")
    which = () if rows is None else rows
    if rows is not None and dataset.size == 0:
        return np.zeros((len(rows), *dataset.shape[1:]), dataset.dtype)
    array = np.asarray(dataset[which], dtype=dataset.dtype)
    if CHECKSUM in dataset.attrs:
        intact = checksum(array) == dataset.attrs[CHECKSUM]
    else:
        intact = [checksum(row) for row in array] == dataset.file[f"{dataset.name}.{CHECKSUM}"][which].tolist()
    if not intact:
        raise ValueError(f"the checksum of {dataset.name} is wrong")
    return array


def _leaves(name: str, record: Any) -> Iterator[tuple[str, NDArray[Any] | Reserved | None]]:
    """The path in the file and the array of each part of a nested record. None stands for an empty group."""
    if isinstance(record, Reserved):
        yield name, record
        return
    if is_dataclass(record):
        record = {field.name: getattr(record, field.name) for field in fields(record)}
    elif isinstance(record, list | tuple):
        record = {str(index): item for index, item in enumerate(record)}
    if not isinstance(record, Mapping):
        array = np.asarray(record)
        yield name, np.asarray(np.char.encode(array, "utf-8")) if array.dtype.kind == "U" else array
    elif record:
        for key, item in record.items():
            if item is not None:
                yield from _leaves(f"{name}/{key}", item)
    elif name:
        yield name, None


def _size(leaf: NDArray[Any] | Reserved | None) -> int:
    if leaf is None:
        return 0
    return prod(leaf.shape) * leaf.dtype.itemsize + (4 * leaf.shape[0] if isinstance(leaf, Reserved) else 0)


def _reserve(file: h5py.File, name: str, room: Reserved) -> None:
    # With the space allotted now, the ranks' writes change no metadata and need no collective call.
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    file.create_dataset(name, room.shape, room.dtype, dcpl=layout)
    file.create_dataset(f"{name}.{CHECKSUM}", data=np.array(room.checksums, dtype=np.uint32))
