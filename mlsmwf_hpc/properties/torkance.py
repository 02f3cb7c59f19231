"""The spin-orbit torkance at a constant broadening: Freimuth, Blügel and Mokrousov, Phys. Rev. B 90, 174423 (2014)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from mlsmwf_hpc.arrays import Complex, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem
from mlsmwf_hpc.interpolation.velocity import Velocity, between_bands, velocity_operators

# The terms in 1/Δ cancel as two bands meet. Below this many broadenings, only their rounding would be left.
CANCELLED = 1e-7


@dataclass(frozen=True)
class Torkance(Integrand):
    """t_ij of the torque T_i = t_ij E_j on the moment of a cell, in e·bohr: the even part, then the odd part."""

    broadening: float
    velocity: Velocity

    @property
    def shape(self) -> tuple[int, int]:
        return 1, 18

    def operators(self, model: ChannelModel) -> Operators:
        spin_and_torque = [model.operators["pauli"], model.operators["torque"]]
        return Operators(transformed=[*spin_and_torque, *velocity_operators(model, self.velocity)])

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        return block_diag(*(symmetry.projector(lattice, "ap", is_time_odd) for is_time_odd in (False, True)))

    def terms(self, bands: Eigensystem, window: Window) -> Complex:
        """𝒯_nm and v_mn as (k, 2, 3, n·m).

        The moment feels the exchange torque: all that turns the spin, less the spin-orbit torque. The two have equal
        expectation values, but differ between bands.
        """
        spin, spin_orbit, rest = np.split(bands.elements, [3, 6], axis=1)
        exchange = spin_orbit + 0.5j * (bands.energies[:, None, :, None] - bands.energies[:, None, None, :]) * spin
        return np.stack([exchange, between_bands(bands.energies, rest).conj()], axis=1).reshape(len(spin), 2, 3, -1)

    def integrand(self, energies: Real, terms: Complex, level: float) -> Real:
        width, first, second = self.broadening, energies[:, :, None] - level, energies[:, None, :] - level
        of_first, of_second, gaps = width / (first**2 + width**2), width / (second**2 + width**2), second - first
        inverse = 1 / np.where(np.abs(gaps) > CANCELLED * width, gaps, np.inf)
        # π (f_n − f_m) of broadened states, in a form that keeps its digits where they are close.
        angles = np.arctan2(width * gaps, width**2 + first * second)
        odd = of_first * of_second
        even = gaps * odd / (2 * width) - inverse * (of_first + of_second) / 2 + inverse**2 * angles
        torques, velocities = terms[:, 0], terms[:, 1].swapaxes(1, 2)
        even_sum, odd_sum = (torques * factor.reshape(len(energies), 1, -1) @ velocities for factor in (even, odd))
        return np.concatenate([even_sum.imag, odd_sum.real], axis=1).reshape(-1, 18) / np.pi
