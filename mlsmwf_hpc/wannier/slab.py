"""Replicas for slabs, wires and molecules, whose mesh has one k-point across their vacuum."""

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.replicas import Replicas, find_replicas
from mlsmwf_hpc.units import ANGSTROM
from mlsmwf_hpc.wannier.guides import unwrapped

# No bond is so long, so a gap of this width between planes of centres is empty space.
VACUUM = 6 * ANGSTROM
# A centre this close to a cut counts as above it, so that rounding does not choose its side.
ON_CUT = 1e-3

Cuts = tuple[float | None, ...]
"""For each lattice vector, the fractional height of the middle of a vacuum, or None if there is none."""


def replicas_within_slab(
    lattice: Lattice, mesh: Mesh, centres: Real, tolerance: float, cuts: Cuts | None = None
) -> Replicas:
    """The nearest replicas for Cartesian centres (W, 3), except that none lies across a vacuum with one k-point.

    The faces of a thick slab are nearer to each other through the vacuum, and would make the bands disperse there.
    A vacuum shows as a gap between the centres, or is known from its `cuts`, as it must be if functions lie in it.
    """
    fractional = centres @ np.linalg.inv(lattice.vectors)
    together = np.column_stack([unwrapped(along) for along in fractional.T])
    gaps = 2 * np.pi / np.linalg.norm(lattice.reciprocal, axis=1) * (1 - np.ptp(together, axis=0))
    has_vacuum = np.equal(mesh.shape, 1) & (gaps > VACUUM)
    for axis, cut in enumerate(cuts or ()):
        if cut is not None and mesh.shape[axis] == 1:
            has_vacuum[axis], together[:, axis] = True, (fractional[:, axis] - cut + ON_CUT) % 1 + cut - ON_CUT
    moves = np.rint(together - fractional).astype(int) * has_vacuum
    n1, n2, n3 = np.where(has_vacuum, 4, 1).tolist()
    replicas = find_replicas(lattice.supercell((n1, n2, n3)), mesh, centres + moves @ lattice.vectors, tolerance)
    return _moved_back(replicas, moves) if moves.any() else replicas


def _moved_back(replicas: Replicas, moves: Integer) -> Replicas:
    """The same replicas for the centres as they were before they were moved by lattice vectors (W, 3)."""
    differences = moves - moves[:, None]
    steps = np.unique(differences.reshape(-1, 3), axis=0)
    cells, rows = np.unique((steps[:, None] + replicas.cells).reshape(-1, 3), axis=0, return_inverse=True)
    shares = np.zeros((len(cells), *replicas.shares.shape[1:]))
    for step, places in zip(steps, rows.reshape(len(steps), -1), strict=True):
        shares[places] += replicas.shares * np.all(differences == step, axis=2)
    is_used = shares.any(axis=(1, 2))
    return Replicas(cells[is_used], shares[is_used])
