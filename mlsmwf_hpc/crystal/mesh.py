"""Γ-centred k-point meshes and their irreducible wedges."""

from dataclasses import dataclass
from math import prod

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real, point_text
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.errors import InputError

Shape = tuple[int, int, int]
"""The number of mesh points along each reciprocal lattice vector."""

POINT_TOLERANCE = 1e-4
"""How far, in fractional coordinates, a k-point from a file may lie from its mesh point."""


@dataclass(frozen=True)
class Mesh:
    """The k-points (i1/n1, i2/n2, i3/n3), numbered with i3 running fastest. A point's address is (i1, i2, i3)."""

    shape: Shape

    def __str__(self) -> str:
        return "×".join(map(str, self.shape))

    @property
    def size(self) -> int:
        """The number of points, n1 · n2 · n3."""
        return prod(self.shape)

    @property
    def axes_by_length(self) -> tuple[int, ...]:
        """The three axes, that with the fewest points first.

        A fine mesh is walked plane by plane along the first, and in lines along the last.
        """
        return tuple(sorted(range(3), key=lambda axis: self.shape[axis]))

    def addresses(self) -> Integer:
        """The integer coordinates (size, 3) of all points, in the order of their numbers."""
        return np.indices(self.shape).reshape(3, -1).T

    def points(self) -> Real:
        """The fractional coordinates (size, 3) of all points, in [0, 1), in the order of their numbers."""
        return self.addresses() / self.shape

    def index(self, addresses: Integer) -> Integer:
        """The numbers (...) of the points with these addresses (..., 3), which are taken modulo the mesh."""
        return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(addresses, -1, 0)), self.shape, mode="wrap"))

    def places_in(self, points: Real) -> tuple[Integer, Real]:
        """Match a list (size, 3) of fractional k-points, in any order and perhaps shifted, to the mesh.

        Returns the row (size,) of each mesh point in the list, and the fractional offset (3,) of the list from the
        mesh. Raises `InputError` if a point is off the mesh or missing.
        """
        steps = points[0] * self.shape
        offset = ((steps + 0.25) % 1 - 0.25) / self.shape
        offset[np.abs(offset) < POINT_TOLERANCE] = 0
        addresses = np.rint((points - offset) % 1 * self.shape)
        if (is_off := np.abs(addresses / self.shape - (points - offset) % 1).max(axis=1) > POINT_TOLERANCE).any():
            raise InputError(f"k = {point_text(points[is_off.argmax()])} is not on the {self} mesh of the first point")
        numbers = self.index(addresses.astype(int))
        if (counts := np.bincount(numbers, minlength=self.size)).min() == 0:
            raise InputError(
                f"the point k = {point_text(self.points()[counts.argmin()] + offset)} of the {self} mesh is missing"
            )
        return np.argsort(numbers), offset


class Wedge:
    """The irreducible points of a mesh: one of each star, under the operations that map the mesh on itself."""

    def __init__(self, mesh: Mesh, symmetry: Symmetry) -> None:
        shape = np.array(mesh.shape)
        on_addresses, remainders = np.divmod(symmetry.k_rotations * shape, shape[:, None])
        self.kept = np.flatnonzero(~remainders.any(axis=(1, 2)))
        """The indices, in the given group, of the operations that map the mesh on itself."""
        self.mesh = mesh
        self.symmetry = symmetry.select(self.kept)
        self.rotations = np.unique(on_addresses[self.kept], axis=0)
        """Their distinct actions (order, 3, 3) on addresses, as `addresses @ rotation`."""

    @property
    def order(self) -> int:
        """The number of points in a general star."""
        return len(self.rotations)

    def select(self, addresses: Integer) -> tuple[Integer, Real]:
        """The irreducible points (m, 3) among the addresses (n, 3), and the share (m,) of the mesh in each one's star.

        Each point is judged alone, so a mesh can be reduced in pieces with no table of all its points.
        """
        index = self.mesh.index(addresses)
        fixed_by = np.zeros(len(addresses), dtype=int)
        for rotation in self.rotations:
            image_index = self.mesh.index(addresses @ rotation)
            fixed_by += image_index == index
            is_first = image_index >= index
            addresses, index, fixed_by = addresses[is_first], index[is_first], fixed_by[is_first]
        return addresses, self.order / fixed_by / self.mesh.size

    def points_and_weights(self) -> tuple[Real, Real]:
        """Fractional irreducible points (k, 3), Γ first, and their weights (k,), which sum to one."""
        addresses, weights = self.select(self.mesh.addresses())
        return addresses / self.mesh.shape, weights


def points_off_mesh(count: int) -> Real:
    """Fractional k-points (count, 3) that cover the zone evenly, lie on no mesh, and are the same in every run."""
    # Halton's sequence. SciPy has it too, in a module that takes half a second to import.
    bases, places = np.array([2.0, 3.0, 5.0]), np.arange(20)[:, None]
    digits = np.arange(count)[:, None, None] // bases**places % bases
    return (np.sum(digits / bases ** (places + 1), axis=1) + np.sqrt(bases) / 10) % 1
