"""Operators between the Wannier functions in real space."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger, in_basis
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.replicas import Replicas, find_replicas
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.wannier.localise import rotated_overlaps
from mlsmwf_hpc.wannier.states import MeshStates


@dataclass(frozen=True)
class Model:
    """Matrices ⟨0 m|O|R n⟩ (R, ..., W, W) of one spin channel, so that O(k) = Σ_R e^{ik·R} O(R)."""

    lattice: Lattice
    cells: Integer
    """(R, 3)."""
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

    def separations(self) -> Real:
        return separations(self.lattice, self.cells, self.centres)

    def gradient(self, operator: Complex) -> Complex:
        """∂O/∂k (R, 3, W, W), with the phases taken at the centres."""
        return 1j * self.separations() * operator[:, None]

    def position_curl(self) -> Complex:
        """∇_k × A (R, 3, W, W)."""
        return 1j * np.cross(self.separations(), self.position, axis=1)


def separations(lattice: Lattice, cells: Integer, centres: Real) -> Real:
    """R + τ_n − τ_m (R, 3, W, W)."""
    return (cells @ lattice.vectors)[..., None, None] + centres.T[:, None, :] - centres.T[:, :, None]


def build_model(lattice: Lattice, stencil: Stencil, states: MeshStates, gauge: Complex, centres: Real) -> Model:
    """The model in a gauge (k, S, W) whose functions have these centres."""
    mesh = stencil.mesh
    replicas = find_replicas(lattice, mesh, centres)
    physical = states.physical @ gauge

    def in_real_space(matrices: Complex) -> Complex:
        return _to_real_space(matrices, mesh, replicas)

    operators = {
        name: np.stack([in_real_space(in_basis(operator[:, x], physical)) for x in range(3)], axis=1)
        for name, operator in states.operators.items()
    }
    position = _position(lattice, stencil, rotated_overlaps(states.overlaps, stencil, gauge), replicas, centres)
    position += operators.pop("position", 0)
    return Model(
        lattice=lattice,
        cells=replicas.cells,
        centres=centres,
        hamiltonian=in_real_space(dagger(gauge) @ (states.energies[..., None] * gauge)),
        weight=in_real_space(dagger(physical) @ physical),
        first_moment=in_real_space(in_basis(states.first_moment, physical)),
        polarization=in_real_space(in_basis(states.polarization, physical)),
        position=position,
        operators=operators,
    )


def _to_real_space(matrices: Complex, mesh: Mesh, replicas: Replicas) -> Complex:
    periodic = fft.fftn(matrices.reshape(*mesh.shape, *matrices.shape[1:]), axes=(0, 1, 2), norm="forward")
    return periodic.reshape(matrices.shape)[mesh.index(replicas.cells)] * replicas.shares


def _position(lattice: Lattice, stencil: Stencil, overlaps: Complex, replicas: Replicas, centres: Real) -> Complex:
    """Finite differences about the midpoint of each pair of functions, so that the origin drops out.

    The overlaps give ⟨0m|e^{−ib·r}|Rn⟩, and r − r̄ ≈ Σ_b w_b b sin(b·(r − r̄)) near the midpoint r̄.
    """
    position = np.zeros((len(replicas.cells), 3, len(centres), len(centres)), dtype=complex)
    for b, (vector, weight) in enumerate(zip(stencil.vectors, stencil.weights, strict=True)):
        at_centres = np.exp(0.5j * centres @ vector)
        at_cells = np.exp(-0.5j * replicas.cells @ lattice.vectors @ vector)
        phases = at_cells[:, None, None] * np.outer(at_centres, at_centres)
        forward = 1j * weight * phases * _to_real_space(overlaps[:, b], stencil.mesh, replicas)
        # The cells are sorted and symmetric, so reversing them takes R to −R.
        position += vector[:, None, None] * (forward + dagger(forward[::-1]))[:, None] / 2
    diagonal = np.arange(len(centres))
    position[len(position) // 2, :, diagonal, diagonal] = 0  # The centres are the better estimate of ⟨r⟩.
    return position
