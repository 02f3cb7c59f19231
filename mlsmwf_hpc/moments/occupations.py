"""Fermi-Dirac occupations of states that carry spectral weights."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, expit

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.units import KELVIN

# At T = 0 this gives both members of a degenerate pair one occupation, whatever rounding did to them.
LOWEST_TEMPERATURE = 1e-10  # Ha
# Farther than this many k_B·T from the Fermi level, an occupation is 0 or 1 to within 1e-13.
THERMAL_TAIL = 30.0


def occupation(energies: Real, fermi_level: float | Real, temperature: float) -> Real:
    """The Fermi-Dirac function f(E) of energies of any shape. Energies, level and temperature (k_B·T) are in Ha."""
    return expit((fermi_level - energies) / max(temperature, LOWEST_TEMPERATURE))


def thermal_reach(temperature: float) -> float:
    """The distance from the Fermi level, in Ha, beyond which states are full or empty at this k_B·T in Ha."""
    return THERMAL_TAIL * max(temperature, LOWEST_TEMPERATURE)


def entropy(occupations: Real) -> Real:
    """The entropy −f ln f − (1 − f) ln(1 − f) of states with the occupations f, each in k_B."""
    return entr(occupations) + entr(1 - occupations)


def find_fermi_level(
    energies: Real, capacities: Real, electrons: float, temperature: float, slack: float = 1e-10
) -> float:
    """The level in Ha at which Σ capacity · f(E) = electrons, for energies and k_B·T in Ha.

    `capacities` has the shape of `energies`: the electrons in each full state, k-point weight × spectral weight × spin
    degeneracy.

    In a gap the count is flat. The middle of the range that gives it to within `slack` is returned.
    """
    margin, weighty = 2 * thermal_reach(temperature), energies[np.abs(capacities) > 1e-20]

    def level_for(count: float) -> float:
        def surplus(level: float) -> float:
            return float(np.sum(capacities * occupation(energies, level, temperature))) - count

        lowest, highest = weighty.min() - margin, weighty.max() + margin
        if surplus(lowest) >= 0:
            return lowest
        return highest if surplus(highest) <= 0 else brentq(surplus, lowest, highest, xtol=1e-14)

    return (level_for(electrons - slack) + level_for(electrons + slack)) / 2


def rough_fermi_level(energies: Real, capacities: Real, electrons: float) -> float:
    """The Fermi level in Ha with a smearing of 300 K, as an estimate from the energies (Ha) on a coarse mesh.

    `capacities` has the shape of `energies`, and holds the electrons per cell in each state when it is full.
    """
    return find_fermi_level(energies, capacities, electrons, 300 * KELVIN)
