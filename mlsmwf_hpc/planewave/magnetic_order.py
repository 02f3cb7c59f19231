"""The magnetic moments of the atoms, and whether they still have the order in which they started."""

import numpy as np
from scipy.special import spherical_jn

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.planewave.grid import Grid

# A moment below this share of the largest is induced by its neighbours, and may have either sign.
INDUCED_SHARE = 0.2


def atom_moments(crystal: Crystal, grid: Grid, density: Complex) -> Real:
    """The moment (atom,) in μB of a density (spin, G), in a sphere that reaches halfway to each atom's neighbour."""
    magnetisation, moments = density[0] - density[-1], []
    for position, radius in zip(crystal.positions, crystal.separations().min(axis=1) / 2, strict=True):
        x = radius * grid.lengths
        sphere = 4 * np.pi / 3 * radius**3 * (spherical_jn(0, x) + spherical_jn(2, x))
        moments.append(np.vdot(sphere * grid.structure_factor(position), magnetisation).real)
    return np.array(moments)


def has_same_order(started: Real, moments: Real) -> bool:
    """Whether the atoms' moments (atom,) are parallel and antiparallel to each other as the starting ones were.

    Reversing all moments keeps the order. Single atoms may lose their moments, but not all atoms of one direction.
    """
    before, after = _directions(started), _directions(moments)
    agreement = before * after
    is_uniform = agreement.min() >= 0 or agreement.max() <= 0
    return is_uniform and set(before[agreement != 0]) == set(before[before != 0])


def _directions(moments: Real) -> Real:
    """+1 or −1 for each atom, and 0 where the moment is too small to count."""
    return np.sign(moments) * (np.abs(moments) > INDUCED_SHARE * np.abs(moments).max())
