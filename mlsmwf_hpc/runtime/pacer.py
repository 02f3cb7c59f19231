"""When to store a checkpoint and when to stop. A signal only sets a flag; the ranks agree on it here."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from mlsmwf_hpc.errors import StoppedEarly
from mlsmwf_hpc.runtime.checkpoints import Checkpoints
from mlsmwf_hpc.runtime.stopping import StopRequest
from mlsmwf_hpc.runtime.world import IDLE_POLL, World

T = TypeVar("T")
Save = Callable[[], None]


class Pacer:
    def __init__(self, world: World, checkpoints: Checkpoints, request: StopRequest, interval: float) -> None:
        self._world, self._checkpoints, self._request, self._interval = world, checkpoints, request, interval
        self._last_chance = time.monotonic()
        self._item_seconds = 0.0

    def between_stages(self) -> None:
        """A safe point at which all is stored. How long the last item took says nothing of the next."""
        self._last_chance = time.monotonic()
        self.together()

    def together(self, save: Save | None = None) -> None:
        """A safe point that all ranks reach. All call `save`, if it is time."""
        self._item_ended()
        for _ in self.paced((), save):
            pass

    def alone(self, save: Save) -> None:
        """A safe point in work that rank 0 does alone."""
        self._item_ended()
        reason = self._reason()
        if reason or self._is_due():
            self._save(save)
        if reason:
            raise _stopped(reason)

    def paced(self, items: Iterable[T], save: Save | None = None) -> Iterator[T]:
        """This rank's items. Between two of them, all ranks may call `save`, and then raise `StoppedEarly`.

        The ranks vote without blocking and work on meanwhile, so a slow one holds nobody up.
        """
        remaining, has_work = iter(items), True
        while True:
            vote = self._world.vote(bool(self._reason()), bool(save) and self._is_due(), has_work)
            is_fresh = True  # One item for each vote, so that even the shortest interval makes headway.
            while (outcome := None if is_fresh else vote()) is None:
                if has_work and not self._reason() and (is_fresh or not (save and self._is_due())):
                    self._last_chance = time.monotonic()
                    try:
                        item = next(remaining)
                    except StopIteration:
                        has_work = False
                    else:
                        yield item
                        self._item_ended()
                elif not is_fresh:
                    time.sleep(IDLE_POLL / 10)
                is_fresh = False
            stops, is_due, anyone_works = outcome
            if save and (stops or is_due):
                self._save(save)
            if stops:
                raise _stopped(max(self._world.from_all(self._reason())) or "the time limit is near")
            if not anyone_works:
                return

    def _item_ended(self) -> None:
        now = time.monotonic()
        self._item_seconds, self._last_chance = now - self._last_chance, now

    def _reason(self) -> str:
        return self._request.reason(next_chance=self._item_seconds)

    def _is_due(self) -> bool:
        """Whether the next item would end beyond the interval. Rank 0, which writes, keeps the time."""
        unsaved = time.monotonic() - self._checkpoints.last_written
        return self._world.is_root and unsaved + self._item_seconds >= self._interval

    def _save(self, save: Save) -> None:
        save()
        self._last_chance = self._checkpoints.last_written = time.monotonic()


def _stopped(reason: str) -> StoppedEarly:
    return StoppedEarly(f"{reason}. The work so far is stored; run the same command again to resume.")
