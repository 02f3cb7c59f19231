"""The Hamiltonian and the other operators between Wannier functions, in real space."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, Real
from mlsmwf_hpc.crystal.lattice import Lattice

LEAST_HOPPING = 1e-10  # Ha


@dataclass(frozen=True)
class ChannelModel:
    """Matrices ⟨0 m|O|R n⟩ (R, ..., W, W) of one spin channel, so that O(k) = Σ_R e^{ik·R} O(R)."""

    lattice: Lattice
    cells: Integer
    """(R, 3), sorted and with every opposite, so that R = 0 is in the middle."""
    centres: Real
    """τ (W, 3), Cartesian, in bohr."""
    hamiltonian: Complex
    weight: Complex
    """The projector on the physical component."""
    first_moment: Complex
    """M1 − energy zero, on the physical component."""
    polarization: Complex
    position: Complex
    """r − τ (R, 3, W, W), over all components."""
    operators: dict[str, Complex]
    """Those of `velocity`, `pauli` and `torque` that the source has: (R, 3, W, W), on the physical component."""

    @property
    def physical_weights(self) -> Real:
        """The share (W,) of each function that lies in the physical component."""
        return self.weight[~self.cells.any(axis=1)][0].diagonal().real

    @property
    def dispersive_axes(self) -> Mask:
        """(3,): along which some chain of hoppings leads from a function to its image in another cell.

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

    def whole_position(self) -> Complex:
        """r (R, 3, W, W)."""
        position, diagonal = self.position.copy(), np.arange(len(self.centres))
        position[len(position) // 2, :, diagonal, diagonal] += self.centres
        return position

    def separations(self) -> Real:
        return separations(self.lattice, self.cells, self.centres)

    def gradient(self, operator: Complex) -> Complex:
        """∂O/∂k (R, 3, W, W), with the phases taken at the centres."""
        return 1j * self.separations() * operator[:, None]

    def position_curl(self) -> Complex:
        """∇_k × A (R, 3, W, W)."""
        return 1j * np.cross(self.separations(), self.position, axis=1)


@dataclass(frozen=True)
class StoredModel:
    """What model.h5 holds."""

    channels: list[ChannelModel]
    fermi_level: float | None


def separations(lattice: Lattice, cells: Integer, centres: Real) -> Real:
    """R + τ_n − τ_m (R, 3, W, W)."""
    return (cells @ lattice.vectors)[..., None, None] + centres.T[:, None, :] - centres.T[:, :, None]
