"""A frozen window from the weight of each state on the trial orbitals."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Mask, Real, Window, within
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.band_errors import band_gap
from mlsmwf_hpc.wannier.groups import band_groups, matching_bands, window_around
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import CLEARANCE, Selection, shifted, trial_weights

# A state with less weight is foreign to the trial orbitals. Those near the Fermi level matter most, and need less.
LEAST_WEIGHT, LEAST_NEAR_WEIGHT = 0.9, 0.3
NEAR = 2 * EV


def automatic_frozen_window(channels: list[MeshStates], outer: Window, fermi_level: float) -> Window | None:
    """The frozen window that suits all spin channels, if there is one. All energies are in Ha on the source's scale."""
    if groups := _isolated_groups(channels, outer):
        lower, upper = np.transpose(
            [window_around(states.energies, bands) for states, bands in zip(channels, groups, strict=True)]
        )
        common = float(max(*lower, outer[0])), float(min(*upper, outer[1]))
        return common if common[0] < common[1] else None
    energies = np.concatenate([states.energies for states in channels]) - fermi_level
    projections = np.concatenate([states.projections for states in channels])
    return shifted(automatic_window(energies, projections, shifted(outer, -fermi_level)), fermi_level)


def isolated_selections(channels: list[MeshStates], outer: Window) -> list[Selection]:
    """For each channel, the selection that freezes the isolated bands that its trial orbitals mean.

    It is empty unless all channels have such bands. They are chosen by their numbers, since no one window need hold
    the groups of both spins, or two groups with a third between.
    """
    pairs = zip(channels, _isolated_groups(channels, outer), strict=False)
    allowed = [(within(states.energies, outer), bands) for states, bands in pairs]
    return [Selection(inside & bands, inside & ~bands) for inside, bands in allowed]


def automatic_window(energies: Real, projections: Complex, outer: Window) -> Window:
    """The widest window around zero with no state foreign to the trial orbitals, and nowhere more than functions.

    Energies (k, state) ascend, and like both windows are in Ha from the Fermi level. Projections are (k, state, W).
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


def _isolated_groups(channels: list[MeshStates], outer: Window) -> list[Mask]:
    """For each channel the isolated bands (band,) that the trial orbitals mean. Empty unless all channels have such."""
    found = [matching_bands(states.energies, states.projections, outer) for states in channels]
    groups = [bands for bands in found if bands is not None]
    return groups if len(groups) == len(channels) else []
