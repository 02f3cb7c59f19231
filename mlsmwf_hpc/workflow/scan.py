"""The command `scan`: a run for each value of one key. The runs share their checkpoints."""

import os
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from mlsmwf_hpc.errors import InputError, RunError
from mlsmwf_hpc.output.ownership import OutputFolder, refuse_foreign
from mlsmwf_hpc.output.reading import read_summary
from mlsmwf_hpc.output.report import Result
from mlsmwf_hpc.output.results import SCAN_NAME
from mlsmwf_hpc.output.scan_table import clear_scan, failed_point, file_name, scan_names, write_scan
from mlsmwf_hpc.runtime.attempt import Failure, attempt
from mlsmwf_hpc.runtime.checkpoints import SHARED_FOLDER, foreign_checkpoint_folder
from mlsmwf_hpc.runtime.lock import FolderLock, foreign_lock
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.status import CHECKPOINT_FOLDER
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.workflow.driver import Invocation, run
from mlsmwf_hpc.workflow.outputs import require_free_names, unwritable
from mlsmwf_hpc.workflow.pages import update_scan_page
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.schema import declared_results, requested


def scan(invocation: Invocation, key: str, values: Sequence[str], world: World, log: Log) -> None:
    """Run the deck for each value of a key. All are checked first, and the table is written anew after each.

    A point that fails is recorded, and the scan goes on. It then ends with the exit status of the first such point.
    """
    files, lock = OutputFolder(invocation.folder), FolderLock(invocation.folder)
    points = {
        value: replace(
            invocation,
            overrides=[*invocation.overrides, f"{key}={value}"],
            folder=files.path / file_name(f"{key}={value}"),
        )
        for value in values
    }
    if len({point.folder for point in points.values()}) < len(values):
        raise InputError("A value is given twice.")
    summaries: list[dict[str, Any]] = []
    failures: dict[str, Failure] = {}

    def tabulate(value: str) -> list[str]:
        """Write the table and the page with one more point, and return their lines for the log."""
        failure = failures.get(value)
        summaries.append(
            failed_point(failure.exit_status, failure.message) if failure else read_summary(points[value].folder)
        )
        try:
            table = write_scan(files, key, values, summaries, declared)
        except OSError as error:
            raise unwritable(files.path, error) from None
        return [*table, update_scan_page(files.path, read_summary(files.path, SCAN_NAME))]

    with closing(lock):
        declared = world.only_root(lambda: _prepare(files, lock, key, points, log)) or {}
        for number, (value, point) in enumerate(log.tasks.items(points.items(), "scan", are_stages=True), start=1):
            log.line(f"\n#### {key} = {value}, point {number} of {len(points)} ####\n")
            if failure := attempt(world, partial(run, replace(point, started=time.monotonic()), log=log)):
                failures[value] = failure
                log.line(f"error: {failure.message}")
            log.detach()
            table = world.from_root(partial(tabulate, value))
    log.heading(f"Scan, in {files.path / 'scan.dat'}")
    log.line("\n".join(table))
    if failures:
        raise _scan_error(key, failures, len(values))


def _prepare(
    files: OutputFolder, lock: FolderLock, key: str, points: dict[str, Invocation], log: Log
) -> dict[str, tuple[Result, ...]]:
    """Take the folder, if all values are valid and all names free. Returns the results that the points can have."""
    folder, asked = files.path, dict[str, tuple[Result, ...]]()
    try:
        folders = [point.folder for point in points.values()]
        refuse_foreign(path for path in folders if os.path.lexists(path) and not path.is_dir())
        for value, point in points.items():
            try:
                problem = read_problem(point.deck, point.overrides)
                require_free_names(problem, point.folder)
            except InputError as error:
                raise InputError(f"with {key} = {value}: {error}") from None
            for name, settings in requested(problem.deck).items():
                if asked.setdefault(name, settings.results) != settings.results:
                    raise InputError(
                        f"with {key} = {value}: properties.{name} has another unit or shape than at an earlier point, "
                        "so one table cannot hold both. Give the two observables different names."
                    )
        refuse_foreign(
            [*files.foreign(scan_names(files, key)), *foreign_lock(folder), *foreign_checkpoint_folder(folder)]
        )
        (folder / CHECKPOINT_FOLDER).mkdir(parents=True, exist_ok=True)
        lock.acquire()
        for remark in clear_scan(files, key):
            log.line(remark)
        update_scan_page(folder, {"key": key, "complete": False, "values": [], "columns": {}})
        for link in (path / CHECKPOINT_FOLDER for path in folders):
            link.parent.mkdir(exist_ok=True)
            with suppress(FileExistsError):
                link.symlink_to(SHARED_FOLDER)
    except OSError as error:
        raise unwritable(folder, error) from None
    return declared_results() | asked


def _scan_error(key: str, failures: dict[str, Failure], count: int) -> RunError:
    lines = [f"with {key} = {value}: {failure.message}" for value, failure in failures.items()]
    error = RunError("\n  ".join([f"{len(failures)} of {count} points failed. A rerun tries them again.", *lines]))
    error.exit_status = next(iter(failures.values())).exit_status
    return error
