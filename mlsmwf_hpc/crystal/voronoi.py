"""The zone cut into the Wigner-Seitz cells of a mesh.

Unlike parallelepipeds, these turn into each other under symmetry. So the cells of the wedge stand exactly for the
rest, however finely each is sampled.
"""

from itertools import product

import numpy as np
from scipy.spatial import HalfspaceIntersection

from mlsmwf_hpc.arrays import Integer, Mask, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry

ON_FACE = 1e-9


def even_wedge(lattice: Lattice, symmetry: Symmetry, axes: Mask, count: float) -> Wedge:
    """The wedge of a mesh of about `count` points in all, evenly spaced unless that costs symmetry.

    Only the `axes` (3,) are divided. The mesh has one point along the others.
    """

    def mesh(proportions: Real) -> Mesh:
        scale = (count / proportions[axes].prod()) ** (1 / max(axes.sum(), 1))
        n1, n2, n3 = np.where(axes, np.maximum(np.rint(scale * proportions), 2), 1).astype(int).tolist()
        return Mesh((n1, n2, n3))

    choices = (np.linalg.norm(lattice.reciprocal, axis=1), np.ones(3))
    return max((Wedge(mesh(ratios), symmetry) for ratios in choices), key=lambda wedge: wedge.order)


class VoronoiCells:
    """The Wigner-Seitz cells around the irreducible points of a mesh with about `count` points in the whole zone.

    The zone is divided along the `axes` (3,) only. `centres` (cell, 3) are the cells' addresses on the mesh of `wedge`,
    and `weights` (cell,) are the shares of the zone that they stand for.
    """

    def __init__(self, lattice: Lattice, symmetry: Symmetry, axes: Mask, count: int) -> None:
        self.axes, self.dimensions = axes, int(axes.sum())
        self.wedge = even_wedge(lattice, symmetry, axes, count)
        self.centres, self.weights = self.wedge.select(self.wedge.mesh.addresses())

        # Averaged, since a lattice may have its symmetry to a few digits only.
        steps = self.wedge.rotations @ (lattice.reciprocal / np.array(self.wedge.mesh.shape)[:, None])
        metric = np.mean(steps @ steps.swapaxes(1, 2), axis=0) * np.outer(axes, axes)
        metric += np.diag(~axes) * (metric.trace() or 1.0)
        combinations = np.array(list(product((-1, 0, 1), repeat=4)))
        neighbours = np.unique(combinations @ Lattice(np.linalg.cholesky(metric)).superbase, axis=0)
        neighbours = neighbours[neighbours.any(axis=1)]
        # Inside the cell, offset · face ≤ 1.
        self._faces = 2 * (neighbours @ metric).T / np.einsum("ni,ij,nj->n", neighbours, metric, neighbours)
        bounds = np.column_stack([self._faces.T, -np.ones(len(neighbours))])
        corners = HalfspaceIntersection(bounds, np.zeros(3)).intersections * axes
        self._reach = corners.max(axis=0)
        self.radius = float(np.sqrt(np.sum(corners @ metric * corners, axis=1).max()))
        """The distance of a cell's farthest corner from its centre, in 1/bohr."""

    def __len__(self) -> int:
        return len(self.centres)

    def mesh(self, division: int) -> Mesh:
        """The finer mesh that has `division` steps from one cell's centre to the next, along each divided axis."""
        n1, n2, n3 = (np.where(self.axes, division, 1) * self.wedge.mesh.shape).tolist()
        return Mesh((n1, n2, n3))

    def ranges(self, division: int) -> list[range]:
        """For each axis, the addresses that a cell spans on `mesh(division)`, counted from its centre."""
        return [range(-last, last + 1) for last in np.floor(self._reach * division + 1e-3).astype(int).tolist()]

    def shares(self, offsets: Integer, division: int) -> Real:
        """The share (n,) that a cell has in the points at `offsets` (n, 3) from its centre, on `mesh(division)`.

        It is one inside and zero outside. A point on the surface is divided equally among the cells that meet there.
        """
        heights = offsets / division @ self._faces
        return np.all(heights < 1 + ON_FACE, axis=1) / (1 + np.sum(heights > 1 - ON_FACE, axis=1))

    def contains(self, offsets: Real) -> Mask:
        """Whether points (..., 3) lie inside a cell. They are counted from its centre, in steps between centres."""
        return np.all(offsets @ self._faces < 1, axis=-1)
