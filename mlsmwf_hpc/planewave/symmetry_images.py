"""Plane-wave states under a symmetry operation."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.symmetry import Operation


def moved_states(
    millers: Integer, states: Complex, operation: Operation, spin_turn: Complex, start: Real, end: Real
) -> tuple[Integer, Complex]:
    """The image g ψ of plane-wave states under a symmetry operation g that takes the k-point `start` to `end`.

    Takes and returns the integer coordinates (G, 3) of the waves and the coefficients (state, component, G). The
    k-points (3,) are fractional, and `spin_turn` (component, component) is the action of g on the spin.
    """
    sign = -1 if operation.reverses_time else 1
    waves = sign * (millers + start) @ np.linalg.inv(operation.rotation)
    turned = spin_turn @ (states.conj() if operation.reverses_time else states)
    turned *= np.exp(-2j * np.pi * waves @ operation.translation)
    return np.rint(waves - end).astype(int), turned
