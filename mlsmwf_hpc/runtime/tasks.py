"""Pieces of work under way, each with an estimate of the time that it still needs. All times are in seconds."""

from math import ceil, inf, log

# The fall of an error is judged over the later half of the steps, but over no fewer than these where there are as many.
STEPS_JUDGED = 4


class Task:
    """Work of which nothing is known but its name and its start, such as a whole stage."""

    def __init__(self, name: str, now: float) -> None:
        self.name, self.start = name, now
        self.end: float | None = None
        """When the work is expected to end, if that can be told."""

    def seconds_left(self, now: float) -> float | None:
        """The time that the work still needs. It is None where there is no estimate, or the estimate has run out."""
        end = self.end
        return end - now if end is not None and end > now else None

    def fraction(self, now: float) -> float | None:
        """The share of this run's work that is done, if that can be told."""
        left = self.seconds_left(now)
        return None if left is None else 1 - left / (now - self.start + left)


class Count(Task):
    """A known number of items, of which each is expected to take as long as the earlier ones did on average."""

    def __init__(self, name: str, now: float, total: int) -> None:
        super().__init__(name, now)
        self._total, self._done, self._timed = total, 0, 0
        self._last, self._seconds = now, 0.0

    def item_done(self, now: float, is_typical: bool = True) -> None:
        """Count one more item as done. One that is not typical, as when it was only read, is left out of the rate."""
        self._done += 1
        if is_typical:
            self._timed, self._seconds = self._timed + 1, self._seconds + now - self._last
        self._last = now
        if self._timed:
            self.end = now + (self._total - self._done) * self._seconds / self._timed

    def fraction(self, now: float) -> float:
        return self._done / max(self._total, 1)


class Approach(Task):
    """An iteration whose error is expected to go on falling by the same factor in each step."""

    def __init__(self, name: str, now: float) -> None:
        super().__init__(name, now)
        self._times: list[float] = []
        self._least_excesses: list[float] = []

    def step_done(self, now: float, excess: float, steps_allowed: int) -> None:
        """Count a step that has left an error of `excess` times the tolerance, after which so many more may follow."""
        # The least error so far is steadier than the last. This order of the arguments also passes over a NaN.
        least = min(self._least_excesses[-1] if self._times else inf, excess)
        self._times.append(now)
        self._least_excesses.append(least)
        steps = min(len(self._times) - 1, max(STEPS_JUDGED, len(self._times) // 2))
        earlier, self.end = self._least_excesses[-1 - steps], None
        if steps >= 2 and 0 < least < earlier < inf:
            needed = max(1, ceil(steps * log(least) / log(earlier / least)))
            self.end = now + min(needed, steps_allowed) * (now - self._times[-1 - steps]) / steps


class Rounds(Task):
    """Rounds of unlike cost, whose caller can tell how much work is left."""

    def round_done(self, now: float, work_left: float | None) -> None:
        """Count a round after which `work_left` times the work so far is left. It is None where that is not known."""
        self.end = None if work_left is None else now + work_left * (now - self.start)


def time_text(seconds: float) -> str:
    """A time for people to read, such as `4.2 s`, `3 min 05 s` or `1 h 20 min`."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    return f"{minutes} min {rest:02d} s" if minutes else f"{seconds:.1f} s"


def rough_time_text(seconds: float) -> str:
    """An estimated time without false precision, such as `5 s`, `3 min` or `1 h 20 min`."""
    if seconds < 90:
        return f"{ceil(seconds)} s"
    return f"{round(seconds / 60)} min" if round(seconds / 60) < 60 else time_text(max(seconds, 3600))
