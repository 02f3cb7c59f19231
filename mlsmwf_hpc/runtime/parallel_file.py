"""One HDF5 file from rows that lie on many ranks. The layout is the same with and without MPI-IO."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.errors import RunError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.formats.safe_writing import draft_of, flush, publish
from mlsmwf_hpc.runtime.world import World, rows_per_message

NamedArrays = Mapping[str, NDArray[Any]]
"""Arrays (row, ...) of one length by name: one rank's part of the datasets of a file."""


def has_mpio() -> bool:
    """Whether h5py is built with MPI, so that all ranks can write to one file."""
    return bool(h5py.get_config().mpi)


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError in writing the checkpoint at `path` into a RunError with a remedy, and remove its draft."""
    try:
        yield
    except OSError as error:
        draft_of(path).unlink(missing_ok=True)
        raise RunError(
            f"{path} cannot be written: {error.strerror or error}. The earlier checkpoints are intact, "
            "so free some space and run again."
        ) from None


def write_rows(world: World, path: Path, attributes: Mapping[str, Any], group: str, rows: NamedArrays) -> None:
    """Write a file in which each named array is a dataset of the group, with the ranks' rows one after another.

    All ranks call this with the same names, and within a rank all arrays have one length, which may be zero.
    """
    count = len(next(iter(rows.values())))
    starts = np.cumsum([0, *world.to_root(count)]).tolist()
    checksums = world.to_root({name: [hdf5.checksum(row) for row in array] for name, array in rows.items()})

    def lay_out() -> None:
        reserved = {
            name: hdf5.Reserved((starts[-1], *array.shape[1:]), array.dtype, [*chain(*(c[name] for c in checksums))])
            for name, array in rows.items()
        }
        with write_errors(path):
            hdf5.write_file(draft_of(path), attributes, {group: reserved})

    def finish() -> None:
        with write_errors(path):
            publish(path)

    world.only_root(lay_out)
    with write_errors(path):
        if has_mpio():
            _write_through_mpio(world, draft_of(path), group, rows, world.before(count))
        else:
            _write_through_root(world, draft_of(path), group, rows, starts)
    # A rank that failed does not get here, so an incomplete file never gets its name.
    world.barrier()
    world.only_root(finish)


def _write_through_mpio(world: World, path: Path, group: str, rows: NamedArrays, first: int) -> None:
    with hdf5.open_file(path, "r+", driver="mpio", comm=world.communicator) as file:
        for name, array in rows.items():
            dataset, size = file[group][name], rows_per_message(array)
            for start in range(0, len(array), size):
                _put(dataset, first + start, array[start : start + size])
    flush(path)


def _write_through_root(world: World, path: Path, group: str, rows: NamedArrays, starts: list[int]) -> None:
    if not world.is_root:
        for array in rows.values():
            world.send_rows(array)
        return
    with hdf5.open_file(path, "r+") as file:
        for name, array in rows.items():
            for start, piece in world.receive_rows(array, starts):
                _put(file[group][name], start, piece)


def _put(dataset: h5py.Dataset, start: int, piece: NDArray[Any]) -> None:
    if piece.size:
        dataset[start : start + len(piece)] = piece
