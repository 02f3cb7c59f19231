"""The log of a run: whole lines, flushed at once, so that it reads well in the output file of a batch job."""

import os
import re
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from mlsmwf_hpc.formats.safe_writing import is_plain_file
from mlsmwf_hpc.output.damage import is_blank

T = TypeVar("T")

LOG_NAME = "run.log"
PROGRESS_INTERVAL = 10.0  # s
PROGRESS_LINES = 100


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

    A quiet log prints warnings only. `warnings` keeps those of the present run.
    """

    def __init__(self, speaks: bool, is_quiet: bool = False) -> None:
        self.warnings: list[str] = []
        self._speaks, self._is_quiet = speaks, is_quiet
        self._path: Path | None = None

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
                print(text, flush=True)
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

    def progress(self, items: Collection[T], what: str, after: float = PROGRESS_INTERVAL) -> Iterator[T]:
        """Go through the items, and print how far this rank has come with `what`, at most every `after` seconds."""
        start = last_line = time.monotonic()
        for done, item in enumerate(items, start=1):
            yield item
            now = time.monotonic()
            total = (now - start) * len(items) / done
            if done < len(items) and now - last_line > max(after, total / PROGRESS_LINES):
                last_line = now
                self.line(
                    f"  {what}: {done / len(items):4.0%} after {time_text(now - start)}, "
                    f"about {time_text(total - (now - start))} left"
                )


def time_text(seconds: float) -> str:
    """A time for people to read, such as `4.2 s`, `3 min 05 s` or `1 h 20 min`."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    return f"{minutes} min {rest:02d} s" if minutes else f"{seconds:.1f} s"
