"""The local moment potentials V_I+ as functions of the density, and the spin factor ζ^t on V_2+.

The matrix of V_I+ is the excess moment M_I+ = M_I − (M1 − zero)^I, for I = 2 … 2P − 1.
"""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError

# Keeps ζ^t finite where one spin density vanishes.
SMALLEST_ZETA = 1e-2


@dataclass(frozen=True)
class PowerForm:
    """Moment potentials that are powers: V_I+ = d_I · V_c(r_s)^I, or V_I+ = c_I / r_s^I."""

    coefficients: Real
    """d_I, or c_I in Ha^I, as (order, 2) for I = 2 … 2P − 1 and the spins ↑, ↓."""
    of_correlation: bool
    """True for powers of the correlation potential V_c, false for powers of 1/r_s."""

    @property
    def orders(self) -> int:
        """The number of moment potentials, 2P − 2."""
        return len(self.coefficients)

    @property
    def is_polarised(self) -> bool:
        """Whether the two spins have different coefficients."""
        return bool(np.ptp(self.coefficients, axis=1).any())

    def __call__(self, radius: Real, correlation: Real) -> Real:
        """V_I+ (order, 2, ...) in Ha^I for both spins, from r_s (...) and the unpolarised V_c (...) in Ha."""
        base = correlation if self.of_correlation else 1 / radius
        return np.array([np.multiply.outer(pair, base**order) for order, pair in enumerate(self.coefficients, start=2)])


@dataclass(frozen=True)
class TableForm:
    """Moment potentials V_I+ from a table in r_s.

    They are monotone cubics in ln r_s, which cannot overshoot below zero. Beyond the last row, V_I+ falls as 1/r_s^I.
    """

    name: str
    """What messages call the table."""
    radii: Real
    """The r_s (row,) of the table, ascending."""
    values: Real
    """V_I+ (order, 2, row) in Ha^I, for I = 2 … 2P − 1 and the spins ↑, ↓."""

    @property
    def orders(self) -> int:
        """The number of moment potentials, 2P − 2."""
        return len(self.values)

    @property
    def is_polarised(self) -> bool:
        """Whether the two spins have different values."""
        return bool(np.ptp(self.values, axis=1).any())

    def __call__(self, radius: Real, correlation: Real) -> Real:
        """V_I+ (order, 2, ...) in Ha^I for both spins, from r_s (...). The correlation potential is not used."""
        from scipy.interpolate import PchipInterpolator

        if radius.min() < self.radii[0]:
            raise InputError(
                f"{self.name} begins at r_s = {self.radii[0]:g}, and the density reaches r_s = {radius.min():.3f}. "
                "Add rows for smaller r_s."
            )
        inside = np.minimum(radius, self.radii[-1])
        values = PchipInterpolator(np.log(self.radii), self.values, axis=2)(np.log(inside))
        return np.array([pair * (inside / radius) ** order for order, pair in enumerate(values, start=2)])


PotentialForm = PowerForm | TableForm
"""How the moment potentials depend on the density."""


def density_parameter(density: Real) -> Real:
    """The Wigner-Seitz radius r_s = (3 / 4πn)^(1/3), in bohr, of densities n in 1/bohr³."""
    return np.cbrt(3 / (4 * np.pi * density))


def log_zeta(polarization: Real) -> Real:
    """ln ζ_σ (2, ...) for σ = +1 and −1, where ζ_σ = 1 − σ p, from the polarisation p = (n↑ − n↓)/n (...)."""
    return np.log(np.maximum([1 - polarization, 1 + polarization], SMALLEST_ZETA))


def with_spin_factor(second: Real, log_zetas: Real, exponent: float) -> Real:
    """V_2+ · ζ^t (spin, ...) in Ha², from V_2+ and ln ζ of that shape and the spin exponent t."""
    return second * np.exp(exponent * log_zetas)
