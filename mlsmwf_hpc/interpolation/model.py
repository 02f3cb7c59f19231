"""The Hamiltonian and the other operators between Wannier functions, in real space."""

from dataclasses import dataclass, field, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.interpolation.orbital_amplitudes import OrbitalAmplitudes

LEAST_HOPPING = 1e-10  # Ha


@dataclass(frozen=True)
class ChannelModel:
    """The Wannier model of one spin channel: matrices ⟨0 m|O|R n⟩ (R, ..., W, W), with O(k) = Σ_R e^{ik·R} O(R)."""

    lattice: Lattice
    cells: Integer
    """The integer lattice vectors (R, 3), sorted and with every opposite, so that R = 0 is in the middle."""
    centres: Real
    """The Cartesian centres τ (W, 3) of the functions, in bohr."""
    hamiltonian: Complex
    """The block Hamiltonian (R, W, W) in Ha, whose eigenvalues are the poles."""
    weight: Complex
    """The projector (R, W, W) on the physical component. Its expectation value is the spectral weight."""
    first_moment: Complex
    """M1 − energy zero (R, W, W) in Ha, on the physical component."""
    polarization: Complex
    """The projector on ↑ minus that on ↓ (R, W, W), on the physical component. It is zero without spin."""
    position: Complex
    """The position measured from the centres, r − τ (R, 3, W, W), in bohr, over all components."""
    operators: dict[str, Complex]
    """`velocity` (Ha·bohr), `pauli` and `torque` (Ha), as far as the source has them.

    Each is Cartesian, (R, 3, W, W), and acts on the physical component.
    """
    amplitudes: OrbitalAmplitudes | None = field(default=None, kw_only=True)
    """Where the trial orbitals lie among the functions. None if the first functions are those orbitals."""

    @property
    def physical_weights(self) -> Real:
        """The share (W,) of each function that lies in the physical component."""
        return self.weight[~self.cells.any(axis=1)][0].diagonal().real

    @property
    def dispersive_axes(self) -> Mask:
        """Along which lattice vectors (3,) a chain of hoppings leads from a function to its image in another cell.

        A layer that lies across the boundary of its cell has hoppings to the next cell, but no such chain.
        """
        hops = np.abs(self.hamiltonian) > LEAST_HOPPING
        hops |= hops[::-1].swapaxes(1, 2)
        direct = self.cells[np.einsum("rnn->rn", hops).any(axis=1)].any(axis=0)
        if np.array_equal(direct, self.cells[hops.any(axis=(1, 2))].any(axis=0)):
            return direct
        # The least Σ (R + x_n − x_m)² over all hoppings is zero if moving the functions by x brings them into one cell.
        links, pull = hops.sum(axis=0), hops.sum(axis=1).T @ self.cells
        moves = np.linalg.lstsq(np.diag(links.sum(axis=0)) - links, -pull)[0]
        return hops.sum(axis=(1, 2)) @ self.cells**2 + 2 * np.sum(moves * pull, axis=0) > 1e-4

    def on_orbitals(self, matrix: Complex) -> Complex:
        """The operator (R, W, W) on the physical component that a matrix (trial, trial) is between the orbitals."""
        if self.amplitudes is None:
            return self._padded(np.where(np.reshape(self.cells.any(axis=1), (-1, 1, 1)), 0j, matrix))
        return self._padded(self.amplitudes.in_real_space(matrix, self.cells))

    def polarization_within(self, projector: Complex) -> Complex:
        """The polarization (R, W, W) of the part of a state that a projector (trial, trial) on some orbitals keeps."""
        if self.amplitudes is None:
            size = len(projector)
            return self._padded(projector @ self.polarization[:, :size, :size] @ projector)
        return self.on_orbitals(projector @ self.amplitudes.between_orbitals(self.polarization, self.cells) @ projector)

    def with_auxiliaries(self, centres: Real) -> "ChannelModel":
        """The model with further functions at centres (n, 3) in bohr, on which all its operators are zero."""
        enlarged = replace(self, centres=np.vstack([self.centres, centres]))
        padded = enlarged._padded
        return replace(
            enlarged,
            hamiltonian=padded(self.hamiltonian),
            weight=padded(self.weight),
            first_moment=padded(self.first_moment),
            polarization=padded(self.polarization),
            position=padded(self.position),
            operators={name: padded(operator) for name, operator in self.operators.items()},
        )

    def whole_position(self) -> Complex:
        """The position operator r (R, 3, W, W) in bohr, with the centres on its diagonal at R = 0."""
        position, diagonal = self.position.copy(), np.arange(len(self.centres))
        position[len(position) // 2, :, diagonal, diagonal] += self.centres
        return position

    def separations(self) -> Real:
        """The Cartesian vectors R + τ_n − τ_m (R, 3, W, W) from function m to function n in cell R, in bohr."""
        return separations(self.lattice, self.cells, self.centres)

    def gradient(self, operator: Complex) -> Complex:
        """The Fourier coefficients (R, 3, W, W) of ∂O/∂k for an operator O (R, W, W), in its unit times bohr.

        They are i (R + τ_n − τ_m) O(R): the phases are taken at the centres.
        """
        return 1j * self.separations() * operator[:, None]

    def position_curl(self) -> Complex:
        """The Fourier coefficients (R, 3, W, W), in bohr², of the curl ∇_k × A of the functions' Berry connection."""
        return 1j * np.cross(self.separations(), self.position, axis=1)

    def _padded(self, operator: Complex) -> Complex:
        """With zeros for the auxiliary functions that a self-energy has added."""
        added = (0, len(self.centres) - operator.shape[-1])
        return np.pad(operator.astype(complex, copy=False), [(0, 0)] * (operator.ndim - 2) + [added, added])


@dataclass(frozen=True)
class StoredModel:
    """What any model.h5 holds: the model of each spin channel, and the Fermi level in Ha if it is known."""

    channels: list[ChannelModel]
    fermi_level: float | None


def separations(lattice: Lattice, cells: Integer, centres: Real) -> Real:
    """The Cartesian vectors R + τ_n − τ_m (R, 3, W, W) in bohr, for integer cells (R, 3) and centres (W, 3) in bohr."""
    return (cells @ lattice.vectors)[..., None, None] + centres.T[:, None, :] - centres.T[:, :, None]
