"""The subspace that a smooth function of the Hamiltonian makes of the trial orbitals.

The subspace of least Ω_I has kinks where a band leaves the frozen window, and they ring through the interpolated bands.
The span of f(H)·g has none. With an f that favours the low states it all but holds them, so freezing them moves it
little. Since f is constant above the last exact state, the higher bands need not be known.
"""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.band_errors import band_gap
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import CLEARANCE, trial_weights

# f falls by the factor e^FALL between these energies, which count from the Fermi level or the top of the gap.
FALL, FALL_BEGINS, FALL_ENDS = 3.0, -2 * EV, 12 * EV
# A state with less weight on the trial orbitals must be neither favoured nor frozen.
FOREIGN = 0.3
# States are frozen over this first share of the fall, and at least up to this energy.
FROZEN_SHARE, LEAST_FROZEN = 0.5, 2 * EV


@dataclass(frozen=True)
class EnergyFilter:
    """The function f and the frozen window that goes with it. Energies are in Ha on the source's scale."""

    fall: Window
    frozen: Window

    def __call__(self, energies: Real) -> Real:
        """The values of f, which are 1 below its fall."""
        share = np.clip((energies - self.fall[0]) / (self.fall[1] - self.fall[0]), 0, 1)
        return np.exp(-FALL * np.sin(np.pi / 2 * share) ** 2)


def energy_filter(
    channels: list[MeshStates], exact_states: int, fermi_level: float, frozen: Window | None
) -> EnergyFilter:
    """The filter for all spin channels, whose first `exact_states` are bands and whose states hold the orbitals.

    Without a `frozen` window it chooses one. All energies are in Ha on the source's scale.
    """
    energies = np.concatenate([states.energies for states in channels])
    projections = np.concatenate([states.projections for states in channels])
    edge = fermi_level + band_gap(np.hstack([states.energies for states in channels]) - fermi_level)[1]
    is_foreign = trial_weights(projections, np.ones_like(energies, dtype=bool)) < FOREIGN
    is_high = energies > fermi_level
    limit = min(energies[:, exact_states - 1].min(), energies[is_foreign & is_high].min(initial=np.inf)) - CLEARANCE
    if frozen:
        edge = max(edge, min(frozen[1], limit) - FALL_BEGINS - FROZEN_SHARE * (FALL_ENDS - FALL_BEGINS))
    begin = edge + FALL_BEGINS
    end = max(min(edge + FALL_ENDS, limit), begin + CLEARANCE)
    if frozen:
        return EnergyFilter((float(begin), float(end)), frozen)
    top = min(max(begin + FROZEN_SHARE * (end - begin), edge + LEAST_FROZEN), limit)
    bottom = energies[is_foreign & ~is_high].max(initial=energies.min() - EV) + CLEARANCE
    too_many = np.sort(np.where(energies > bottom, energies, np.inf), axis=1)[:, projections.shape[2] :]
    return EnergyFilter((float(begin), float(end)), (float(bottom), float(min(top, too_many.min() - CLEARANCE))))
