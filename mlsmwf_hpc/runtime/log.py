"""The log of a run: whole lines, flushed at once, so that it reads well in the output file of a batch job."""

import errno
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from mlsmwf_hpc.formats.safe_writing import is_plain_file
from mlsmwf_hpc.output.damage import is_blank
from mlsmwf_hpc.runtime.progress import Progress
from mlsmwf_hpc.runtime.tasks import time_text as time_text

T = TypeVar("T")

LOG_NAME = "run.log"


def foreign_log(folder: Path) -> list[Path]:
    """The path of the folder's run.log in a list if a user's file has that name, and else an empty list.

    The program's log is only ever appended to, so it may hold a user's notes too.
    """
    path = folder / LOG_NAME
    if is_plain_file(path):
        with path.open("rb") as file:
            if is_blank(path) or any(re.match(rb"\0*mlsmwf \S+, started ", line) for line in file):
                return []
    return [path] if os.path.lexists(path) else []


class Log:
    """The messages of a run. Only the rank that `speaks` prints them, and appends them to the attached file.

    A quiet log prints warnings only. `warnings` keeps those of the present run. `tasks` follows the long work.
    """

    def __init__(self, speaks: bool, is_quiet: bool = False) -> None:
        self.warnings: list[str] = []
        self._speaks, self._is_quiet = speaks, is_quiet
        self._path: Path | None = None
        self.tasks = Progress(self.line, self._record_once, is_shown=speaks and not is_quiet)

    def attach(self, path: Path) -> None:
        """Append all further lines to this file too."""
        self._path = path

    def detach(self) -> None:
        """End the log of one run: stop writing to its file, and forget its warnings."""
        self._path, self.warnings = None, []

    def line(self, text: str = "") -> None:
        """Print a line as it is, and append it to the file."""
        if self._speaks:
            if not self._is_quiet or text.startswith("WARNING"):
                with self.tasks.set_aside():
                    _print(text)
            self.record(text)

    def record(self, text: str) -> None:
        """Append a line to the file without printing it, from any rank.

        A failed write is ignored, since a full disk must not hide the error that it causes.
        """
        if self._path:
            with suppress(OSError), self._path.open("a", encoding="utf-8", errors="replace") as file:
                print(text, file=file)

    def heading(self, title: str) -> None:
        """Begin a new part of the log with this title."""
        self.line(f"\n== {title} ==")

    def item(self, name: str, value: object) -> None:
        """Print a name and its value, in two columns."""
        self.line(f"  {name:<26} {value}")

    def warning(self, text: str) -> None:
        """Print a warning, and keep it for the results."""
        self.warnings.append(text)
        self.line(f"WARNING: {text}")

    def progress(self, items: Collection[T], what: str) -> Iterator[T]:
        """Go through this rank's items, and show how far the work called `what` has come if it takes long."""
        return self.tasks.items(items, what)

    def rounds(self, what: str, work_left: Callable[[], float | None]) -> Iterator[int]:
        """Count rounds from 1 without end, and show how far the work called `what` has come if it takes long."""
        return self.tasks.rounds(what, work_left)

    def _record_once(self, text: str) -> None:
        if self._speaks:
            self.record(text)


def _print(text: str) -> None:
    """Print a line. If the terminal has been closed, the run goes on with its file alone."""
    try:
        print(text, flush=True)
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
