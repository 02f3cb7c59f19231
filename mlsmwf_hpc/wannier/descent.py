"""Limited-memory BFGS on a manifold of matrices, which SciPy's minimisers cannot stay on."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.wannier.share import Share

MEMORY = 6
SUFFICIENT_DECREASE = 1e-4
SHORTENINGS = 20
# No matrix element moves farther in one step, which keeps the phases of the overlaps on their branches.
LARGEST_MOVE = 0.3
# A step below this is rounding noise, from which the history would learn nonsense.
STATIONARY = 1e-13


class Landscape(Protocol):
    """A spread in bohr² as a function of matrices (local k, m, n) on a manifold. Steps have the shape of points."""

    title: str
    """What the log calls the minimisation."""
    symbol: str
    """What the log calls the spread."""
    share: Share
    keeps_symmetry: bool
    curvature: float
    """The order of magnitude of the Hessian, which sets the first step."""

    def evaluate(self, point: Complex) -> tuple[float, Complex]:
        """The value at a point, and the gradient g for which a step s changes it by Re Σ g* s."""

    def tangent(self, point: Complex, step: Complex) -> Complex:
        """The part of a step that stays on the manifold."""

    def move(self, point: Complex, step: Complex) -> Complex:
        """The point on the manifold that a step from this point leads to."""

    def nudge(self, point: Complex, step: Complex) -> Complex:
        """The point that a very small step leads to, to first order in the step, which is cheaper than `move`."""

    def random_step(self, point: Complex, seed: int) -> Complex:
        """An allowed step with a part along every mode, and elements of order one."""

    def stretched(self, step: Complex) -> Complex:
        """A step with its soft parts enlarged, by a symmetric and positive map."""

    def breaks_symmetry(self, point: Complex, step: Complex) -> bool:
        """Whether a step would spoil a symmetry that is to be kept."""


@dataclass(frozen=True)
class Iterate:
    """All that a descent needs to go on exactly as it would have."""

    point: Complex
    values: list[float] = field(default_factory=list)
    """The spread at each point so far, this one last."""
    history: list[tuple[Complex, Complex]] = field(default_factory=list)
    """Recent steps before their stretching, and the stretched changes of the gradient that they made."""
    promised_gain: float = np.inf
    """What a step along the gradient would gain at the landscape's usual curvature."""


def descend(landscape: Landscape, start: Iterate) -> Iterator[Iterate]:
    """Yield the start, and then ever lower points. It ends where no step leads lower, which need not be a minimum."""
    share, point, history = landscape.share, start.point, deque(start.history, maxlen=MEMORY)
    value, gradient = landscape.evaluate(point)
    values = [*start.values[:-1], value]

    def reached() -> Iterate:
        return Iterate(point, values, list(history), dot(share, gradient, gradient) / (2 * landscape.curvature))

    yield reached()
    while largest_element(share, gradient) > STATIONARY * landscape.curvature:
        step = landscape.tangent(
            point, _newton_step(share, landscape.stretched(gradient), history, landscape.curvature)
        )
        stretched = landscape.stretched(step)
        length = LARGEST_MOVE / max(largest_element(share, stretched), LARGEST_MOVE)
        slope = min(dot(share, gradient, stretched), 0)
        for _ in range(SHORTENINGS):
            trial = landscape.move(point, length * stretched)
            trial_value, trial_gradient = landscape.evaluate(trial)
            if trial_value < value + SUFFICIENT_DECREASE * length * slope:
                break
            length /= 3
        else:
            if not history:
                return
            history.clear()
            continue
        step, change = length * step, landscape.stretched(trial_gradient - gradient)
        if dot(share, step, change) > 0:
            history.append((step, change))
        point, value, gradient, values = trial, trial_value, trial_gradient, [*values, trial_value]
        yield reached()


def largest_element(share: Share, rows: Complex) -> float:
    """The largest real or imaginary part in an array (local k, ...), at any k-point of the mesh."""
    return share.largest(max(share.map(lambda piece: np.abs(rows[piece].view(float)).max(initial=0)), default=0.0))


def dot(share: Share, left: Complex, right: Complex) -> float:
    """Re Σ left* right over all k-points."""
    return float(share.total(np.array(np.vdot(left, right).real)))


def _newton_step(
    share: Share, gradient: Complex, history: Sequence[tuple[Complex, Complex]], curvature: float
) -> Complex:
    """The two-loop recursion, done on the products of its vectors. That reads each of them only twice."""
    count = len(history)
    vectors = [*(step for step, _ in history), *(change for _, change in history), gradient]

    def stacked(piece: slice) -> Real:
        return np.array([vector[piece].ravel() for vector in vectors]).view(float)

    products = share.total(
        sum(share.map(lambda piece: (block := stacked(piece)) @ block.T), np.zeros((len(vectors),) * 2))
    )
    mixture, amounts = np.eye(len(vectors))[-1], np.zeros(count)
    for i in reversed(range(count)):
        amounts[i] = products[i] @ mixture / products[i, count + i]
        mixture[count + i] -= amounts[i]
    mixture /= products[-2, -2] / products[count - 1, -2] if count else curvature
    for i in range(count):
        mixture[i] += amounts[i] - products[count + i] @ mixture / products[i, count + i]
    return share.rows(
        lambda piece: (-mixture @ stacked(piece)).view(complex).reshape(gradient[piece].shape), *gradient.shape[1:]
    )
