"""How far the work has come at one moment, in the words of the log and of the bar."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor

from mlsmwf_hpc.runtime.tasks import Task, rough_time_text, time_text

# A loop inside the main one is mentioned once it has run so long.
LONG_INNER_LOOP = 2.0  # s


@dataclass(frozen=True)
class Standing:
    """The state of the main loop of the stage under way, with remarks on the loops inside it and around it."""

    title: str
    fraction: float | None
    elapsed: float
    left: float | None
    """In seconds, as `elapsed` is."""
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, tasks: Sequence[Task], stage: Task | None, now: float) -> "Standing":
        """The standing of nested tasks, outermost first, of which `stage` is the innermost stage if there is any."""
        place = tasks.index(stage) if stage else 0
        around, (main, *inside) = tasks[:place], tasks[place:]
        title = main.name
        if stage and inside:
            main, *inside = inside
            title += f", {main.name}"
        others = [*(task for task in inside if now - task.start >= LONG_INNER_LOOP), *reversed(around)]
        remarks = [f"{task.name}: {rough_time_text(left)} left" for task in others if (left := task.seconds_left(now))]
        return cls(title, main.fraction(now), now - main.start, main.seconds_left(now), tuple(remarks))

    @property
    def percentage(self) -> str:
        """The fraction as text. It is rounded down, so that 100% means done."""
        return f"{floor(100 * (self.fraction or 0) + 1e-9)}%"

    def line(self) -> str:
        """A line for the log."""
        elapsed = time_text(self.elapsed)
        text = f"{elapsed} so far" if self.fraction is None else f"{self.percentage} after {elapsed}"
        if self.left:
            text += f", about {rough_time_text(self.left)} left"
        return "; ".join([f"  {self.title}: {text}", *self.remarks])

    def brief_times(self) -> str:
        """What stands beside the bar: the time left, or else the time so far, and the remarks."""
        text = f"{rough_time_text(self.left)} left" if self.left else f"{rough_time_text(self.elapsed)} so far"
        return "; ".join([text, *self.remarks])
