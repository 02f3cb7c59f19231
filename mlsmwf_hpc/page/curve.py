"""The history of an iteration as a small drawing. Matplotlib would take longer to load than a short run takes."""

from collections.abc import Sequence
from math import ceil, floor, log10
from typing import NamedTuple

MOST_TICKS = 7


class PlotFrame(NamedTuple):
    """The edges of the axes within a drawing, whose ordinate runs downwards."""

    left: int
    right: int
    top: int
    bottom: int


FRAME = PlotFrame(45, 388, 12, 200)


class LogCurve(NamedTuple):
    """Values against the step on a logarithmic scale, in the coordinates of the drawing."""

    points: list[tuple[float, float]]
    step_ticks: list[tuple[float, int]]
    """The abscissa and the number of each marked step."""
    decade_ticks: list[tuple[float, int]]
    """The ordinate and the exponent of each marked power of ten."""


def log_curve(values: Sequence[float]) -> LogCurve | None:
    """The curve of the positive values, with steps counted from 1. None unless there are at least two."""
    exponents = {step: log10(value) for step, value in enumerate(values, start=1) if value > 0}
    if len(exponents) < 2:
        return None
    low = floor(min(exponents.values()))
    high = max(ceil(max(exponents.values())), low + 1)

    def x(step: int) -> float:
        return round(FRAME.left + (FRAME.right - FRAME.left) * (step - 1) / (len(values) - 1), 1)

    def y(exponent: float) -> float:
        return round(FRAME.bottom + (FRAME.top - FRAME.bottom) * (exponent - low) / (high - low), 1)

    return LogCurve(
        [(x(step), y(exponent)) for step, exponent in exponents.items()],
        [(x(step), step) for step in _ticks(1, len(values))],
        [(y(exponent), exponent) for exponent in _ticks(low, high)],
    )


def _ticks(first: int, last: int) -> range:
    return range(first, last + 1, ceil((last - first + 1) / MOST_TICKS))
