"""Restartable work on independent k-points, each of which gives a row of named arrays."""

from collections.abc import Callable, Mapping, Sequence
from operator import add, or_
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.protocols import Row
from mlsmwf_hpc.runtime.checkpoints import Stage, damage_message
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.status import partial_files
from mlsmwf_hpc.runtime.world import World, spread_evenly

_Shapes = dict[str, tuple[NDArray[Any], np.dtype[Any]]]
"""The largest shape and the type of each named array."""

ROW_NUMBERS = "k"
SHAPE_SUFFIX = "_shape"


def compute_rows(runner: Runner, stage: Stage[Any], count: int, compute: Callable[[int], Row]) -> dict[int, Row]:
    """This rank's consecutive share of compute(0) … compute(count − 1), by number. All ranks call it together.

    Rows are stored as the work goes on. Stored ones are read, whichever rank once computed them.
    """
    share = runner.world.share(count)
    rows = _stored_rows(runner, stage, share)
    unsaved: list[int] = []

    def progress() -> str:
        return f"{runner.world.combined(len(rows), add)} of {count} k-points"

    def save() -> None:
        if runner.world.largest(len(unsaved)):
            arrays = _stacked(runner.world, [rows[k] for k in unsaved]) | {
                ROW_NUMBERS: np.array(unsaved, dtype=np.int64)
            }
            runner.checkpoints.add_rows(runner.world, stage, arrays, progress())
            unsaved.clear()

    if runner.world.largest(len(rows)):
        runner.log.item("resumed", f"{stage.name}: {progress()}")
    # In this order, what is left at any time divides evenly among another number of ranks.
    missing = spread_evenly([k for k in share if k not in rows])
    for k in runner.pacer.paced(runner.log.progress(missing, "k-points"), save):
        rows[k] = compute(k)
        unsaved.append(k)
    return {k: rows[k] for k in share}


def _stacked(world: World, rows: Sequence[Row]) -> Row:
    """Arrays (row, ...), padded to the largest shape on any rank, and the true shapes beside them."""
    first = rows[0] if rows else {}
    local_shapes = {name: (np.max([row[name].shape for row in rows], axis=0), first[name].dtype) for name in first}
    arrays = {}
    for name, (largest, dtype) in world.combined(local_shapes, _wider).items():
        arrays[name] = np.zeros((len(rows), *largest), dtype=dtype)
        arrays[name + SHAPE_SUFFIX] = np.array([row[name].shape for row in rows], np.int64).reshape(-1, len(largest))
        for padded, row in zip(arrays[name], rows, strict=True):
            padded[tuple(map(slice, row[name].shape))] = row[name]
    return arrays


def _wider(left: _Shapes, right: _Shapes) -> _Shapes:
    if not left or not right:
        return left or right
    return {name: (np.maximum(shape, right[name][0]), dtype) for name, (shape, dtype) in left.items()}


def _stored_rows(runner: Runner, stage: Stage[Any], share: range) -> dict[int, Row]:
    rows: dict[int, Row] = {}
    damaged: dict[Path, str] = {}
    for path in runner.world.from_root(lambda: partial_files(runner.checkpoints.path(stage))):
        try:
            rows |= _read_rows(path, share) if share else {}
        except hdf5.DAMAGE as error:
            damaged[path] = damage_message(path, error)
    for message in runner.world.combined(damaged, or_).values():
        runner.log.warning(message)
    return rows


def _read_rows(path: Path, share: range) -> Mapping[int, Row]:
    with hdf5.reading(path) as file:
        group = file["rows"]
        numbers = hdf5.read_array(group[ROW_NUMBERS])
        places = np.flatnonzero((numbers >= share.start) & (numbers < share.stop))
        rows: dict[int, Row] = {int(k): {} for k in numbers[places]}
        for name in (name for name in group if rows and name + SHAPE_SUFFIX in group):
            arrays, shapes = (hdf5.read_array(group[name + suffix], places) for suffix in ("", SHAPE_SUFFIX))
            for row, padded, shape in zip(rows.values(), arrays, shapes, strict=True):
                row[name] = padded[tuple(map(slice, shape))].copy()
    return rows
