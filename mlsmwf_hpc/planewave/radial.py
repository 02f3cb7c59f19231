"""Radial functions of a pseudopotential taken to reciprocal space."""

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential

# Tabulated tails are noise beyond this radius, and r² would magnify them.
OUTER_RADIUS = 10.0  # bohr
TABLE_STEP = 0.02  # 1/bohr


def inner_points(pseudo: Pseudopotential) -> int:
    """How many points of the radial mesh are integrated over: an odd number, for Simpson's rule."""
    count = min(int(np.searchsorted(pseudo.radii, OUTER_RADIUS, side="right")) + 1, len(pseudo.radii))
    return count - 1 + count % 2


def radial_integral(pseudo: Pseudopotential, integrand: Real, points: int | None = None) -> Real:
    """∫ dr (...) of an integrand (..., r) on the radial mesh, over its first `points` or else up to 10 bohr."""
    points = points or inner_points(pseudo)
    return simpson(integrand[..., :points] * pseudo.radial_steps[:points])


def bessel_transform(
    pseudo: Pseudopotential, integrand: Real, order: int, largest: float, points: int | None = None
) -> CubicSpline:
    """The spline q → 4π ∫ dr integrand(r) j_l(q r) with l = `order`, for q up to `largest` in 1/bohr.

    The integrand (r,) is on the radial mesh, and is taken over its first `points` or else up to 10 bohr.
    """
    points = points or inner_points(pseudo)
    wavenumbers = np.arange(0, largest + 5 * TABLE_STEP, TABLE_STEP)
    bessel = spherical_jn(order, np.outer(wavenumbers, pseudo.radii[:points]))
    return CubicSpline(wavenumbers, 4 * np.pi * radial_integral(pseudo, bessel * integrand[:points], points))
