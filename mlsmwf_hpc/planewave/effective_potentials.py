"""From a density to the local potentials of all moments."""

from functools import cached_property

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.moments.potential_forms import density_parameter, log_zeta, with_spin_factor
from mlsmwf_hpc.planewave.basis import LocalPotential
from mlsmwf_hpc.planewave.exchange_correlation import exchange, total_and_polarization
from mlsmwf_hpc.planewave.system import PlaneWaveSystem

ByChannel = list[LocalPotential]
"""One local potential for each spin channel."""


class EffectivePotentials:
    """The local potentials of the first and the higher moments, for a valence density (spin, G) in 1/bohr³."""

    def __init__(self, system: PlaneWaveSystem, density: Complex) -> None:
        self._system = system
        grid = system.grid
        with_core = density + system.ions.core_density / len(density)
        self._with_core = grid.values(with_core)

        # Beyond one pole, correlation is the business of the higher moments.
        terms = [exchange(self._with_core)]
        if system.functional.poles == 1:
            terms.append(system.exchange_correlation.correlation(self._with_core))
            if system.exchange_correlation.gradient_coefficients:
                terms.append(system.exchange_correlation.gradient_terms(grid, with_core))
        exchange_correlation = self._coefficients(np.sum([term.potential for term in terms], axis=0))
        charge = density.sum(axis=0)
        hartree = 4 * np.pi * charge / np.where(grid.lengths > 0, grid.lengths**2, np.inf)
        local = system.ions.local_potential + hartree + exchange_correlation

        self.first = self._by_channel(local)
        """The local part of M1 in Ha, for each channel: ions, Hartree, exchange and, with one pole, correlation."""
        self.energy_zero = system.functional.zero_offset
        """The energy in Ha from which the higher moments are measured."""
        if system.interstitial is not None:
            self.energy_zero += grid.integral(system.interstitial, local.mean(axis=0))
        self.energy_beyond_bands = (
            grid.lattice.volume * sum(float(term.energy_density.mean()) for term in terms)
            - grid.integral(density, exchange_correlation)
            - grid.integral(charge, hartree) / 2
            + system.ions.ewald_energy
        )
        """What the Harris-Foulkes energy adds to the band energy, in Ha. It has that meaning at one pole only."""

    @cached_property
    def log_zetas(self) -> Real:
        """ln ζ_σ (spin, n1, n2, n3) of the spin factor ζ^t, where ζ_σ = 1 − σ (n↑ − n↓)/n."""
        return log_zeta(self._correlated_density[1])[: len(self._with_core)]

    def excess(self, exponent: float) -> list[ByChannel]:
        """The moment potentials V_I+ in Ha^I, for I = 2 … 2P − 1 and each channel, at the spin exponent t."""
        if self._system.functional.form is None:
            return []
        return [self._by_channel(self._coefficients(self._second(exponent))), *self._beyond_second]

    def second_slope(self, exponent: float) -> ByChannel:
        """The derivative ∂V_2+/∂t in Ha², for each channel, at the spin exponent t."""
        return self._by_channel(self._coefficients(self._second(exponent) * self.log_zetas))

    def _second(self, exponent: float) -> Real:
        return with_spin_factor(self._bare_excess[0], self.log_zetas, exponent)

    @cached_property
    def _beyond_second(self) -> list[ByChannel]:
        return [self._by_channel(self._coefficients(values)) for values in self._bare_excess[1:]]

    @cached_property
    def _bare_excess(self) -> Real:
        """V_I+ (order, spin, n1, n2, n3) without the spin factor ζ^t."""
        form = self._system.functional.form
        assert form is not None
        total, _ = self._correlated_density
        correlation = self._system.exchange_correlation.unpolarised_correlation_potential(total)
        return form(density_parameter(total), correlation)[:, : len(self._with_core)]

    @cached_property
    def _correlated_density(self) -> tuple[Real, Real]:
        """The density from which r_s and ζ are taken, with the core and any added density, and its polarisation."""
        return total_and_polarization(self._with_core + self._system.added_density / len(self._with_core))

    def _coefficients(self, values: Real) -> Complex:
        # A non-linear function on a grid has only the grid's symmetry, which would split multiplets.
        return self._system.grid.symmetrised(self._system.grid.coefficients(values), self._system.symmetry)

    def _by_channel(self, coefficients: Complex) -> ByChannel:
        spin = self._system.spin
        return [LocalPotential(self._system.grid, coefficients[spin.densities_of(c)]) for c in range(spin.channels)]
