"""Running calculations by the names of their stages, with or without checkpoints."""

from collections.abc import Callable
from typing import Any

from mlsmwf_hpc.protocols import Work


class Stages:
    """Runs every calculation with the same `Work`, and stores nothing."""

    def __init__(self, work: Work) -> None:
        self.ranks, self.log, self._work = work.ranks, work.log, work

    def run(self, name: str, compute: Callable[[Work], Any]) -> Any:
        """The output of the stage of this name. All ranks call it, and only the value on rank 0 counts."""
        return compute(self._work)
