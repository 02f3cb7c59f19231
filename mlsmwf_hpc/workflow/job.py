"""What every stage of a run has at hand, and the reuse of finished stages."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from mlsmwf_hpc.formats.results import Results
from mlsmwf_hpc.runtime.checkpoints import Checkpoints, Stage
from mlsmwf_hpc.runtime.log import Log, duration
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.workflow.problem import Problem

T = TypeVar("T")


@dataclass(frozen=True)
class Job:
    problem: Problem
    world: World
    log: Log
    checkpoints: Checkpoints
    results: Results
    timings: dict[str, float] = field(default_factory=dict)

    def everywhere(self, stage: Stage[T], compute: Callable[[], T | None]) -> T:
        """A stage's output on all ranks. Unless it is stored, all ranks call `compute`, and rank 0's value counts."""
        output = self.on_root(stage, compute)
        shared = self.world.from_root(lambda: output)
        assert shared is not None
        return shared

    def on_root(self, stage: Stage[T], compute: Callable[[], T | None]) -> T | None:
        """The same for an output that only rank 0 needs. The other ranks get None."""
        stored = self.world.only_root(lambda: self._load(stage))
        if self.world.from_root(lambda: stored is not None):
            return stored
        computed = compute()
        return self.world.only_root(lambda: self._save(stage, computed))

    def stored_or(self, stage: Stage[T], compute: Callable[[], T]) -> T:
        """The same for a stage in which the other ranks take no part."""
        return self._load(stage) or self._save(stage, compute())

    def _load(self, stage: Stage[T]) -> T | None:
        output = self.checkpoints.load(stage)
        if output is not None:
            self.log.item("reused", self.checkpoints.path(stage))
        return output

    def _save(self, stage: Stage[T], output: T | None) -> T:
        assert output is not None
        self.checkpoints.save(stage, output)
        return output

    @contextmanager
    def section(self, name: str, title: str) -> Iterator[None]:
        """A timed part of the run, after which the results so far are on disk."""
        self.log.heading(title)
        start = time.monotonic()
        yield
        self.timings[name] = time.monotonic() - start
        self.log.item("time", duration(self.timings[name]))
        self.save_results(complete=False)

    def save_results(self, complete: bool) -> None:
        self.world.only_root(lambda: self.results.save(complete, self.log.warnings, self.timings))
