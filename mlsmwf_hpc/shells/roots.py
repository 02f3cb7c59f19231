"""Solving for one or two energies, by residuals that each rise with their own energy and cost a sum over the zone."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.units import EV

Residuals = Callable[[Real], Real]
"""Electrons (x,) as a function of energies (x,) in Ha."""

FARTHEST = 200 * EV
FIRST_STEP, STEP_GROWTH = 4, 3
# A count this close to its target is on a plateau, that is, in a gap.
PLATEAU = 1e-7
NEWTON_STEPS = 5
# In units of the smearing: the precision of a root, and the reach within which a count is linear.
PRECISION, LINEAR = 0.01, 2
# Slopes are taken over this many times the smearing, which evens out the noise of a coarse mesh.
SLOPE_STEP = 2


class NoRoot(Exception):
    """No energy within reach brings a residual to zero. `nearest` is the residual that comes closest."""

    def __init__(self, component: int, nearest: float) -> None:
        super().__init__()
        self.component, self.nearest = component, nearest


class RootFinder:
    """Follows a root through residuals on ever finer meshes.

    The first is found by bracketing, which cannot fail where there is a root. Its slopes then give the others in a step
    or two, except at the edge of a gap.
    """

    def __init__(self, start: Real) -> None:
        self._root = start
        self._slopes: Real | None = None

    def root(self, residuals: Residuals, smearing: float) -> Real:
        """The energies (x,) in Ha at which residuals vanish that are smooth on the scale of k_B·T = `smearing`."""
        if (found := self._by_newton(residuals, smearing)) is None:
            found = _bracketed(residuals, self._root, smearing)
            steps = SLOPE_STEP * smearing * np.eye(len(found))
            self._slopes = np.transpose([residuals(found + step) - residuals(found - step) for step in steps])
            self._slopes /= 2 * SLOPE_STEP * smearing
        self._root = found
        return found

    def _by_newton(self, residuals: Residuals, smearing: float) -> Real | None:
        if self._slopes is None or np.linalg.svd(self._slopes, compute_uv=False)[-1] * smearing < 100 * PLATEAU:
            return None
        point, last = self._root, np.inf
        for _ in range(NEWTON_STEPS):
            step = -np.linalg.solve(self._slopes, residuals(point))
            point, size = point + step, np.abs(step).max()
            if size < LINEAR * smearing:
                return point
            if size > last / 2:
                break
            last = size
        return None


def _bracketed(residuals: Residuals, start: Real, smearing: float) -> Real:
    """With two unknowns, the first is solved for anew at each value of the second."""
    if len(start) == 1:
        return np.array([_rising_root(lambda x: residuals(np.array([x]))[0], start[0], smearing, 0)])
    first = start[0]

    def second_residual(second: float) -> float:
        nonlocal first
        first = _rising_root(lambda x: residuals(np.array([x, second]))[0], first, smearing, 0)
        return float(residuals(np.array([first, second]))[1])

    second = _rising_root(second_residual, start[1], smearing, 1)
    second_residual(second)
    return np.array([first, second])


def _rising_root(function: Callable[[float], float], start: float, smearing: float, component: int) -> float:
    """The root of a rising function. On a plateau of zeros it is the start if that lies there, or else the middle."""
    function = cache(function)
    if abs(function(start)) < PLATEAU:
        return start
    direction = -np.sign(function(start))

    def crossing(height: float, near: float) -> float | None:
        step = FIRST_STEP * smearing
        while abs(near - start) < FARTHEST:
            if direction * function(far := near + direction * step) > height:
                return float(brentq(lambda x: direction * function(x) - height, near, far, xtol=PRECISION * smearing))
            near, step = far, STEP_GROWTH * step
        return None

    if (entry := crossing(-PLATEAU, start)) is None:
        raise NoRoot(component, function(start + direction * FARTHEST))
    if direction * function(inside := entry + direction * smearing) > PLATEAU:
        return entry
    leaving = crossing(PLATEAU, inside)
    return inside if leaving is None else (entry + leaving) / 2
