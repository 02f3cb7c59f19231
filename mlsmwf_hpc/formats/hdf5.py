"""Records in HDF5: a dataclass or a list is a group, and an array, number or string is a dataset."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from mlsmwf_hpc import __version__
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.atomic import replacing

FORMAT_VERSION = 1


@contextmanager
def creating(path: Path, attributes: Mapping[str, str]) -> Iterator[h5py.File]:
    # Nobody else knows of the draft, and many parallel file systems have no locks.
    with replacing(path) as draft, h5py.File(draft, "w", locking=False) as file:
        file.attrs.update({"format_version": FORMAT_VERSION, "code_version": __version__, **attributes})
        yield file


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    with h5py.File(path, "r", locking=False) as file:
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade, or choose another output folder."
            )
        yield file


def write_record(parent: h5py.Group, name: str, record: Any) -> None:
    if is_dataclass(record):
        record = {field.name: getattr(record, field.name) for field in fields(record)}
    elif isinstance(record, list | tuple):
        record = {str(index): item for index, item in enumerate(record)}
    if isinstance(record, dict):
        group = parent.create_group(name)
        for key, item in record.items():
            write_record(group, key, item)
    else:
        has_bulk = isinstance(record, np.ndarray) and record.size > 1
        parent.create_dataset(name, data=record, fletcher32=has_bulk)


def read_record(node: h5py.Group | h5py.Dataset, kind: Any) -> Any:
    """The value of type `kind`. The type comes from the caller, never from the file."""
    if is_dataclass(kind) and isinstance(kind, type):
        return kind(**{name: read_record(node[name], hint) for name, hint in get_type_hints(kind).items()})
    if (container := get_origin(kind)) in (list, tuple):
        return container(read_record(node[str(index)], get_args(kind)[0]) for index in range(len(node)))
    if kind is str:
        return node.asstr()[()]
    return kind(node[()]) if kind in (bool, int, float) else node[()]
