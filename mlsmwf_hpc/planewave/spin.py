"""How spin enters a calculation."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, in_basis

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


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

    def pauli_matrices(self) -> Complex:
        """Cartesian σ (3, 2, 2) in the basis ↑, ↓."""
        assert self.spinor_axis is not None
        _, against_then_along = np.linalg.eigh(np.tensordot(self.spinor_axis, PAULI, axes=1))
        return in_basis(PAULI, against_then_along)
