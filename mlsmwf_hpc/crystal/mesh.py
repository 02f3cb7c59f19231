"""Γ-centred k-point meshes and their irreducible wedges."""

from dataclasses import dataclass
from math import prod

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.symmetry import Symmetry

Shape = tuple[int, int, int]


@dataclass(frozen=True)
class Mesh:
    """Points (i1/n1, i2/n2, i3/n3), numbered with i3 running fastest."""

    shape: Shape

    def __str__(self) -> str:
        return "×".join(map(str, self.shape))

    @property
    def size(self) -> int:
        return prod(self.shape)

    def addresses(self) -> Integer:
        """All triples (size, 3) of integer coordinates."""
        return np.indices(self.shape).reshape(3, -1).T

    def points(self) -> Real:
        return self.addresses() / self.shape

    def index(self, addresses: Integer) -> Integer:
        """The numbers (...) of addresses (..., 3), which may lie outside the first cell."""
        return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(addresses, -1, 0)), self.shape, mode="wrap"))


class Wedge:
    """One point of each star of a mesh, under those operations that map the mesh on itself."""

    def __init__(self, mesh: Mesh, symmetry: Symmetry) -> None:
        shape = np.array(mesh.shape)
        on_addresses, remainders = np.divmod(symmetry.k_rotations * shape, shape[:, None])
        keeps_mesh = np.flatnonzero(~remainders.any(axis=(1, 2)))
        self.mesh = mesh
        self.symmetry = symmetry.select(keeps_mesh)
        self._rotations = np.unique(on_addresses[keeps_mesh], axis=0)

    @property
    def order(self) -> int:
        """The number of points in a general star."""
        return len(self._rotations)

    def select(self, addresses: Integer) -> tuple[Integer, Real]:
        """Those of the addresses (n, 3) that stand for their star, and the star's share of the mesh.

        Each point is judged alone, so a mesh can be reduced in pieces with no table of all its points.
        """
        own_index = self.mesh.index(addresses)
        fixed_by = np.zeros(len(addresses), dtype=int)
        for rotation in self._rotations:
            image_index = self.mesh.index(addresses @ rotation)
            fixed_by += image_index == own_index
            is_first = image_index >= own_index
            addresses, own_index, fixed_by = addresses[is_first], own_index[is_first], fixed_by[is_first]
        return addresses, self.order / fixed_by / self.mesh.size

    def points_and_weights(self) -> tuple[Real, Real]:
        """Fractional irreducible points (k, 3), Γ first, and their weights (k,), which sum to one."""
        addresses, weights = self.select(self.mesh.addresses())
        return addresses / self.mesh.shape, weights
