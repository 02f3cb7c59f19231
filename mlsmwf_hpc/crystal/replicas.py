"""Minimal-distance replicas: the lattice vectors on which each matrix element is placed."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh

# Any split between replicas is exact on the mesh. A generous tolerance keeps noise in the centres
# from breaking ties that symmetry demands.
TIE_TOLERANCE = 0.02  # bohr


@dataclass(frozen=True)
class Replicas:
    cells: Integer
    """(R, 3), lattice vectors."""
    shares: Real
    """(R, m, n). Over the vectors that are equal modulo the supercell, the shares sum to one."""


def find_replicas(lattice: Lattice, mesh: Mesh, centres: Real, tolerance: float = TIE_TOLERANCE) -> Replicas:
    """For every pair of Cartesian centres (n, 3), the R that minimise |R + τ_n − τ_m| modulo the supercell."""
    supercell = lattice.supercell(mesh.shape)
    home = mesh.addresses()
    fractional = centres @ np.linalg.inv(lattice.vectors)
    count = len(centres)
    # Functions on one site share their separations, so each distinct one is solved once.
    decimals = 5 if tolerance >= TIE_TOLERANCE else 9
    separations = np.round(fractional[None, :] - fractional[:, None], decimals).reshape(-1, 3) + 0.0
    distinct, kind_of_pair = np.unique(separations, axis=0, return_inverse=True)

    found = []
    for separation in distinct:
        candidates = home[:, None] + supercell.images_near_origin((home + separation) / mesh.shape) * mesh.shape
        distances = np.linalg.norm((candidates + separation) @ lattice.vectors, axis=-1)
        nearest = distances <= distances.min(axis=1, keepdims=True) + tolerance
        found.append((candidates[nearest], (nearest / nearest.sum(axis=1, keepdims=True))[nearest]))

    cells, rows = np.unique(np.concatenate([vectors for vectors, _ in found]), axis=0, return_inverse=True)
    kinds = np.repeat(np.arange(len(found)), [len(share) for _, share in found])
    shares = np.zeros((len(cells), len(found)))
    shares[rows.ravel(), kinds] = np.concatenate([share for _, share in found])
    return Replicas(cells, shares[:, kind_of_pair.ravel()].reshape(-1, count, count))
