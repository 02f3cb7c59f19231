"""Holding an output folder for the length of a run."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from mlsmwf_hpc.errors import InputError, StoppedEarly
from mlsmwf_hpc.exports.shared.registry import built_in_exports
from mlsmwf_hpc.output.results import Results
from mlsmwf_hpc.runtime.attempt import FailedElsewhere
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.failure import describe_error
from mlsmwf_hpc.runtime.lock import FolderLock
from mlsmwf_hpc.runtime.log import LOG_NAME
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.status import write_status
from mlsmwf_hpc.workflow.outputs import unwritable
from mlsmwf_hpc.workflow.pages import update_run_page


@contextmanager
def owning_folder(
    runner: Runner,
    results: Results,
    plan: Plan,
    deck_path: Path,
    names: Sequence[str],
    require_free: Callable[[], None],
) -> Iterator[tuple[list[str], Callable[[Plan], None]]]:
    """Keep other runs out of the output folder, clear it, and record there how this one ends. All ranks enter it.

    `names` are the files that will be written, and `require_free` raises if a user's file is in their way.
    It gives remarks for the log, and the function by which rank 0 records a later plan.
    """
    folder = results.folder
    lock = FolderLock(folder)
    stage_files: dict[str, str] = {}

    def announce(stages: Plan) -> None:
        stage_files.clear()
        stage_files.update({name: runner.checkpoints.path(stage).name for name, stage in stages.items()})
        try:
            write_status(folder, "running", deck_path, stage_files)
        except OSError as error:
            raise unwritable(folder, error) from None

    def take() -> list[str]:
        try:
            if not (was_held := lock.owner()):  # The files of a live run keep changing.
                require_free()
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
            if was_held:
                require_free()
            remarks = results.clear(
                names, {export.file_pattern: export.is_kept for export in built_in_exports().values()}
            )
            runner.checkpoints.prepare()
            announce(plan)
            results.save(False, [], {})
        except OSError as error:
            raise unwritable(folder, error) from None
        update_run_page(folder)  # A run that is killed, or aborted by another rank, cannot write one at its end.
        return remarks

    def record(outcome: str, message: str | None = None) -> None:
        if runner.world.is_root:
            ending = None if message is None else {"message": message, "warnings": runner.log.warnings}
            with suppress(OSError, InputError):  # A full disk, or a name now taken, must not hide the outcome.
                write_status(folder, outcome, deck_path, stage_files, ending)
            line = update_run_page(folder)
            with suppress(OSError):  # Neither must an output that has been closed.
                runner.log.line(line)

    with closing(lock):
        remarks = runner.world.only_root(take) or []
        runner.log.attach(folder / LOG_NAME)
        try:
            yield remarks, announce
        except BaseException as error:
            message = "Another rank has failed." if isinstance(error, FailedElsewhere) else describe_error(error)
            record("stopped" if isinstance(error, StoppedEarly) else "failed", message)
            raise
        record("done")
