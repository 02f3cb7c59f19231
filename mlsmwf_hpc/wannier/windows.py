"""Which states may enter the Wannier subspace, and which must."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Mask, Real, Window, nearest_isometry, point_text, within
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import EV

# A bound keeps this clear of the state that sets it, and of those that differ from it by rounding.
CLEARANCE = 1e-3 * EV

Windows = tuple[Window, Window | None]
"""The outer window, and the frozen one if there is one, in Ha."""


@dataclass(frozen=True)
class Selection:
    """The states that the Wannier subspace must hold, and those that it may draw on."""

    frozen: Mask
    """(k, state)."""
    free: Mask
    """(k, state): in the outer window, but not frozen."""


def shifted(window: Window, by: float) -> Window:
    """A window of energies with both bounds raised by the same amount."""
    return window[0] + by, window[1] + by


def trial_weights(projections: Complex, allowed: Mask) -> Real:
    """The share (k, state) of each allowed state that lies in the span of the projections (k, state, function)."""
    return np.sum(np.abs(nearest_isometry(projections * allowed[..., None])) ** 2, axis=2)


def select_states(energies: Real, points: Real, functions: int, outer: Window, frozen: Window | None) -> Selection:
    """The frozen and free states for so many functions. Windows that hold too few or too many raise InputError.

    Energies (k, state) and windows are in Ha from the Fermi level. The fractional `points` (k, 3) serve the messages.
    """
    allowed = within(energies, outer)
    k = allowed.sum(axis=1).argmin()
    if allowed[k].sum() < functions:
        upper = _nth_above(energies, outer[0], functions).max()
        remedy = (
            f"An upper bound of {_rounded(upper, np.ceil)} would hold enough."
            if np.isfinite(upper)
            else f"A lower bound of {_rounded(energies[:, -functions].min(), np.floor)}, with no upper bound in the "
            "way, would hold enough. So might more moments.basis_states."
        )
        raise InputError(
            f"outer_window holds {allowed[k].sum()} states at k = {point_text(points[k])}, "
            f"fewer than the {functions} functions. {remedy}"
        )
    if frozen is None:
        return Selection(np.zeros_like(allowed), allowed)

    kept = allowed & within(energies, frozen)
    k = kept.sum(axis=1).argmax()
    if kept[k].sum() > functions:
        upper = _nth_above(energies, max(frozen[0], outer[0]), functions + 1).min()
        raise InputError(
            f"frozen_window holds {kept[k].sum()} states at k = {point_text(points[k])}, more than the "
            f"{functions} functions. An upper bound of {_rounded(upper - 1e-9, np.floor)} would work."
        )
    return Selection(kept, allowed & ~kept)


def _nth_above(energies: Real, bound: float, n: int) -> Real:
    """The energy (k,) of the n-th state from `bound` upwards, infinite where there is none."""
    return np.sort(np.where(energies >= bound, energies, np.inf), axis=1)[:, n - 1]


def _rounded(energy: float, direction: np.ufunc) -> str:
    return f"{direction(100 * energy / EV) / 100:.2f} eV"
