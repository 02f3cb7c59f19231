"""A bar in the last line of a terminal. A thread draws it, so that its clock goes on during a long item of work."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from mlsmwf_hpc.runtime.standing import Standing
from mlsmwf_hpc.runtime.terminal import StandardOutput, Terminal

FRAME = 0.25  # s
LEAST_WIDTH = 40
# Where the bar itself would get fewer columns, the text has them all.
SHORTEST_BAR = 8
ERASE_LINE = "\r\x1b[K"


class Bar:
    """Shows what `standing` gives, between `start` and `stop`, and leaves nothing behind."""

    def __init__(self, screen: Terminal | StandardOutput, standing: Callable[[], Standing | None]) -> None:
        self._screen, self._standing = screen, standing
        self._lock, self._stopped = threading.RLock(), threading.Event()
        self._is_drawn = self._is_line_under_way = False
        self._show_warning = warnings.showwarning

    @property
    def has_room(self) -> bool:
        """Whether the terminal can show the bar at present."""
        return self._screen.width() >= LEAST_WIDTH

    def start(self) -> None:
        """Begin to draw, and make way for Python's warnings meanwhile."""
        self._stopped = threading.Event()
        self._show_warning, warnings.showwarning = warnings.showwarning, self._warn
        threading.Thread(target=self._keep_drawing, args=[self._stopped], name="progress bar", daemon=True).start()

    def stop(self) -> None:
        """Erase the bar, and draw it no more."""
        with self.set_aside():
            self._stopped.set()
        if warnings.showwarning == self._warn:
            warnings.showwarning = self._show_warning

    @contextmanager
    def set_aside(self) -> Iterator[None]:
        """A block in which whole lines may be printed."""
        with self._lock:
            self._erase()
            yield
            self._is_line_under_way = True

    def _keep_drawing(self, stopped: threading.Event) -> None:
        while not stopped.wait(FRAME):
            with self._lock:
                # A printed line may still be on its way through the launcher, so it is given one frame's time.
                if not stopped.is_set() and not self._is_line_under_way:
                    self._draw()
                self._is_line_under_way = False

    def _draw(self) -> None:
        standing, width = self._standing(), self._screen.width()
        if standing is None or width < LEAST_WIDTH:
            self._erase()
        else:
            # With the cursor at the start, a message from another rank takes the bar's place.
            self._screen.write(f"{ERASE_LINE}{bar_text(standing, width - 1)}\r")
            self._is_drawn = True

    def _erase(self) -> None:
        if self._is_drawn:
            self._screen.write(ERASE_LINE)
            self._is_drawn = False

    def _warn(self, *arguments: Any, **keywords: Any) -> None:
        with self.set_aside():
            self._show_warning(*arguments, **keywords)


def bar_text(standing: Standing, width: int) -> str:
    """One frame of the bar, of at most so many columns."""
    title, times = f"  {standing.title}:", standing.brief_times()
    if standing.fraction is None:
        return f"{title} {times}"[:width]
    title += f" {standing.percentage:>4}"
    layout = "{desc} |{bar}| {unit}" if len(f"{title} || {times}") + SHORTEST_BAR <= width else "{desc} {unit}"
    return tqdm.format_meter(standing.fraction, 1, 0, ncols=width, prefix=title, unit=times, bar_format=layout)
