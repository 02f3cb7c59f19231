"""The files that a run will write, and taking their names without harm to a user's files."""

import errno
import os
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from mlsmwf_hpc.errors import InputError, RunError
from mlsmwf_hpc.exports.moments import MOMENT_FILE_NAME
from mlsmwf_hpc.exports.wannier90 import HOPPINGS, POLE_STATES
from mlsmwf_hpc.exports.xsf import function_names
from mlsmwf_hpc.output.ownership import OutputFolder, refuse_foreign
from mlsmwf_hpc.output.reading import refuse_newer_format
from mlsmwf_hpc.output.results import MODEL_NAME
from mlsmwf_hpc.runtime.checkpoints import foreign_checkpoint_folder
from mlsmwf_hpc.runtime.lock import foreign_lock
from mlsmwf_hpc.runtime.log import foreign_log
from mlsmwf_hpc.runtime.status import STATUS_NAME
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.workflow.schema import requested


def output_names(problem: Problem) -> list[str]:
    """All but the log, the lock and the checkpoints."""
    export = problem.deck.settings.export
    names = [STATUS_NAME, "results.json", "results.h5"]
    if problem.wannier is None and not problem.has_exact_model:
        return names
    names += [name for settings in requested(problem.deck).values() for name in settings.file_names]
    for is_written, own in (
        (problem.has_energies, [MODEL_NAME]),
        (export.moment_file, [MOMENT_FILE_NAME]),
        (export.wannier90, POLE_STATES.names(problem.header.channels)),
        (export.hoppings, HOPPINGS.names(problem.header.channels)),
    ):
        names += own if is_written else []
    return names + (function_names(problem, export.xsf) if export.xsf else [])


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
    kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else InputError
    return kind(f"The output folder {folder} cannot be written: {error.strerror or error}.")


def _resolved(path: Path) -> Path | None:
    """Without links, or None if there is no such file."""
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
            yield from _texts(f"{key}.{field.name}".lstrip("."), getattr(value, field.name))
    elif isinstance(value, dict | tuple | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(key, item)
