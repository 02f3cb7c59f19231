"""The tasks under way on this rank, and when to tell of them. It never communicates: rank 0's share stands for all."""

import os
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from itertools import count
from typing import TypeVar

from mlsmwf_hpc.runtime.bar import Bar
from mlsmwf_hpc.runtime.standing import Standing
from mlsmwf_hpc.runtime.tasks import Approach, Count, Rounds, Task
from mlsmwf_hpc.runtime.terminal import StandardOutput, watched_terminal

T = TypeVar("T")

STYLE_VARIABLE = "MLSMWF_PROGRESS"
STYLES = ("auto", "bar", "lines", "none")
BAR_DELAY = 1.0  # s
# The silence before a line is this share of the stage's time so far, within these bounds in seconds.
SILENT_SHARE, SHORTEST_SILENCE, LONGEST_SILENCE = 0.2, 30.0, 3600.0


class Progress:
    """Follows nested stages and loops, and shows them as a bar or as sparse lines.

    Each line goes to `show` if it is to be printed, and else to `record`. Unless `is_shown`, nothing is printed.
    """

    def __init__(
        self,
        show: Callable[[str], None],
        record: Callable[[str], None],
        is_shown: bool,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._show, self._record, self._is_shown, self._clock = show, record, is_shown, clock
        # Replaced and never changed, since the thread of the bar reads it.
        self._tasks: tuple[Task, ...] = ()
        self._last_line, self._stages_begun = clock(), 0

    @contextmanager
    def stage(self, name: str, is_stored: bool = True) -> Iterator[None]:
        """A block whose loops are shown under this name. Whatever is begun inside ends with it.

        Work that every run repeats, such as writing files, is not one that `is_stored`.
        """
        self._stages_begun += is_stored
        with self._following(Task(name, self._clock())):
            yield

    def items(self, items: Collection[T], what: str, are_stages: bool = False) -> Iterator[T]:
        """Go through items of like cost. If they `are_stages`, one that finds them all stored is not timed."""
        counted = Count(what, self._clock(), len(items))
        with self._following(counted):
            for done, item in enumerate(items, start=1):
                stages_before = self._stages_begun
                yield item
                counted.item_done(self._clock(), is_typical=not are_stages or self._stages_begun > stages_before)
                if done < len(items):
                    self.tell()

    def rounds(self, what: str, work_left: Callable[[], float | None]) -> Iterator[int]:
        """Count from 1 without end. After each round, `work_left` gives what is left over what this run has done."""
        rounds = Rounds(what, self._clock())
        with self._following(rounds):
            for number in count(1):
                yield number
                rounds.round_done(self._clock(), work_left())
                self.tell()

    @contextmanager
    def iteration(self, what: str) -> Iterator[Callable[[float, int], None]]:
        """A block of steps. After each, call what it gives with the error over the tolerance and the steps allowed."""
        approach = Approach(what, self._clock())

        def advance(excess: float, steps_allowed: int) -> None:
            approach.step_done(self._clock(), excess, steps_allowed)
            self.tell()

        with self._following(approach):
            yield advance

    def tell(self) -> None:
        """Write a line if one is due. A loop of unknown length calls this now and then."""
        now, tasks = self._clock(), self._tasks
        if now - self._last_line < SHORTEST_SILENCE or not tasks:
            return
        stage = _innermost_stage(tasks)
        start = (stage or tasks[0]).start
        silence = min(max(SILENT_SHARE * (now - start), SHORTEST_SILENCE), LONGEST_SILENCE)
        if now - max(self._last_line, start) >= silence:
            self._last_line = now
            is_printed = self._style != "none" and not (self._bar and self._bar.has_room)
            (self._show if is_printed else self._record)(Standing.of(tasks, stage, now).line())

    def set_aside(self) -> AbstractContextManager[None]:
        """A block in which lines may be printed without meeting the bar."""
        return self._bar.set_aside() if self._tasks and self._bar else nullcontext()

    @contextmanager
    def _following(self, task: Task) -> Iterator[None]:
        outer, bar = self._tasks, self._bar
        self._tasks = (*outer, task)
        if bar and not outer:
            bar.start()
        try:
            yield
        finally:
            # An error's traceback can keep a loop alive after its stage has ended.
            if task in self._tasks:
                self._tasks = outer
                if bar and not outer:
                    bar.stop()

    def _standing(self) -> Standing | None:
        now, tasks = self._clock(), self._tasks
        return Standing.of(tasks, _innermost_stage(tasks), now) if tasks and now - tasks[0].start >= BAR_DELAY else None

    @cached_property
    def _style(self) -> str:
        style = (os.environ.get(STYLE_VARIABLE) or "auto") if self._is_shown else "none"
        if style not in STYLES:  # This is no reason to lose a job's place in the queue.
            self._show(f"NOTE: {STYLE_VARIABLE}={style} is ignored. It may be {', '.join(STYLES)}.")
        return style if style in STYLES else "auto"

    @cached_property
    def _bar(self) -> Bar | None:
        if self._style in ("lines", "none"):
            return None
        screen = watched_terminal() or (StandardOutput() if self._style == "bar" else None)
        return Bar(screen, self._standing) if screen else None


def _innermost_stage(tasks: tuple[Task, ...]) -> Task | None:
    return next((task for task in reversed(tasks) if type(task) is Task), None)
