"""Fermi-Dirac occupations of states that carry spectral weights."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, expit

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.units import KELVIN

# At T = 0 this gives both members of a degenerate pair one occupation, whatever rounding did to them.
LOWEST_TEMPERATURE = 1e-10  # Ha
# Farther than this many k_B·T from the Fermi level, an occupation is 0 or 1 to within 1e-13.
TAIL = 30.0


def occupation(energies: Real, fermi_level: float | Real, temperature: float) -> Real:
    """f(E), with energies and k_B·T in Ha."""
    return expit((fermi_level - energies) / max(temperature, LOWEST_TEMPERATURE))


def thermal_reach(temperature: float) -> float:
    """The distance from the Fermi level, in Ha, beyond which states are full or empty."""
    return TAIL * max(temperature, LOWEST_TEMPERATURE)


def entropy(occupations: Real) -> Real:
    """The entropy of each state, in k_B."""
    return entr(occupations) + entr(1 - occupations)


def find_fermi_level(
    energies: Real, capacities: Real, electrons: float, temperature: float, slack: float = 1e-10
) -> float:
    """The level at which Σ capacity · f(E) = electrons, where capacity = k-point weight × spectral weight.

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
    """On a coarse mesh, for a source that gives only its electrons."""
    return find_fermi_level(energies, capacities, electrons, 300 * KELVIN)
