"""The intrinsic spin Hall conductivity, with the spin current {σ, v}/4 taken within the model's bands."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real, Window, dagger
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.integrand import FilledSum
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem, inverse_gaps
from mlsmwf_hpc.interpolation.velocity import Velocity, between_bands, velocity_operators


@dataclass(frozen=True)
class SpinHallConductivity(FilledSum):
    """σ^s_ab = −(1/V) ⟨Σ_nm (f_n − f_m) Im(j^s_a,nm v_b,mn) / (E_n − E_m)²⟩_k, in (ħ/e) e²/ħ per bohr.

    The components run over the spin s, the current a and the field b.
    """

    velocity: Velocity
    volume: float
    band_distinctness: Real | float = 1.0
    """The weight (n, m) of each pair of bands.

    Two bands that stay close contribute as much as two that are far apart: the Rashba gas has e/8π at any coupling.
    So a Kramers pair that noise has split must be left out as a whole, and not only where its gap is small.
    """

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.shifts), 27

    def operators(self, model: ChannelModel) -> Operators:
        return Operators(transformed=[model.operators["pauli"], *velocity_operators(model, self.velocity)])

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        return symmetry.projector(lattice, "app", is_time_odd=False)

    def terms(self, bands: Eigensystem, window: Window) -> Real:
        (points, size), velocity = bands.energies.shape, between_bands(bands.energies, bands.elements[:, 3:])
        products = (bands.elements[:, :3, None] @ velocity[:, None]).reshape(points, 9, size, size)
        currents = (products + dagger(products)) / 4
        squares = self.band_distinctness * inverse_gaps(bands.energies, window, self.threshold) ** 2
        fields = velocity.conj() * (squares + squares.swapaxes(1, 2))[:, None]
        return (currents.swapaxes(1, 2) @ np.moveaxis(fields, 1, 3)).imag.reshape(points, size, 27) * (-2 / self.volume)
