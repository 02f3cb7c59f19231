"""The velocity operator of a Wannier model, in its three forms."""

from typing import Literal

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.interpolation.model import ChannelModel

Velocity = Literal["first_moment", "direct", "berry"]
"""The gradient of the first moment, the source's ∂M1/∂k interpolated directly, or ∂H/∂k with the Berry connection."""


def velocity_operators(model: ChannelModel, form: Velocity) -> list[Complex]:
    """The real-space operators, each (R, 3, W, W), from which the velocity of this form is interpolated.

    The first is a velocity in Ha·bohr. For `berry` it is ∂H/∂k, and the position r − τ in bohr follows it.
    """
    if form == "berry":
        return [model.gradient(model.hamiltonian), model.position]
    return [model.operators["velocity"] if form == "direct" else model.gradient(model.first_moment)]


def between_bands(energies: Real, elements: Complex) -> Complex:
    """The velocity v (k, 3, n, m) between bands of the energies (k, band), in Ha·bohr.

    `elements` (k, 3 or 6, n, m) are the matrices of the `velocity_operators` between the bands. If the connection A is
    among them, v = ∂H/∂k + i (E_n − E_m) A.
    """
    if elements.shape[1] == 3:
        return elements
    return elements[:, :3] + 1j * (energies[:, None, :, None] - energies[:, None, None, :]) * elements[:, 3:]
