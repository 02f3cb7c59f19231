"""Restartable minimisations. Their checkpoints hold whole arrays, wherever they ran."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.tasks import time_text
from mlsmwf_hpc.units import ANGSTROM
from mlsmwf_hpc.wannier.descent import Iterate, Landscape
from mlsmwf_hpc.wannier.minimum import ROUGHLY, STEPS_JUDGED, Descents, Minimum
from mlsmwf_hpc.wannier.share import Share

STEPS_PER_LINE = 10


@dataclass(frozen=True)
class MinimiserProgress:
    """A checkpoint of the gauge: the ends of the finished descents and tests, and the descent under way."""

    finished: list[Minimum]
    point: Complex | None
    """Where the descent under way stands. None if the work was broken off outside a descent."""
    values: Real
    history: list[tuple[Complex, Complex]]

    def with_arrays(self, change: Callable[[Complex], Complex]) -> "MinimiserProgress":
        """The same progress with a function applied to each of its arrays (k, ...)."""
        finished = [replace(minimum, point=change(minimum.point)) for minimum in self.finished]
        history = [(change(step), change(difference)) for step, difference in self.history]
        return MinimiserProgress(finished, None if self.point is None else change(self.point), self.values, history)


class Minimiser(Descents):
    """Descents and tests that are logged and can be resumed. A stage must ask for them in the same order every time.

    The runner's world is that of the ranks which take part.
    """

    def __init__(self, runner: Runner, stage: Stage[Any], settings: Wannier, share: Share, digests: list[int]) -> None:
        super().__init__(settings.tolerance, settings.max_steps)
        self._runner, self._stage, self._share, self._digests = runner, stage, share, digests
        whole = runner.world.only_root(lambda: runner.checkpoints.load_state(stage, MinimiserProgress, digests))
        shapes = runner.world.from_root(lambda: whole and whole.with_arrays(lambda rows: rows[:0]))
        stored = whole if runner.world.is_root else shapes
        stored = stored and stored.with_arrays(lambda rows: share.scattered(lambda: rows))
        self._finished = stored.finished if stored else []
        self._interrupted = None
        if stored and stored.point is not None:
            self._interrupted = Iterate(stored.point, stored.values.tolist(), stored.history)
        self._begun, self._resumed, self._saved = 0, len(self._finished), len(self._finished)

    def once(self, work: Callable[[], Minimum]) -> Minimum:
        self._begun += 1
        if self._begun > len(self._finished):
            self._finished.append(work())
        return self._finished[self._begun - 1]

    def descend(self, landscape: Landscape, start: Complex, is_shown: bool = True, is_rough: bool = False) -> Minimum:
        return self.once(lambda: self._descend(landscape, start, is_shown, is_rough))

    def steps(self, landscape: Landscape, start: Iterate, is_rough: bool) -> Iterator[tuple[Iterate, bool | None]]:
        with self._runner.log.tasks.iteration(landscape.title) as advance:
            for iterate, is_stationary in super().steps(landscape, start, is_rough):
                yield iterate, is_stationary
                values = iterate.values
                if is_stationary is None and len(values) > STEPS_JUDGED:
                    gain = values[-1 - STEPS_JUDGED] - values[-1]
                    negligible = max(self.negligible(landscape, values[-1]), ROUGHLY * values[-1] * is_rough)
                    advance(gain / negligible, self.max_steps + 1 - len(values))

    def pause(self) -> None:
        def save() -> None:
            if self._saved < len(self._finished):
                self._save(
                    MinimiserProgress(self._finished, None, np.zeros(0), []), f"before part {len(self._finished) + 1}"
                )
                self._saved = len(self._finished)

        self._runner.log.tasks.tell()
        # Work that is broken off here begins anew, so a resumed run first finishes one part.
        if len(self._finished) > self._resumed:
            self._runner.pacer.in_step(self._runner.world, save)

    def note(self, event: str, value: float) -> None:
        self._runner.log.item(event, f"{value / ANGSTROM**2:z.8f} Å²")

    def _descend(self, landscape: Landscape, start: Complex, is_shown: bool, is_rough: bool) -> Minimum:
        runner, began = self._runner, time.monotonic()
        first, self._interrupted = self._interrupted or Iterate(start), None
        if is_shown:
            runner.log.line(f"  {landscape.title}\n  step {landscape.symbol + ' (Å²)':>16}       change   elapsed")

        def save() -> None:
            reached = MinimiserProgress(self._finished, iterate.point, np.array(values), iterate.history)
            self._save(reached, f"part {self._begun} ({landscape.title}), step {step}")

        for steps_here, (iterate, is_stationary) in enumerate(self.steps(landscape, first, is_rough)):
            values, step, is_last = iterate.values, len(iterate.values) - 1, is_stationary is not None
            if is_shown and (is_last or step % STEPS_PER_LINE == 0 or not steps_here):
                change = f"{(values[-1] - values[-2]) / ANGSTROM**2:12.2e}" if step else " " * 12
                runner.log.line(
                    f"  {step:4d} {values[-1] / ANGSTROM**2:z16.8f} {change}   {time_text(time.monotonic() - began)}"
                )
            if steps_here and not is_last:
                runner.pacer.in_step(runner.world, save)
        if is_shown and not is_stationary and step < self.max_steps:
            runner.log.line("  No step leads lower from here, although the gradient is not small.")
        return Minimum(iterate.point, is_stationary)

    def _save(self, reached: MinimiserProgress, progress: str) -> None:
        runner, state = self._runner, reached.with_arrays(self._share.gathered)
        runner.world.only_root(lambda: runner.checkpoints.save_state(self._stage, state, progress, self._digests))
