"""Sums over the filled states at many Fermi levels, for little more than the cost of one."""

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.moments.occupations import LOWEST_TEMPERATURE, thermal_reach

OCCUPATIONS_AT_ONCE = 2**15
# Levels within this many k_B·T share their exponentials, which then stay far from overflow.
GROUP_WIDTH = 500


def filled_sums(energies: Real, terms: Real, levels: Real, temperature: float) -> Real:
    """Σ_n f(E_n − level) terms_n (level, x), for energies (n,) and terms (n, x). Energies and k_B·T are in Ha."""
    reach, temperature = thermal_reach(temperature), max(temperature, LOWEST_TEMPERATURE)
    is_full = energies < levels.min() - reach
    always = is_full @ terms
    near = np.flatnonzero(~is_full & (energies <= levels.max() + reach))
    near = near[np.argsort(energies[near])]
    energies, terms = energies[near], terms[near]

    _, groups = np.unique((levels - levels.min()) // (GROUP_WIDTH * temperature), return_inverse=True)
    lowest, highest = np.full((2, groups.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(lowest, groups, levels)
    np.maximum.at(highest, groups, levels)
    starts, stops = np.searchsorted(energies, [lowest - reach, highest + reach])
    sums = np.cumsum(np.vstack([always, terms]), axis=0)[starts[groups]]
    for group in np.flatnonzero(stops > starts):
        members, states = groups == group, slice(starts[group], stops[group])
        heights = (energies[states] - lowest[group]) / temperature
        level_heights = (levels[members] - lowest[group]) / temperature
        sums[members] += _smeared_sums(np.exp(heights), terms[states], np.exp(level_heights))
    return sums


def _smeared_sums(of_states: Real, terms: Real, of_levels: Real) -> Real:
    """f = b / (a + b), with a = e^{E/kT} and b = e^{level/kT}, needs no exponential for each pair."""
    size, total = max(1, OCCUPATIONS_AT_ONCE // len(of_levels)), np.zeros((len(of_levels), terms.shape[1]))
    for start in range(0, len(of_states), size):
        pairs = np.add.outer(of_levels, of_states[start : start + size])
        total += np.reciprocal(pairs, out=pairs) @ terms[start : start + size]
    return of_levels[:, None] * total
