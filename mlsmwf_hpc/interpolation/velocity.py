"""The three forms of the velocity."""

from typing import Literal

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.interpolation.model import ChannelModel

Velocity = Literal["first_moment", "direct", "berry"]


def velocity_operators(model: ChannelModel, form: Velocity) -> list[Complex]:
    """(R, 3, W, W) each. `berry` has the position beside ∂H/∂k."""
    if form == "berry":
        return [model.gradient(model.hamiltonian), model.position]
    return [model.operators["velocity"] if form == "direct" else model.gradient(model.first_moment)]


def between_bands(energies: Real, elements: Complex) -> Complex:
    """v (k, 3, n, m) from the elements (k, 3 or 6, n, m) of those operators."""
    if elements.shape[1] == 3:
        return elements
    return elements[:, :3] + 1j * (energies[:, None, :, None] - energies[:, None, None, :]) * elements[:, 3:]
