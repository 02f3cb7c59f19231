"""The restartable loops of one stage."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.protocols import Row
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.launch import release_memory
from mlsmwf_hpc.runtime.rows import compute_rows
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.sums import Sums


class StageWork:
    """The `Work` of a stage: its loops are shared among the ranks, and their progress is stored under its name.

    `digests` are those of the overlaps whose phases the work builds on. Progress made with others is not resumed.
    """

    def __init__(self, runner: Runner, stage: Stage[Any], digests: Sequence[int] = ()) -> None:
        self.ranks, self.log = runner.world, runner.log
        self._runner, self._stage, self._digests = runner, stage, digests

    def add_up(self, zero: Real, count: int, part: Callable[[int], Real | float], what: str) -> Real:
        """The sum of part(0) … part(count − 1), of the shape of `zero`, on all ranks."""
        return self._sums.add_up(zero, count, part, what)

    def rows(self, count: int, compute: Callable[[int], Row]) -> dict[int, Row]:
        """This rank's consecutive share of compute(0) … compute(count − 1), by number."""
        return compute_rows(self._runner, self._stage, count, compute)

    def release_memory(self) -> None:
        """Give the memory of freed arrays back to the system."""
        release_memory()

    @cached_property
    def _sums(self) -> Sums:
        return Sums(self._runner, self._stage, self._digests)
