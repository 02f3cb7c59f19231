"""Limited-memory BFGS on a manifold of matrices, which SciPy's minimisers cannot stay on."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mlsmwf_hpc.arrays import Complex

MEMORY = 8
SUFFICIENT_DECREASE = 1e-4
SHORTENINGS = 20
# No matrix element moves farther in one step, which keeps the phases of the overlaps on their branches.
LARGEST_MOVE = 0.3
# A step below this is rounding noise, from which the history would learn nonsense.
STATIONARY = 1e-13


class Landscape(Protocol):
    curvature: float
    """The order of magnitude of the Hessian, which sets the first step."""

    def evaluate(self, point: Complex) -> tuple[float, Complex]:
        """The value, and the gradient g for which a step s changes it by Re Σ g* s."""

    def tangent(self, point: Complex, step: Complex) -> Complex:
        """The part of a step that stays on the manifold."""

    def move(self, point: Complex, step: Complex) -> Complex: ...


@dataclass(frozen=True)
class Iterate:
    """All that a descent needs to go on exactly as it would have."""

    point: Complex
    values: list[float] = field(default_factory=list)
    """Of all points so far, this one last."""
    history: list[tuple[Complex, Complex]] = field(default_factory=list)
    """Recent steps, and the changes of the gradient that they made."""


def descend(landscape: Landscape, start: Iterate) -> Iterator[Iterate]:
    """The start, then ever lower points. It ends only where rounding allows no further descent."""
    point, history = start.point, deque(start.history, maxlen=MEMORY)
    value, gradient = landscape.evaluate(point)
    values = [*start.values[:-1], value]
    yield Iterate(point, values, list(history))
    while np.abs(gradient).max(initial=0) > STATIONARY * landscape.curvature:
        step = -landscape.tangent(point, _inverse_hessian_times(gradient, history, landscape.curvature))
        step *= LARGEST_MOVE / np.abs(step).max(initial=LARGEST_MOVE)
        for _ in range(SHORTENINGS):
            trial = landscape.move(point, step)
            trial_value, trial_gradient = landscape.evaluate(trial)
            if trial_value < value + SUFFICIENT_DECREASE * min(_dot(gradient, step), 0):
                break
            step /= 3
        else:
            if not history:
                return
            history.clear()
            continue
        change = trial_gradient - gradient
        if _dot(step, change) > 0:
            history.append((step, change))
        point, value, gradient, values = trial, trial_value, trial_gradient, [*values, trial_value]
        yield Iterate(point, values, list(history))


def _dot(left: Complex, right: Complex) -> float:
    return float(np.vdot(left, right).real)


def _inverse_hessian_times(gradient: Complex, history: deque[tuple[Complex, Complex]], curvature: float) -> Complex:
    """The two-loop recursion over past steps and the changes of gradient that they made."""
    result = gradient.copy()
    amounts = []
    for step, change in reversed(history):
        amounts.append(_dot(step, result) / _dot(step, change))
        result -= amounts[-1] * change
    if history:
        step, change = history[-1]
        curvature = _dot(change, change) / _dot(step, change)
    result /= curvature
    for (step, change), amount in zip(history, reversed(amounts), strict=True):
        result += (amount - _dot(change, result) / _dot(step, change)) * step
    return result
