"""What every stage of a run has at hand, and the reuse of finished stages."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from mlsmwf_hpc.output.results import Results
from mlsmwf_hpc.runtime.checkpoints import Checkpoints, Stage
from mlsmwf_hpc.runtime.launch import release_memory
from mlsmwf_hpc.runtime.log import Log, duration
from mlsmwf_hpc.runtime.pacer import Pacer
from mlsmwf_hpc.runtime.parallel_file import Rows
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.problem import Problem

T = TypeVar("T")


@dataclass(frozen=True)
class Job:
    problem: Problem
    world: World
    log: Log
    checkpoints: Checkpoints
    pacer: Pacer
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

        def compute_and_save() -> T | None:
            output: Any = compute()
            self.world.only_root(lambda: self.checkpoints.save(stage, output))
            return output if self.world.is_root else None

        return self._stored_or(stage, compute_and_save)

    def gathered(self, stage: Stage[T], compute: Callable[[], Rows]) -> T | None:
        """The same where each rank computes, and stores, some rows of every array of the output."""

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

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        start = time.monotonic()
        yield
        release_memory()
        self.timings[name] = self.timings.get(name, 0.0) + time.monotonic() - start

    @contextmanager
    def section(self, name: str, title: str) -> Iterator[None]:
        """A timed part of the run, after which the results so far are on disk."""
        self.log.heading(title)
        with self.timed(name):
            yield
        self.log.item("time", duration(self.timings[name]))
        self.save_results(complete=False)

    def save_results(self, complete: bool) -> None:
        self.timings["checkpoints"] = self.checkpoints.seconds
        self.world.only_root(lambda: self.results.save(complete, self.log.warnings, self.timings))

    def _stored_or(self, stage: Stage[T], compute: Callable[[], T | None]) -> T | None:
        stored = self.world.only_root(lambda: self.checkpoints.load(stage))
        if self.world.from_root(lambda: stored is not None):
            return stored
        self.pacer.between_stages()
        return compute()
