"""What every stage of a run has at hand, and the reuse of finished stages."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from mlsmwf_hpc.output.results import Results
from mlsmwf_hpc.runtime.launch import release_memory
from mlsmwf_hpc.runtime.log import time_text
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.problem import Problem


@dataclass(frozen=True)
class Job(Runner):
    problem: Problem
    results: Results
    timings: dict[str, float] = field(default_factory=dict)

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
        self.log.item("time", time_text(self.timings[name]))
        self.save_results(complete=False)

    def save_results(self, complete: bool) -> None:
        self.timings["checkpoints"] = self.checkpoints.seconds
        self.world.only_root(lambda: self.results.save(complete, self.log.warnings, self.timings))
