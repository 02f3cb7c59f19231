"""The ranges of energy in which a source has states that its Wannier model lacks."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Mask, Real, Window, dagger
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.states import MeshStates

# A state is held if most of it lies in the model's states that are this close in energy.
SAME_ENERGY = 0.1 * EV
# Poles with less spectral weight are not missed.
FAINT = 0.05


def lacking_states(states: MeshStates, gauge: Complex) -> Mask:
    """The states (k, state) that the subspace of a gauge (k, state, function) does not reproduce."""
    levels, mixtures = np.linalg.eigh(dagger(gauge) @ (states.energies[..., None] * gauge))
    is_close = np.abs(states.energies[..., None] - levels[:, None]) < SAME_ENERGY
    return (np.sum(np.abs(gauge @ mixtures) ** 2 * is_close, axis=2) < 0.5) & (states.weights > FAINT)


def lacking_ranges(energies: Real, lacking: Mask, frozen: Window | None) -> Real:
    """The lowest and highest energy (range, 2) of each band's lacking states, on either side of the frozen window."""
    is_below = energies < (frozen[0] if frozen else -np.inf)
    sides = [
        band[side]
        for mask in (lacking & is_below, lacking & ~is_below)
        for band, side in zip(energies.T, mask.T, strict=True)
    ]
    return np.reshape([(side.min(), side.max()) for side in sides if len(side)], (-1, 2))


def complete_range(lacking: Real, level: float) -> Window:
    """The widest window around a level that meets none of the ranges (range, 2). It is empty if the level is in one."""
    lower = np.minimum(lacking[lacking[:, 0] <= level, 1], level).max(initial=-np.inf)
    upper = np.maximum(lacking[lacking[:, 1] >= level, 0], level).min(initial=np.inf)
    return float(lower), float(upper)
