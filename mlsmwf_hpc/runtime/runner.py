"""Running a stage on all ranks and storing its output, or reading that output where it is stored already."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from mlsmwf_hpc.runtime.checkpoints import Checkpoints, Stage
from mlsmwf_hpc.runtime.launch import release_memory
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.pacer import Pacer
from mlsmwf_hpc.runtime.parallel_file import NamedArrays
from mlsmwf_hpc.runtime.world import World

T = TypeVar("T")


@dataclass(frozen=True)
class Runner:
    """The ranks, the log and the checkpoints of a run. All ranks call each method together."""

    world: World
    log: Log
    checkpoints: Checkpoints
    pacer: Pacer

    def everywhere(self, stage: Stage[T], compute: Callable[[], T | None]) -> T:
        """A stage's output on all ranks. Unless it is stored, all ranks call `compute`, and rank 0's value counts."""
        output = self.on_root(stage, compute)
        shared = self.world.from_root(lambda: output)
        assert shared is not None
        return shared

    def on_root(self, stage: Stage[T], compute: Callable[[], T | None]) -> T | None:
        """A stage's output on rank 0, and None on the others. Unless it is stored, all ranks call `compute`."""

        def compute_and_save() -> T | None:
            output: Any = compute()
            self.world.only_root(lambda: self.checkpoints.save(stage, output))
            return output if self.world.is_root else None

        return self._stored_or(stage, compute_and_save)

    def gathered(self, stage: Stage[T], compute: Callable[[], NamedArrays]) -> T | None:
        """A stage's output on rank 0, where each rank computes and stores some rows of every array in it."""

        def compute_and_save() -> T | None:
            rows = dict(compute())
            release_memory()
            self.checkpoints.save_rows(self.world, stage, rows)
            whole: dict[str, Any] = {}
            for path in list(rows):  # GROUP/NAME goes into a field that is a dictionary.
                group, _, name = path.rpartition("/")
                (whole.setdefault(group, {}) if group else whole)[name] = self.world.gather_rows(rows.pop(path))
            return stage.output_type(**whole) if self.world.is_root else None

        return self._stored_or(stage, compute_and_save)

    def _stored_or(self, stage: Stage[T], compute: Callable[[], T | None]) -> T | None:
        stored = self.world.only_root(lambda: self.checkpoints.load(stage))
        if self.world.from_root(lambda: stored is not None):
            return stored
        self.pacer.between_stages()
        with self.log.tasks.stage(stage.name):
            return compute()
