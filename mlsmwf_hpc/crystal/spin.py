"""How spin enters a calculation, and the operators that act on spin: σ, rotations, time reversal and the torque."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from mlsmwf_hpc.arrays import Complex, Real, from_spectrum, in_basis

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
"""The Pauli matrices σ_x, σ_y, σ_z (3, 2, 2) in the basis of the eigenstates of σ_z, +1 first."""
TIME_REVERSAL = np.array([[0, -1], [1, 0]])
"""The matrix −i σ_y. Time reversal of a spinor is complex conjugation, followed by this matrix."""


@dataclass(frozen=True)
class Spin:
    """The treatment of spin: none, two collinear channels, or spinors.

    Spin 0, or ↑, is the spin whose magnetic moment lies along the axis. The spin itself points against the axis.
    """

    densities: int
    """The number of spin densities: 1 without spin, else 2."""
    spinor_axis: Real | None = None
    """With spinors, the Cartesian unit vector of the magnetic moment."""

    @property
    def components(self) -> int:
        """The number of spin components of one wavefunction: 2 for spinors, else 1."""
        return 1 if self.spinor_axis is None else 2

    @property
    def channels(self) -> int:
        """The number of independent eigenvalue problems at each k: 2 for collinear spins, else 1."""
        return self.densities // self.components

    @property
    def spin_factor(self) -> int:
        """The number of electrons in a full state of weight one: 2 without spin, else 1."""
        return 2 // self.densities

    def densities_of(self, channel: int) -> slice:
        """The spin densities, or potentials, that go with the components of a channel."""
        return slice(channel, channel + self.components)

    def signs_of(self, channel: int) -> Real:
        """The sign (component,) of each component of a channel's states: +1 for ↑, −1 for ↓, 0 without spin."""
        return np.array([1.0, -1.0] if self.densities == 2 else [0.0])[self.densities_of(channel)]

    def turn(self, axial: Real, reverses_time: bool) -> Complex:
        """The matrix (component, component) by which a symmetry operation mixes the components of a wavefunction.

        `axial` (3, 3) is the operation's proper Cartesian rotation. With time reversal, conjugate the wavefunction
        first.
        """
        if self.components == 1:
            return np.eye(1)
        turn = rotation_operator(Rotation.from_matrix(axial).as_rotvec(), self.pauli_matrices() / 2)
        return turn @ TIME_REVERSAL if reverses_time else turn

    def pauli_matrices(self) -> Complex:
        """The Cartesian Pauli matrices σ (3, 2, 2) in the basis ↑, ↓ of the axis. Only spinors have them."""
        assert self.spinor_axis is not None
        return in_basis(PAULI, spin_frame(self.spinor_axis))


def spin_frame(axis: Real) -> Complex:
    """The spinors ↑ and ↓ of a Cartesian axis (3,) as columns (2, 2): the eigenstates −1 and +1 of σ along it."""
    return np.linalg.eigh(np.tensordot(axis, PAULI, axes=1))[1]


def on_all_orbitals(matrices: Complex, size: int) -> Complex:
    """Spin matrices (..., 2, 2) as matrices (..., size, size) between orbitals whose spin runs fastest."""
    return np.kron(np.eye(size // 2), matrices)


def torque_operator(spin_orbit: Complex, pauli: Complex) -> Complex:
    """The torque −(i/2) [H_SOI, σ] (..., 3, N, N): the derivative of H_SOI as the magnetisation turns.

    The spin-orbit coupling H_SOI (..., N, N) is between orbitals whose spin runs fastest, and `pauli` (3, 2, 2) is σ
    between their two spins. The torque has the unit of H_SOI.
    """
    spin, coupling = on_all_orbitals(pauli, spin_orbit.shape[-1]), spin_orbit[..., None, :, :]
    return -0.5j * (coupling @ spin - spin @ coupling)


def rotation_operator(angles: Real, generators: Complex) -> Complex:
    """The rotation e^{−i θ·J} (n, n) for a rotation vector θ (3,) in radians and angular momenta J (3, n, n) in ħ."""
    values, vectors = np.linalg.eigh(np.tensordot(angles, generators, axes=1))
    return from_spectrum(np.exp(-1j * values), vectors)
