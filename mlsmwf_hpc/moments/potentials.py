"""Local moment potentials V_I+(r_s) in three forms, and the spin factor ζ^t on the second."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError

# Keeps ζ^t finite where one spin density vanishes.
SMALLEST_ZETA = 1e-2


@dataclass(frozen=True)
class PowerForm:
    """d_I · V_c(r_s)^I, or c_I / r_s^I."""

    coefficients: Real
    """(order, spin) for I = 2 … 2P − 1. c_I is in Ha^I."""
    of_correlation: bool

    @property
    def orders(self) -> int:
        return len(self.coefficients)

    @property
    def is_polarised(self) -> bool:
        return bool(np.ptp(self.coefficients, axis=1).any())

    def __call__(self, radius: Real, correlation: Real) -> Real:
        """V_I+ (order, spin, ...) in Ha^I, from r_s (...) and the unpolarised V_c (...)."""
        base = correlation if self.of_correlation else 1 / radius
        return np.array([np.multiply.outer(pair, base**order) for order, pair in enumerate(self.coefficients, start=2)])


@dataclass(frozen=True)
class TableForm:
    """Monotone cubics in ln r_s, which cannot overshoot below zero. Beyond the last row, V_I+ falls as 1/r_s^I."""

    name: str
    radii: Real
    values: Real
    """(order, spin, radius) in Ha^I."""

    @property
    def orders(self) -> int:
        return len(self.values)

    @property
    def is_polarised(self) -> bool:
        return bool(np.ptp(self.values, axis=1).any())

    def __call__(self, radius: Real, correlation: Real) -> Real:
        from scipy.interpolate import PchipInterpolator

        if radius.min() < self.radii[0]:
            raise InputError(
                f"{self.name} begins at r_s = {self.radii[0]:g}, and the density reaches r_s = {radius.min():.3f}. "
                "Add rows for smaller r_s."
            )
        inside = np.minimum(radius, self.radii[-1])
        values = PchipInterpolator(np.log(self.radii), self.values, axis=2)(np.log(inside))
        return np.array([pair * (inside / radius) ** order for order, pair in enumerate(values, start=2)])


Form = PowerForm | TableForm


def density_parameter(density: Real) -> Real:
    """r_s of a density in 1/bohr³."""
    return np.cbrt(3 / (4 * np.pi * density))


def log_zeta(polarization: Real) -> Real:
    """ln ζ_σ (2, ...), with ζ_σ = 1 − σ · (n↑ − n↓)/n, from that ratio (...)."""
    return np.log(np.maximum([1 - polarization, 1 + polarization], SMALLEST_ZETA))


def with_spin_factor(second: Real, log_zetas: Real, exponent: float) -> Real:
    """V_2+ · ζ^t (spin, ...)."""
    return second * np.exp(exponent * log_zetas)
