"""Telling a file of ours that has been damaged from one that a user has edited or put in its place."""

import json
from functools import partial
from pathlib import Path

import h5py

from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.formats.safe_writing import is_plain_file

JSON_START = b'{\n "format_version": '


def is_blank(path: Path) -> bool:
    """Whether the path is a file that is empty or all zeros, as a crash of the machine can leave it."""
    if not is_plain_file(path):
        return False
    with path.open("rb") as file:
        return not any(piece.strip(b"\0") for piece in iter(partial(file.read, 2**20), b""))


def is_damaged(path: Path) -> bool:
    """Whether a file is blank, or begins like the program's JSON or HDF5 files and can no longer be read."""
    try:
        check = {".json": _is_broken_json, ".h5": _is_broken_hdf5}.get(path.suffix)
        return is_blank(path) or bool(check and is_plain_file(path) and check(path))
    except (FileNotFoundError, PermissionError):
        return False


def _is_broken_json(path: Path) -> bool:
    content = path.read_bytes()
    try:
        json.JSONDecoder().raw_decode(content.decode())  # Text behind the closing brace is a user's.
    except (ValueError, RecursionError):
        return JSON_START.startswith(content[: len(JSON_START)])
    return False


def _is_broken_hdf5(path: Path) -> bool:
    def verify(_: str, node: h5py.Group | h5py.Dataset) -> None:
        if isinstance(node, h5py.Dataset) and hdf5.CHECKSUM in node.attrs:
            hdf5.read_array(node)

    if not hdf5.begins_like_ours(path):
        return False
    try:
        with hdf5.open_file(path, "r") as file:
            dict(file.attrs)
            file.visititems(verify)
    except hdf5.DAMAGE:
        return True
    return False
