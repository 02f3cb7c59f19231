"""The files that a run will write, and taking their names without harm to a user's files."""

import errno
import os
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from mlsmwf_hpc.errors import InputError, RunError
from mlsmwf_hpc.exports.shared.registry import requested_exports
from mlsmwf_hpc.output.ownership import OutputFolder, refuse_foreign
from mlsmwf_hpc.output.reading import refuse_newer_format
from mlsmwf_hpc.output.results import MODEL_NAME
from mlsmwf_hpc.runtime.checkpoints import foreign_checkpoint_folder
from mlsmwf_hpc.runtime.lock import foreign_lock
from mlsmwf_hpc.runtime.log import foreign_log
from mlsmwf_hpc.runtime.status import STATUS_NAME
from mlsmwf_hpc.sources.shared.finished import leads_to_model
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.workflow.schema import requested
from mlsmwf_hpc.workflow.shell_report import shell_file_names


def output_names(problem: Problem) -> list[str]:
    """The files that a run will write into its output folder, but for the log, the lock and the checkpoints.

    The page is not among them either. A user's file of its name is left alone, and is no reason to refuse the run.
    """
    names = [STATUS_NAME, "results.json", "results.h5"]
    if not leads_to_model(problem):
        return names
    names += [name for settings in requested(problem.deck).values() for name in settings.file_names]
    names += shell_file_names(problem)
    names += [MODEL_NAME] * problem.has_energies
    return names + [name for export in requested_exports(problem.deck) for name in export.file_names(problem)]


def require_free_names(problem: Problem, folder: Path) -> None:
    """Raise InputError if the run would overwrite a user's file, or its own input. This changes nothing."""
    names, files = output_names(problem), OutputFolder(folder)
    refuse_newer_format(folder / "results.json")
    try:
        if os.path.lexists(folder) and not folder.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        foreign = [
            *files.foreign(names),
            *foreign_log(folder),
            *foreign_lock(folder),
            *foreign_checkpoint_folder(folder),
        ]
    except OSError as error:
        raise unwritable(folder, error) from None
    refuse_foreign(foreign)
    inputs = {_resolved(problem.deck.path.parent / text): key for key, text in _texts("", problem.deck.settings)}
    for name in names:
        if (path := _resolved(folder / name)) and path in inputs:
            raise problem.deck.error(
                inputs[path],
                f"this run reads {folder / name}, and would overwrite it. Use another output folder.",
            )


def unwritable(folder: Path, error: OSError) -> RunError:
    """The error for an output folder that cannot be written. It blames the input unless the disk is full."""
    kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else InputError
    return kind(f"The output folder {folder} cannot be written: {error.strerror or error}.")


def _resolved(path: Path) -> Path | None:
    """The path with its links followed, or None if there is no such file."""
    try:
        return path.resolve(strict=True)
    except (OSError, ValueError, RuntimeError):
        return None


def _texts(key: str, value: Any) -> Iterator[tuple[str, str]]:
    """Every text in the settings, with its key. Those that name files are among them."""
    if isinstance(value, str):
        yield key, value
    elif is_dataclass(value):
        for field in fields(value):
            inner = key if field.name == "groups" else f"{key}.{field.name}".lstrip(".")
            yield from _texts(inner, getattr(value, field.name))
    elif isinstance(value, dict | tuple | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(key, item)
