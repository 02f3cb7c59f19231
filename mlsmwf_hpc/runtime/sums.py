"""Restartable sums: numbered parts are scattered over the ranks, and meet in an Allreduce."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Mask, Real
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.launch import keep_working_memory
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.world import spread_evenly


@dataclass(frozen=True)
class PartialSum:
    """The stored state of one sum: the total of those parts that are done."""

    total: Real
    is_done: Mask
    """(part,): whether it is in the total."""


class Sums:
    """The restartable sums of one stage, which must ask for them in the same order in every run.

    `digests` identify the earlier arrays that the sums build on. Sums that were stored with others are not resumed.
    """

    def __init__(self, runner: Runner, stage: Stage[Any], digests: Sequence[int] = ()) -> None:
        self._runner, self._stage, self._digests = runner, stage, digests
        stored = runner.world.only_root(lambda: runner.checkpoints.load_state(stage, list[PartialSum], digests))
        self._sums = stored or []
        self._begun = 0

    def add_up(self, zero: Real, count: int, part: Callable[[int], Real | float], what: str) -> Real:
        """The sum of part(0) … part(count − 1), of the shape of `zero`, on all ranks. `what` names it in the log."""
        runner, world = self._runner, self._runner.world
        place, self._begun = self._begun, self._begun + 1
        if world.is_root and place == len(self._sums):
            self._sums.append(PartialSum(zero.copy(), np.zeros(count, dtype=bool)))
        missing = np.flatnonzero(~self._sums[place].is_done) if world.is_root else np.zeros(0, dtype=int)
        # The costly parts may lie together. Taking parts from all over keeps the estimate of the time left fair.
        local_parts = spread_evenly(world.scatter_in_turn(missing).tolist())
        keep_working_memory()
        unsaved_total = zero.copy()
        unsaved_parts: list[int] = []

        def collect() -> None:
            """Move the ranks' new parts into rank 0's sum."""
            total, numbers = world.add_up(unsaved_total), world.gather_rows(np.array(unsaved_parts, dtype=np.int64))
            unsaved_total[...] = 0
            unsaved_parts.clear()
            if world.is_root:
                self._sums[place].total[...] += total
                self._sums[place].is_done[numbers] = True

        def save() -> None:
            collect()
            world.only_root(lambda: self._save(place, what))

        is_stored = world.from_root(lambda: len(missing) == 0)
        for number in () if is_stored else runner.pacer.paced(runner.log.progress(local_parts, what), save):
            unsaved_total[...] += part(number)
            unsaved_parts.append(number)
        collect()
        return world.from_root(lambda: self._sums[place].total)

    def _save(self, place: int, what: str) -> None:
        is_done = self._sums[place].is_done
        progress = f"sum {place + 1} ({what}), {is_done.sum()} of {len(is_done)} blocks"
        self._runner.checkpoints.save_state(self._stage, self._sums, progress, self._digests)
