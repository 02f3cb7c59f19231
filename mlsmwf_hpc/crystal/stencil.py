"""The b-vectors of the finite-difference gradient on a k-point mesh."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh


@dataclass(frozen=True)
class Stencil:
    """One vector of each pair ±b. The weight is that of the pair, so that Σ_b w_b b ⊗ b = 1."""

    mesh: Mesh
    steps: Integer
    """(b, 3), in mesh spacings."""
    vectors: Real
    """(b, 3), Cartesian, in 1/bohr."""
    weights: Real
    """(b,), in bohr²."""

    def neighbours(self) -> Integer:
        """The number (k, b) of the mesh point at k + b."""
        return self.mesh.index(self.mesh.addresses()[:, None] + self.steps)

    def wraps(self) -> Integer:
        """The reciprocal lattice vector (k, b, 3) by which k + b lies beyond its mesh point."""
        return (self.mesh.addresses()[:, None] + self.steps) // self.mesh.shape


def find_stencil(lattice: Lattice, mesh: Mesh) -> Stencil:
    """At most six pairs with positive weights, for any lattice, by Selling's decomposition.

    An obtuse superbase v of the supercell resolves the identity as Σ_{i<j} −(v_i · v_j) e_ij ⊗ e_ij, where
    e_ij is the dual vector normal to the other two. This is exact and needs no search through shells.
    """
    supercell = lattice.supercell(mesh.shape)
    base = supercell.superbase
    products = (base @ supercell.vectors) @ (base @ supercell.vectors).T
    steps, weights = [], []
    for i, j in combinations(range(4), 2):
        step = np.cross(*np.delete(base, (i, j), axis=0))
        weight = -products[i, j] / (2 * np.pi) ** 2
        if weight * np.sum((step @ supercell.reciprocal) ** 2) > 1e-10:
            # Pointing forwards keeps most neighbours on the rank that owns k.
            steps.append(step * np.sign(step[np.flatnonzero(step)[0]]))
            weights.append(weight)
    return Stencil(mesh, np.array(steps), np.array(steps) @ supercell.reciprocal, np.array(weights))
