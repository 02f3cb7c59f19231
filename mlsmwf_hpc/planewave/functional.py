"""The spin-polarised local density approximation of Perdew and Zunger, Phys. Rev. B 23, 5048 (1981).

Densities are (spin, ...) with one or two spins, in 1/bohr³. Energies are in Ha.
"""

from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.moments.potentials import density_parameter

EMPTY = 1e-12  # 1/bohr³


class Contribution(NamedTuple):
    energy_density: Real
    """(...), per volume."""
    potential: Real
    """(spin, ...)."""


class _Fit(NamedTuple):
    gamma: float
    beta1: float
    beta2: float
    a: float
    b: float
    c: float
    d: float


UNPOLARISED = _Fit(-0.1423, 1.0529, 0.3334, 0.0311, -0.048, 0.0020, -0.0116)
POLARISED = _Fit(-0.0843, 1.3981, 0.2611, 0.01555, -0.0269, 0.0007, -0.0048)


def total_and_polarization(densities: Real) -> tuple[Real, Real]:
    """n and (n↑ − n↓)/n, made safe where Fourier ripples take a density below zero."""
    total = np.maximum(np.abs(densities.sum(axis=0)), EMPTY)
    return total, np.clip((densities[0] - densities[-1]) / total, -1, 1)


def exchange(densities: Real) -> Contribution:
    total, polarization = total_and_polarization(densities)
    doubled = total * np.array([1 + polarization, 1 - polarization])
    potential = -np.cbrt(3 / np.pi * doubled)
    return Contribution(3 / 8 * np.sum(doubled * potential, axis=0), potential[: len(densities)])


def correlation(densities: Real) -> Contribution:
    total, polarization = total_and_polarization(densities)
    energy, potential = _uniform_gas(total, UNPOLARISED)
    polarised_energy, polarised_potential = _uniform_gas(total, POLARISED)
    up, down = np.cbrt(1 + polarization), np.cbrt(1 - polarization)
    blend = (up**4 + down**4 - 2) / (2 ** (4 / 3) - 2)
    slope = 4 / 3 * (up - down) / (2 ** (4 / 3) - 2) * (polarised_energy - energy)
    common = potential + blend * (polarised_potential - potential) - slope * polarization
    return Contribution(
        total * (energy + blend * (polarised_energy - energy)),
        np.array([common + slope, common - slope])[: len(densities)],
    )


def unpolarised_correlation_potential(total: Real) -> Real:
    """V_c(r_s) < 0."""
    return _uniform_gas(total, UNPOLARISED)[1]


def _uniform_gas(total: Real, fit: _Fit) -> tuple[Real, Real]:
    """The correlation energy per electron ε, and the potential ε − (r_s/3) dε/dr_s."""
    rs = density_parameter(total)
    root, log = np.sqrt(rs), np.log(rs)
    denominator = 1 + fit.beta1 * root + fit.beta2 * rs
    energy = np.where(rs < 1, fit.a * log + fit.b + fit.c * rs * log + fit.d * rs, fit.gamma / denominator)
    rs_times_slope = np.where(
        rs < 1,
        fit.a + fit.c * rs * (log + 1) + fit.d * rs,
        -fit.gamma * (fit.beta1 * root / 2 + fit.beta2 * rs) / denominator**2,
    )
    return energy, energy - rs_times_slope / 3
