"""How spin enters a calculation."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from mlsmwf_hpc.arrays import Complex, Real, from_spectrum, in_basis

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# It acts after complex conjugation.
TIME_REVERSAL = np.array([[0, -1], [1, 0]])


@dataclass(frozen=True)
class Spin:
    """Spin 0, or ↑, is the spin whose moment lies along the axis. It points against the axis."""

    densities: int
    """1 without spin, else 2."""
    spinor_axis: Real | None = None
    """With spinors, the Cartesian unit vector of the magnetic moment."""

    @property
    def components(self) -> int:
        """Spin components of one wavefunction."""
        return 1 if self.spinor_axis is None else 2

    @property
    def channels(self) -> int:
        """Independent eigenvalue problems at each k."""
        return self.densities // self.components

    @property
    def degeneracy(self) -> int:
        """Electrons in a full state of weight one."""
        return 2 // self.densities

    def densities_of(self, channel: int) -> slice:
        """The spin densities, or potentials, that go with the components of a channel."""
        return slice(channel, channel + self.components)

    def signs_of(self, channel: int) -> Real:
        """+1 for an ↑ component, −1 for a ↓ component, 0 without spin."""
        return np.array([1.0, -1.0] if self.densities == 2 else [0.0])[self.densities_of(channel)]

    def turn(self, axial: Real, reverses_time: bool) -> Complex:
        """How the components of a wavefunction mix under a proper rotation (3, 3), after any conjugation."""
        if self.components == 1:
            return np.eye(1)
        turn = rotation_operator(Rotation.from_matrix(axial).as_rotvec(), self.pauli_matrices() / 2)
        return turn @ TIME_REVERSAL if reverses_time else turn

    def pauli_matrices(self) -> Complex:
        """Cartesian σ (3, 2, 2) in the basis ↑, ↓."""
        assert self.spinor_axis is not None
        return in_basis(PAULI, spin_frame(self.spinor_axis))


def spin_frame(axis: Real) -> Complex:
    """The spinors ↑ and ↓ of a Cartesian axis, as columns (2, 2)."""
    return np.linalg.eigh(np.tensordot(axis, PAULI, axes=1))[1]


def on_all_orbitals(matrices: Complex, size: int) -> Complex:
    """Spin matrices (..., 2, 2) as matrices (..., size, size) between orbitals whose spin runs fastest."""
    return np.kron(np.eye(size // 2), matrices)


def torque_operator(spin_orbit: Complex, pauli: Complex) -> Complex:
    """−(i/2) [H_SOI, σ] (..., 3, N, N) of H_SOI (..., N, N): its derivative as the magnetisation turns."""
    spin, coupling = on_all_orbitals(pauli, spin_orbit.shape[-1]), spin_orbit[..., None, :, :]
    return -0.5j * (coupling @ spin - spin @ coupling)


def rotation_operator(angles: Real, generators: Complex) -> Complex:
    """e^{−i θ·J} for a rotation vector θ and generators (3, n, n)."""
    values, vectors = np.linalg.eigh(np.tensordot(angles, generators, axes=1))
    return from_spectrum(np.exp(-1j * values), vectors)
