"""Radial functions of a pseudopotential taken to reciprocal space."""

from dataclasses import replace

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.upf import Pseudopotential, RadialFunction

# Tabulated tails are noise beyond this radius, and r² would magnify them.
OUTER_RADIUS = 10.0  # bohr
TABLE_STEP = 0.02  # 1/bohr


def inner_points(pseudo: Pseudopotential) -> int:
    """How many points of the radial mesh are integrated over: an odd number, for Simpson's rule."""
    count = min(int(np.searchsorted(pseudo.radii, OUTER_RADIUS, side="right")) + 1, len(pseudo.radii))
    return count - 1 + count % 2


def radial_integral(pseudo: Pseudopotential, integrand: Real, points: int | None = None) -> Real:
    """∫ dr along the last axis, over the first `points` of the mesh."""
    points = points or inner_points(pseudo)
    return simpson(integrand[..., :points] * pseudo.radial_steps[:points])


def bessel_transform(
    pseudo: Pseudopotential, integrand: Real, order: int, largest: float, points: int | None = None
) -> CubicSpline:
    """q → 4π ∫ dr integrand(r) j_l(q r), for q up to `largest` in 1/bohr."""
    points = points or inner_points(pseudo)
    wavenumbers = np.arange(0, largest + 5 * TABLE_STEP, TABLE_STEP)
    bessel = spherical_jn(order, np.outer(wavenumbers, pseudo.radii[:points]))
    return CubicSpline(wavenumbers, 4 * np.pi * radial_integral(pseudo, bessel * integrand[:points], points))


def without_spin_orbit(pseudo: Pseudopotential) -> Pseudopotential:
    """Merge each pair of projectors j = l ± 1/2 by its degeneracies, as Quantum ESPRESSO does."""
    if not pseudo.has_spin_orbit:
        return pseudo
    strengths = np.diag(pseudo.couplings)
    channels: dict[int, dict[float, list[int]]] = {}
    for index, projector in enumerate(pseudo.projectors):
        assert projector.total_angular_momentum is not None
        channels.setdefault(projector.angular_momentum, {}).setdefault(projector.total_angular_momentum, []).append(
            index
        )

    cannot = InputError(f"{pseudo.name}: its projectors cannot be averaged over j. Use a scalar-relativistic file.")
    if np.any(pseudo.couplings != np.diag(strengths)):
        raise cannot
    projectors, couplings = [], []
    for ell, by_j in channels.items():
        shares = np.array([(2 * j + 1) / (4 * ell + 2) for j in by_j])
        if not np.isclose(shares.sum(), 1) or len({len(indices) for indices in by_j.values()}) > 1:
            raise cannot
        for partners in map(list, zip(*by_j.values(), strict=True)):
            strength = shares @ strengths[partners]
            if np.any(strengths[partners] * strength <= 0):
                raise cannot
            values = np.array([pseudo.projectors[index].values for index in partners])
            aligned = np.sign(values @ values[0]) * np.sqrt(strengths[partners] / strength)
            projectors.append(RadialFunction((shares * aligned) @ values, ell))
            couplings.append(strength)
    return replace(pseudo, projectors=tuple(projectors), couplings=np.diag(couplings), has_spin_orbit=False)
