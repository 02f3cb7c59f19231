"""The k-points of a self-consistency, as one of many processes sees them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from mlsmwf_hpc.arrays import Real


@dataclass(frozen=True)
class Sampling:
    """The irreducible k-points, and the part of them that this process works on."""

    points: Real
    weights: Real
    own: range
    add_up: Callable[[Real], Real]
    """Sums an array over all processes."""
    temperature: float
    visit: Callable[[range], Iterable[int]] = iter
    """Hands out the eigenvalue problems of a step, so that the caller can report progress or break off."""
