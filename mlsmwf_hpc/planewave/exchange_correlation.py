"""Exchange-correlation energies and potentials on the grid.

Densities are (spin, ...) with one or two spins, in 1/bohr³. Energies are in Ha.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Complex, Mask, Real
from mlsmwf_hpc.moments.potential_forms import density_parameter
from mlsmwf_hpc.planewave import electron_gas
from mlsmwf_hpc.planewave.grid import Grid

LEAST_DENSITY = 1e-12  # 1/bohr³
# Below this density, or this near full polarisation, gradient corrections would only magnify Fourier ripples.
GRADIENT_FLOOR = 1e-6
# So would they below this |∇n|². Both bounds are those of Quantum ESPRESSO.
LEAST_SQUARED_GRADIENT = 1e-10
COMPLEX_STEP = 1e-40


class EnergyAndPotential(NamedTuple):
    """One term of the exchange-correlation energy, and its potential, at each point of a grid."""

    energy_density: Real
    """The energy per volume (...) in Ha/bohr³."""
    potential: Real
    """The potential (spin, ...) in Ha."""


@dataclass(frozen=True)
class ExchangeCorrelation:
    """An exchange-correlation functional: the correlation of the uniform gas, and perhaps PBE's gradient terms."""

    uniform: electron_gas.Correlation
    gradient_coefficients: tuple[float, float] | None = None
    """PBE's μ for exchange and β for correlation, or None for a local functional."""

    def correlation(self, densities: Real) -> EnergyAndPotential:
        """The local (LDA) correlation energy and potential of spin densities (spin, ...) in 1/bohr³."""
        total, zeta = total_and_polarization(densities)
        rs = density_parameter(total)
        energy, by_radius = _value_and_slope(lambda x: self.uniform(x, zeta), rs)
        by_zeta = _value_and_slope(lambda x: self.uniform(rs, x), zeta)[1] if len(densities) == 2 else 0.0
        return EnergyAndPotential(
            total * energy, _by_spin(energy - rs * by_radius / 3, by_zeta, zeta)[: len(densities)]
        )

    def unpolarised_correlation_potential(self, total: Real) -> Real:
        """The correlation potential V_c < 0 (...), in Ha, of an unpolarised uniform gas of density (...) in 1/bohr³."""
        return self.correlation(total[None]).potential[0]

    def gradient_terms(self, grid: Grid, coefficients: Complex) -> EnergyAndPotential:
        """The gradient corrections to exchange and correlation on the FFT grid, for density coefficients (spin, G)."""
        assert self.gradient_coefficients is not None
        mu, beta = self.gradient_coefficients
        densities, spins = grid.values(coefficients), len(coefficients)
        wavevectors = (grid.millers @ grid.lattice.reciprocal).T
        gradients = grid.values(1j * wavevectors * coefficients[:, None])

        # Each spin has the exchange of an unpolarised gas of twice its density.
        def exchange_energy(n: Complex, s_squared: Complex) -> Complex:
            return -0.75 * (3 / np.pi * n) ** (1 / 3) * electron_gas.exchange_enhancement(s_squared, mu)

        parts = [
            _semilocal(exchange_energy, spins * n, spins * slope) for n, slope in zip(densities, gradients, strict=True)
        ]
        energies, potential, flux = map(np.array, zip(*parts, strict=True))

        total, gradient = densities.sum(axis=0), gradients.sum(axis=0)
        zeta = np.clip(total_and_polarization(densities)[1], GRADIENT_FLOOR - 1, 1 - GRADIENT_FLOOR)

        def correlation_energy(n: Complex, s_squared: Complex, polarization: Complex = zeta) -> Complex:
            return electron_gas.gradient_correlation((3 / (4 * np.pi * n)) ** (1 / 3), polarization, s_squared, beta)

        energy, common, common_flux = _semilocal(correlation_energy, total, gradient)
        safe = np.maximum(total, GRADIENT_FLOOR)
        by_zeta = _value_and_slope(lambda x: correlation_energy(safe, _reduced(safe, gradient), x), zeta)[
            1
        ] * _is_resolved(total, gradient)
        divergence = grid.values(np.sum(1j * wavevectors * grid.coefficients(flux + common_flux), axis=1))
        return EnergyAndPotential(
            energies.mean(axis=0) + energy, potential + _by_spin(common, by_zeta, zeta)[:spins] - divergence
        )


FUNCTIONALS = {
    "PZ": ExchangeCorrelation(electron_gas.perdew_zunger),
    "PW92": ExchangeCorrelation(electron_gas.perdew_wang),
    "VWN": ExchangeCorrelation(electron_gas.vosko_wilk_nusair),
    "PBE": ExchangeCorrelation(electron_gas.perdew_wang, (0.2195149727645171, 0.06672455060314922)),
    "PBEsol": ExchangeCorrelation(electron_gas.perdew_wang, (10 / 81, 0.046)),
}


def total_and_polarization(densities: Real) -> tuple[Real, Real]:
    """The density n (...) and the polarisation (n↑ − n↓)/n (...) of spin densities (spin, ...).

    n is kept positive and the polarisation within ±1, also where Fourier ripples take a density below zero.
    """
    total = np.maximum(np.abs(densities.sum(axis=0)), LEAST_DENSITY)
    return total, np.clip((densities[0] - densities[-1]) / total, -1, 1)


def exchange(densities: Real) -> EnergyAndPotential:
    """The local (Slater) exchange energy and potential of spin densities (spin, ...) in 1/bohr³."""
    total, polarization = total_and_polarization(densities)
    doubled = total * np.array([1 + polarization, 1 - polarization])
    potential = -np.cbrt(3 / np.pi * doubled)
    return EnergyAndPotential(3 / 8 * np.sum(doubled * potential, axis=0), potential[: len(densities)])


def _value_and_slope(function: Callable[[Complex], Complex], x: Real) -> tuple[Real, Real]:
    """An analytic function's value and derivative at x, by a complex step, which is exact to rounding."""
    value = function(x + 1j * COMPLEX_STEP)
    return value.real, value.imag / COMPLEX_STEP


def _by_spin(common: Real, by_zeta: Real | float, zeta: Real) -> Real:
    """∂(n ε)/∂n_σ (2, ...) from ∂(n ε)/∂n and ∂ε/∂ζ."""
    return np.array([common + (1 - zeta) * by_zeta, common - (1 + zeta) * by_zeta])


def _is_resolved(density: Real, gradient: Real) -> Mask:
    return (density > GRADIENT_FLOOR) & (np.sum(gradient**2, axis=0) > LEAST_SQUARED_GRADIENT)


def _reduced(density: Complex, gradient: Real) -> Complex:
    """s² = |∇n|² / (2 k_F n)²."""
    return np.sum(gradient**2, axis=0) / (4 * (3 * np.pi**2 * density) ** (2 / 3) * density**2)


def _semilocal(
    per_electron: Callable[[Complex, Complex], Complex], density: Real, gradient: Real
) -> tuple[Real, Real, Real]:
    """e = n ε(n, s²), ∂e/∂n and ∂e/∂∇n."""
    n, counts = np.maximum(density, GRADIENT_FLOOR), _is_resolved(density, gradient)
    energy, by_density = _value_and_slope(lambda x: x * per_electron(x, _reduced(x, gradient)), n)
    by_reduced = _value_and_slope(lambda x: per_electron(n, x), _reduced(n, gradient))[1]
    flux = by_reduced / (2 * (3 * np.pi**2 * n) ** (2 / 3) * n) * gradient
    return energy * counts, by_density * counts, flux * counts
