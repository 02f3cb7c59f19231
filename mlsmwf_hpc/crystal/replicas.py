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
    """The lattice vectors R over which the Fourier transform of each element ⟨0 m|O|R n⟩ is spread."""

    cells: Integer
    """The integer coordinates (R, 3) of the lattice vectors, sorted."""
    shares: Real
    """The share (R, m, n) of an element on each vector. Over vectors equal modulo the supercell they sum to one."""


def find_replicas(lattice: Lattice, mesh: Mesh, centres: Real, tolerance: float = TIE_TOLERANCE) -> Replicas:
    """For every pair of centres τ, the R that minimise |R + τ_n − τ_m| modulo the supercell of the mesh.

    The centres (W, 3) are Cartesian, in bohr. Vectors that tie to within `tolerance`, in bohr, get equal shares.
    """
    supercell = lattice.supercell(mesh.shape)
    home = mesh.addresses()
    fractional = centres @ np.linalg.inv(lattice.vectors)
    count = len(centres)
    # Functions on one site share their separations, so each distinct one is solved once.
    decimals = 5 if tolerance >= TIE_TOLERANCE else 9
    separations = np.round(fractional[None, :] - fractional[:, None], decimals).reshape(-1, 3) + 0.0
    distinct, separation_of_pair = np.unique(separations, axis=0, return_inverse=True)

    found = []
    for separation in distinct:
        candidates = home[:, None] + supercell.images_near_origin((home + separation) / mesh.shape) * mesh.shape
        distances = np.linalg.norm((candidates + separation) @ lattice.vectors, axis=-1)
        nearest = distances <= distances.min(axis=1, keepdims=True) + tolerance
        found.append((candidates[nearest], (nearest / nearest.sum(axis=1, keepdims=True))[nearest]))

    cells, rows = np.unique(np.concatenate([vectors for vectors, _ in found]), axis=0, return_inverse=True)
    columns = np.repeat(np.arange(len(found)), [len(share) for _, share in found])
    shares = np.zeros((len(cells), len(found)))
    shares[rows.ravel(), columns] = np.concatenate([share for _, share in found])
    return Replicas(cells, shares[:, separation_of_pair.ravel()].reshape(-1, count, count))
