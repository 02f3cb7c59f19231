"""When to store a checkpoint and when to stop. A signal only sets a flag; the ranks agree on it here."""

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from mlsmwf_hpc.errors import StoppedEarly
from mlsmwf_hpc.runtime.checkpoints import Checkpoints
from mlsmwf_hpc.runtime.stopping import StopRequest, squeue_seconds_left
from mlsmwf_hpc.runtime.world import IDLE_POLL, World

T = TypeVar("T")
Save = Callable[[], None]


class Pacer:
    """Decides at safe points, alike on all ranks, whether to store a checkpoint and whether to raise `StoppedEarly`.

    `interval` is the longest time in seconds for which work should stay unsaved.
    """

    def __init__(self, world: World, checkpoints: Checkpoints, request: StopRequest, interval: float) -> None:
        self._world, self._checkpoints, self._request, self._interval = world, checkpoints, request, interval
        self._last_chance = time.monotonic()
        self._item_seconds = 0.0

    def between_stages(self) -> None:
        """Stop here if that is asked for, and restart the clocks. All ranks call it, when all work is stored."""
        self._last_chance = self._checkpoints.last_written = time.monotonic()
        self._item_seconds = 0.0  # How long the last item took says nothing of the next stage's.
        for _ in self.paced(()):
            pass

    def in_step(self, ranks: World, save: Save) -> None:
        """Call `save` if a checkpoint is due or the run must stop, and then stop if it must.

        It is called after each step of an iteration by all of `ranks`, which may be rank 0 alone.
        """
        self._item_ended()
        reason = ranks.largest(self._reason())
        if reason and self._has_job_grown(ranks):
            reason = ranks.largest(self._reason())
        if reason or ranks.largest(self._is_due()):
            self._save(save)
        if reason:
            raise self._stopped(reason)

    def paced(self, items: Iterable[T], save: Save | None = None) -> Iterator[T]:
        """Go through this rank's items. Between two of them, all ranks may call `save`, and then raise `StoppedEarly`.

        All ranks call it, with any number of items. They vote without blocking and work on meanwhile, so a slow one
        holds nobody up.
        """
        remaining, has_work, has_advanced = iter(items), True, False
        while True:
            vote = self._world.vote(bool(self._reason()), bool(save) and self._is_due(), has_work)
            outcome = None
            while outcome is None:
                # One item after each checkpoint, so that even the shortest interval makes headway.
                waits = not has_work or self._reason() or (save and has_advanced and self._is_due())
                if not waits:
                    self._last_chance, has_work = time.monotonic(), False
                    for item in islice(remaining, 1):
                        yield item
                        self._item_ended()
                        has_work = has_advanced = True
                if (outcome := vote()) is None and waits:
                    time.sleep(IDLE_POLL / 10)
            stops, is_due, anyone_works = outcome
            if stops and self._has_job_grown(self._world):
                stops = bool(self._world.largest(self._reason()))
            if save and (stops or is_due):
                self._save(save)
                has_advanced = False
            if stops:
                raise self._stopped(self._world.largest(self._reason()) or "the time limit is near")
            if not anyone_works:
                return

    def _item_ended(self) -> None:
        now = time.monotonic()
        self._item_seconds, self._last_chance = now - self._last_chance, now

    def _reason(self) -> str:
        return self._request.reason(next_chance=self._item_seconds)

    def _has_job_grown(self, ranks: World) -> bool:
        """Whether SLURM's time limit has been extended. Only one rank asks, and not after a signal."""
        if ranks.largest(self._request.is_signalled):
            return False
        seconds = ranks.from_root(squeue_seconds_left)
        return seconds is not None and ranks.largest(self._request.follow_job(seconds))

    def _is_due(self) -> bool:
        """Whether a checkpoint is due, because the next item would end beyond the interval."""
        unsaved = time.monotonic() - self._checkpoints.last_written
        return unsaved + self._item_seconds >= self._interval

    def _save(self, save: Save) -> None:
        save()
        self._last_chance = self._checkpoints.last_written = time.monotonic()

    def _stopped(self, reason: str) -> StoppedEarly:
        if self._checkpoints.seconds == 0:
            return StoppedEarly(f"{reason}, before any new work could be stored. The next run needs more time.")
        return StoppedEarly(f"{reason}. The work so far is stored; run the same command again to resume.")
