"""Filling the poles of all k-points with electrons, and fitting the spin exponent t to a moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq

from mlsmwf_hpc.arrays import Complex, expectation_values
from mlsmwf_hpc.moments.occupations import entropy, find_fermi_level, occupation
from mlsmwf_hpc.moments.poles import WEIGHTLESS, Poles, solve_poles
from mlsmwf_hpc.moments.sampling import Sampling
from mlsmwf_hpc.moments.series import SpectralMoments
from mlsmwf_hpc.planewave.effective_potentials import ByChannel, EffectivePotentials
from mlsmwf_hpc.planewave.eigenstates import FirstMomentStates, polarization_matrix, semicore_polarization
from mlsmwf_hpc.planewave.system import PlaneWaveSystem

EXPONENT_LIMIT = 10.0
MOMENT_TOLERANCE = 1e-3  # μB
# M_2+ is linearised in t. Steps keep |Δt · ln ζ| below the first bound, so that it stays positive,
# and the linearisation is renewed until a step is below the second, where its error is about 1e-5.
LARGEST_STEP = 0.5
NEGLIGIBLE_STEP = 0.005


@dataclass(frozen=True)
class PoleFilling:
    """The poles of all k-points, filled with the system's electrons at one value of the spin exponent t."""

    exponent: float
    fermi_level: float
    """The Fermi level in Ha."""
    moment: float
    """The magnetic moment N↑ − N↓ per cell, in μB."""
    band_free_energy: float
    """Σ f E − T S per cell in Ha, with each pole counted by its weight, and with the semicore states."""
    highest_occupation: float
    """The largest occupation, over k, of the top pole lowered by the edge width. Unless it is 0, N_S is too small."""
    lowest_empty_level: float
    """The energy in Ha of the first pole above the Fermi level, at any k-point."""
    poles: Poles
    """The poles at this rank's k-points, with the leading axes (k, channel)."""


def distinct_channels(system: PlaneWaveSystem) -> int:
    """How many spin channels must be solved: one, if symmetry maps it on the other at every k-point.

    That is so in an antiferromagnet whose sublattices are related by a translation or by inversion.
    """
    keeps_k = np.all(system.symmetry.k_rotations == np.eye(3), axis=(1, 2))
    return 1 if np.any(keeps_k & system.symmetry.swaps_spins) else system.spin.channels


def electrons_per_state(system: PlaneWaveSystem) -> int:
    """The electrons in a full state of a distinct channel, with those of the channel that it also stands for."""
    return system.spin.spin_factor * system.spin.channels // distinct_channels(system)


class PoleFiller:
    """Finds and fills the poles in a fixed basis of `count` eigenstates of M1, for any spin exponent t.

    `states` has an entry for each of this rank's k-points and each distinct channel, the channel running fastest. All
    ranks must make the same calls.
    """

    def __init__(
        self,
        system: PlaneWaveSystem,
        sampling: Sampling,
        potentials: EffectivePotentials,
        states: Sequence[FirstMomentStates],
        count: int,
    ) -> None:
        self._count, self._channels = count, distinct_channels(system)
        self._system, self._sampling, self._potentials, self._states = system, sampling, potentials, states
        self._first = self._stack([np.diag(solved.energies) for solved in states])
        self._polarization = self._stack([polarization_matrix(system, solved) for solved in states])
        semicore = np.zeros((len(sampling.points), self._channels, 2))
        semicore[sampling.local_points] = np.reshape(
            [(solved.semicore_energies.sum(), semicore_polarization(system, solved)) for solved in states],
            (len(sampling.local_points), self._channels, 2),
        )
        totals = electrons_per_state(system) * sampling.weights @ sampling.add_up(semicore).sum(axis=1)
        self._semicore_energy, self._semicore_moment = totals

    def at(self, exponent: float) -> PoleFilling:
        """The filling at the given spin exponent t."""
        return self._fill(self._excess(exponent), exponent)

    def fitted(self, moment: float, exponent: float) -> PoleFilling:
        """The filling whose t gives N↑ − N↓ = `moment` in μB, or comes nearest to it. `exponent` is a guess of t.

        Holding the moment in every step keeps the density from collapsing to the non-magnetic one.
        """
        filling = self._walked(moment, exponent)
        if abs(filling.moment - moment) < MOMENT_TOLERANCE:
            return filling
        # The moment need not be monotonic in t, so the walk may have ended on the wrong branch.
        trials = np.arange(-EXPONENT_LIMIT, EXPONENT_LIMIT + 1)
        misses = np.array([self.at(trial).moment - moment for trial in trials])
        crossings = (trials[:-1] + 0.5)[misses[:-1] * misses[1:] <= 0]
        return self._walked(moment, min(crossings, key=abs)) if len(crossings) else filling

    def _walked(self, moment: float, exponent: float) -> PoleFilling:
        """The filling at which repeated fits end, each with M_2+ linearised about the t of the last."""
        spread = max(float(np.abs(self._potentials.log_zetas).max()), 1e-12)
        for _ in range(20):
            filling = self._fitted_nearby(moment, exponent, min(LARGEST_STEP / spread, 1.0))
            if abs(filling.exponent - exponent) * spread < NEGLIGIBLE_STEP:
                break
            exponent = filling.exponent
        return filling

    def _fitted_nearby(self, moment: float, exponent: float, reach: float) -> PoleFilling:
        """The filling nearest to the moment for t within `reach` of `exponent`, with M_2+ linear in t."""
        second, *higher = self._excess(exponent)
        slope = self._matrices(self._potentials.second_slope(exponent))

        def fill(trial: float) -> PoleFilling:
            return self._fill([second + (trial - exponent) * slope, *higher], trial)

        @cache
        def miss(trial: float) -> float:
            return fill(trial).moment - moment

        lowest, highest = max(exponent - reach, -EXPONENT_LIMIT), min(exponent + reach, EXPONENT_LIMIT)
        for end in (lowest, highest):
            if miss(exponent) * miss(end) <= 0:
                return fill(brentq(miss, exponent, end, xtol=1e-9))
        return fill(min((exponent, lowest, highest), key=lambda trial: abs(miss(trial))))

    def _excess(self, exponent: float) -> list[Complex]:
        return [self._matrices(potential) for potential in self._potentials.excess(exponent)]

    def _matrices(self, potential: ByChannel) -> Complex:
        return self._stack([solved.matrix_of(potential[solved.channel]) for solved in self._states])

    def _stack(self, matrices: Sequence[Complex]) -> Complex:
        return np.array(matrices).reshape(len(self._sampling.local_points), self._channels, self._count, self._count)

    def _fill(self, excess: Sequence[Complex], exponent: float) -> PoleFilling:
        sampling = self._sampling
        moments = SpectralMoments.from_excess(self._first, excess, self._potentials.energy_zero)
        poles = solve_poles(moments, sampling.points[sampling.local_points][:, None])
        table = np.zeros((3, len(sampling.points), *poles.energies.shape[1:]))
        table[:, sampling.local_points] = (
            poles.energies,
            poles.weights,
            expectation_values(self._polarization, poles.physical),
        )
        energies, weights, polarizations = sampling.add_up(table)

        k_weights = electrons_per_state(self._system) * sampling.weights[:, None, None]
        level = find_fermi_level(energies, k_weights * weights, self._system.electrons_in_basis, sampling.temperature)
        occupations = occupation(energies, level, sampling.temperature)
        free_energies = occupations * energies - sampling.temperature * entropy(occupations)
        moment = self._semicore_moment + np.sum(k_weights * polarizations * occupations)
        # The wedge alone would miss the points of each star at which the spins are swapped.
        compensated = self._system.symmetry.swaps_spins.any()
        at_edge = occupation(energies - self._system.functional.edge_width, level, sampling.temperature)
        return PoleFilling(
            exponent=exponent,
            fermi_level=level,
            moment=0.0 if compensated else float(moment),
            band_free_energy=float(self._semicore_energy + np.sum(k_weights * weights * free_energies)),
            highest_occupation=float(np.where(weights > WEIGHTLESS, at_edge, 1).min(axis=-1).max()),
            lowest_empty_level=float(energies[energies >= level].min(initial=max(level, energies.max()))),
            poles=poles,
        )
