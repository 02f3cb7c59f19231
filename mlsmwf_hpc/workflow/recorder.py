"""Where the reports and the timings of a run go: into memory, or into an output folder as well."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mlsmwf_hpc.output.figures import Drawer
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.output.results import Results
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.launch import release_memory
from mlsmwf_hpc.runtime.log import time_text
from mlsmwf_hpc.runtime.runner import Runner

PAGE_INTERVAL = 10.0  # s


class Recorder:
    """Keeps the reports of a run by section, and its wall seconds by part, in memory. It writes no file."""

    results: Results | None = None
    """The files of the output folder, if there is one."""

    def __init__(self) -> None:
        self.reports: dict[str, Report] = {}
        self.timings: dict[str, float] = {}

    @property
    def folder(self) -> Path:
        """The folder on whose disk the run needs room."""
        return self.results.folder if self.results else Path()

    def announce(self, plan: Plan) -> None:
        """Take note of all stages of the run, when they have changed. All ranks call it."""

    def add(self, report: Report, drawer: Drawer | None = None) -> None:
        """Take in a finished report, with what draws its figure. If it has any file, rank 0 alone calls this."""
        self.reports[report.section] = report

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Add the wall seconds of a block to the timing of this name."""
        start = time.monotonic()
        yield
        self.timings[name] = self.timings.get(name, 0.0) + time.monotonic() - start

    @contextmanager
    def section(self, name: str, title: str) -> Iterator[None]:
        """A timed part of the run, which has this heading in the log of an output folder. All ranks enter it."""
        with self.timed(name):
            yield


class FolderRecorder(Recorder):
    """Writes each report's files at once, and all results so far at the end of each section.

    `update_page` is then called on rank 0 too, unless the sections are so short that nobody could be waiting for it.
    """

    results: Results

    def __init__(
        self, runner: Runner, results: Results, update_page: Callable[[], object], announce: Callable[[Plan], None]
    ) -> None:
        super().__init__()
        self._update_page, self._page_written = update_page, time.monotonic()
        self._runner, self.results, self._announce = runner, results, announce

    def announce(self, plan: Plan) -> None:
        self._runner.world.only_root(lambda: self._announce(plan))

    def add(self, report: Report, drawer: Drawer | None = None) -> None:
        self.results.add(report)
        if drawer:
            self.results.draw(report.section, drawer)

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        with super().timed(name):
            yield
            release_memory()

    @contextmanager
    def section(self, name: str, title: str) -> Iterator[None]:
        self._runner.log.heading(title)
        with self.timed(name):
            yield
        self._runner.log.item("time", time_text(self.timings[name]))
        self.save(complete=False)
        if self._runner.world.is_root and time.monotonic() - self._page_written > PAGE_INTERVAL:
            self._update_page()
            self._page_written = time.monotonic()

    def save(self, complete: bool) -> None:
        """Write results.json and results.h5. `complete` says whether the run has ended. All ranks call it."""
        runner = self._runner
        self.timings["checkpoints"] = runner.checkpoints.seconds
        runner.world.only_root(lambda: self.results.save(complete, runner.log.warnings, self.timings))
