"""The way to a true minimum: descend, test the curvature where the descent ends, and leave a saddle point."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.wannier.curvature import downhill_direction
from mlsmwf_hpc.wannier.descent import LARGEST_MOVE, Iterate, Landscape, descend, largest_element

STEPS_JUDGED = 5
# A descent that gains only this fraction of the tolerance despite a gradient has met a jump of the landscape.
CREEPING = 1e-3
# Gains below this fraction of the landscape's curvature, summed over the mesh, are rounding.
ROUNDING_GAIN = 1e-13
# A descent that only prepares another one ends at this tolerance.
ROUGHLY = 1e-4
SAME_MINIMUM = 1e-5
SHORTER_EXITS = 5
MOST_SADDLES = 20


@dataclass(frozen=True)
class Minimum:
    """Where a descent or a test has ended."""

    point: Complex
    converged: bool | None
    """Whether the gradient vanishes there, or after a test, whether it is a minimum. None if none was sought."""


class Descents:
    """Descents and tests to one tolerance. A subclass may log them, and store them to be resumed."""

    def __init__(self, tolerance: float, max_steps: int) -> None:
        self.tolerance, self.max_steps = tolerance, max_steps

    def descend(self, landscape: Landscape, start: Complex, is_shown: bool = True, is_rough: bool = False) -> Minimum:
        """The end of a descent, which may be a saddle point."""
        ((iterate, is_stationary),) = deque(self.steps(landscape, Iterate(start), is_rough), maxlen=1)
        return Minimum(iterate.point, is_stationary)

    def settle(self, landscape: Landscape, end: Minimum, is_shown: bool = True) -> Minimum:
        """Go on from the end of a descent past any saddle points. A true minimum is returned as the same object."""
        for _ in range(MOST_SADDLES):
            if not end.converged or (tested := self.once(partial(self._tested, landscape, end.point))).converged:
                return end
            self.note(f"leaving a saddle of {landscape.symbol}", self.value(landscape, end.point))
            end = self.descend(landscape, tested.point, is_shown)
        return Minimum(end.point, converged=False)

    def nearest(self, landscape: Landscape, start: Complex) -> Minimum:
        """The end of one descent, where it stays even if that is a saddle point."""
        end = self.descend(landscape, start)
        if not end.converged or self.once(partial(self._tested, landscape, end.point)).converged:
            return end
        self.note(f"staying on a saddle of {landscape.symbol}", self.value(landscape, end.point))
        return Minimum(end.point, converged=None)

    def steps(self, landscape: Landscape, start: Iterate, is_rough: bool) -> Iterator[tuple[Iterate, bool | None]]:
        """Yield the points of a descent with None, and the last one with whether the gradient vanishes there."""
        for iterate in descend(landscape, start):
            values = iterate.values
            negligible = max(self.negligible(landscape, values[-1]), ROUGHLY * values[-1] * is_rough)
            is_stationary = bool(iterate.promised_gain < negligible)
            least_gain = negligible if is_stationary else CREEPING * negligible
            if len(values) > STEPS_JUDGED and values[-1 - STEPS_JUDGED] - values[-1] < least_gain:
                break
            if len(values) > self.max_steps:
                is_stationary = False
                break
            yield iterate, None
        yield iterate, is_stationary

    def negligible(self, landscape: Landscape, value: float) -> float:
        """The change of a spread of this value, in bohr², that is below the tolerance or the rounding."""
        return max(self.tolerance * abs(value), ROUNDING_GAIN * landscape.curvature * landscape.share.stencil.mesh.size)

    def differ(self, landscape: Landscape, one: float, other: float) -> bool:
        """Whether two values are farther apart than the ends of two descents to one minimum."""
        return abs(one - other) > max(SAME_MINIMUM * abs(one), 10 * self.negligible(landscape, one))

    @staticmethod
    def value(landscape: Landscape, point: Complex) -> float:
        """The spread of a landscape at a point, in bohr²."""
        return landscape.evaluate(point)[0]

    def once(self, work: Callable[[], Minimum]) -> Minimum:
        """The result of work that calls `pause`, and that a resumed search need not repeat."""
        return work()

    def pause(self) -> None:
        """Mark a place at which the work inside `once` may be broken off."""

    def note(self, event: str, value: float) -> None:
        """Tell the user of an event in the search, with the spread there in bohr²."""

    def _tested(self, landscape: Landscape, point: Complex) -> Minimum:
        """The same stationary point if it is a minimum, and otherwise a lower one nearby, which is not converged."""
        direction = downhill_direction(landscape, point, self.pause)
        if direction is None or landscape.breaks_symmetry(point, direction):
            return Minimum(point, converged=True)
        step = direction * LARGEST_MOVE / largest_element(landscape.share, direction)
        value = self.value(landscape, point)
        negligible = self.negligible(landscape, value)
        for _ in range(SHORTER_EXITS):
            ahead, behind = (landscape.move(point, sign * step) for sign in (1, -1))
            there, back = self.value(landscape, ahead), self.value(landscape, behind)
            if min(there, back) < value - negligible:
                # Where symmetry makes both ways equal, rounding must not choose.
                return Minimum(behind if back < there - negligible else ahead, converged=False)
            step = step / 3
        return Minimum(point, converged=True)
