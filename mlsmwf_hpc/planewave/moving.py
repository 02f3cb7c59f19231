"""Plane-wave states under a symmetry operation."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.symmetry import Operation


def moved_states(
    millers: Integer, states: Complex, operation: Operation, spin_turn: Complex, start: Real, end: Real
) -> tuple[Integer, Complex]:
    """The waves and the coefficients (state, component, G) of g ψ, where g takes the k-point `start` to `end`."""
    sign = -1 if operation.reverses_time else 1
    waves = sign * (millers + start) @ np.linalg.inv(operation.rotation)
    turned = spin_turn @ (states.conj() if operation.reverses_time else states)
    turned *= np.exp(-2j * np.pi * waves @ operation.translation)
    return np.rint(waves - end).astype(int), turned
