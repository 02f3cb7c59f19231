"""Restartable minimisations on rank 0."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.log import duration
from mlsmwf_hpc.units import ANGSTROM
from mlsmwf_hpc.wannier.descent import Iterate, Landscape, descend
from mlsmwf_hpc.workflow.job import Job

STEPS_JUDGED = 5
STEPS_PER_LINE = 10


@dataclass(frozen=True)
class Minimum:
    point: Complex
    converged: bool


@dataclass(frozen=True)
class MinimiserProgress:
    finished: list[Minimum]
    point: Complex
    values: Real
    history: list[tuple[Complex, Complex]]


class Minimiser:
    """The minimisations of one stage. It asks for them in the same order every time, so they are matched by place."""

    def __init__(self, job: Job, stage: Stage[Any], settings: Wannier, digests: list[int]) -> None:
        self._job, self._stage, self._settings, self._digests = job, stage, settings, digests
        stored = job.checkpoints.load_state(stage, MinimiserProgress, digests)
        self._finished = stored.finished if stored else []
        self._interrupted = Iterate(stored.point, stored.values.tolist(), stored.history) if stored else None
        self._begun = 0

    def minimise(self, title: str, symbol: str, landscape: Landscape, start: Complex) -> Minimum:
        self._begun += 1
        if self._begun > len(self._finished):
            first, self._interrupted = self._interrupted or Iterate(start), None
            self._finished.append(self._descend(title, symbol, landscape, first))
        return self._finished[self._begun - 1]

    def _descend(self, title: str, symbol: str, landscape: Landscape, first: Iterate) -> Minimum:
        log, began, shown = self._job.log, time.monotonic(), -1
        log.line(f"  {title}\n  step {symbol + ' (Å²)':>16}       change   elapsed")

        def show() -> None:
            nonlocal shown
            if shown == step:
                return
            shown = step
            change = f"{(values[-1] - values[-2]) / ANGSTROM**2:12.2e}" if step else " " * 12
            log.line(f"  {step:4d} {values[-1] / ANGSTROM**2:z16.8f} {change}   {duration(time.monotonic() - began)}")

        def save() -> None:
            state = MinimiserProgress(self._finished, iterate.point, np.array(values), iterate.history)
            progress = f"minimisation {self._begun} ({title}), step {step}"
            self._job.checkpoints.save_state(self._stage, state, progress, self._digests)

        converged = True
        for steps_here, iterate in enumerate(descend(landscape, first)):
            values, step = iterate.values, len(iterate.values) - 1
            if step >= STEPS_JUDGED and values[-1 - STEPS_JUDGED] - values[-1] < self._settings.tolerance * values[-1]:
                break
            if step >= self._settings.max_steps:
                converged = False
                break
            if step % STEPS_PER_LINE == 0 or steps_here == 0:
                show()
            if steps_here:
                self._job.pacer.alone(save)
        show()
        return Minimum(iterate.point, converged)
