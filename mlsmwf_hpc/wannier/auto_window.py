"""A frozen window from the weight of each state on the trial orbitals."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, Window, within
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.check import band_gap
from mlsmwf_hpc.wannier.groups import band_groups
from mlsmwf_hpc.wannier.windows import CLEARANCE, trial_weights

# A state with less weight is foreign to the trial orbitals. Those near the Fermi level matter most, and need less.
LEAST_WEIGHT, LEAST_NEAR_WEIGHT = 0.9, 0.3
NEAR = 2 * EV


def automatic_window(energies: Real, projections: Complex, outer: Window) -> Window:
    """The widest around zero with no foreign state, and nowhere more states than functions.

    Energies (k, state) ascend, and like both windows are measured from the Fermi level.
    """
    allowed, functions, gap = within(energies, outer), projections.shape[2], band_gap(energies)
    is_near = within(energies, (gap[0] - NEAR, gap[1] + NEAR))
    # An isolated group that fits into the model is near as a whole. The last one ends only where the basis does.
    for group in band_groups(energies)[:-1]:
        is_near[:, group] |= len(group) <= functions and is_near[:, group].any()
    is_foreign = trial_weights(projections, allowed) < np.where(is_near, LEAST_NEAR_WEIGHT, LEAST_WEIGHT)
    lower = np.max(energies[is_foreign & (energies <= 0)] + CLEARANCE, initial=max(energies.min() - EV, outer[0]))
    upper = np.min(energies[is_foreign & (energies > 0)] - CLEARANCE, initial=min(energies.max() + EV, outer[1]))

    # Where there are too many, those farthest from the Fermi level go.
    distances = np.where(within(energies, (lower, upper)), np.abs(energies - sum(gap) / 2), np.inf)
    reach = np.sort(distances, axis=1)[:, functions:].min(initial=np.inf) - CLEARANCE
    return float(max(lower, sum(gap) / 2 - reach)), float(min(upper, sum(gap) / 2 + reach))
