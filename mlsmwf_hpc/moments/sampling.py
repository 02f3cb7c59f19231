"""The k-points of a self-consistency, and their division among the ranks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from mlsmwf_hpc.arrays import Real


@dataclass(frozen=True)
class Sampling:
    """The k-points that a self-consistency sums over, those of them that this rank solves, and the smearing."""

    points: Real
    """The fractional k-points (k, 3) of all ranks: a whole mesh, or its irreducible points."""
    weights: Real
    """The share (k,) of the zone that each point stands for. They sum to one."""
    local_points: range
    """The indices of the points that this rank solves."""
    add_up: Callable[[Real], Real]
    """Sums an array over all ranks, and gives each of them the result."""
    temperature: float
    """k_B·T of the Fermi-Dirac smearing, in Ha."""
    visit: Callable[[range], Iterable[int]] = iter
    """Hands out the eigenvalue problems of a step, so that the caller can report progress or break off."""
