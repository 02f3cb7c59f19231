"""A whole mesh as images of its irreducible points."""

import numpy as np

from mlsmwf_hpc.arrays import Integer
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry


class Stars:
    """For each point of a mesh, the irreducible point (its parent) and the operation of which it is the image.

    `parents` (parent,) holds the mesh numbers of the irreducible points. Operation `operations[k]` of `symmetry` takes
    the point `parents[places[k]]` to the point number k. `symmetry` has only the operations that keep the mesh.
    """

    def __init__(self, mesh: Mesh, symmetry: Symmetry) -> None:
        wedge = Wedge(mesh, symmetry)
        self.symmetry = wedge.symmetry
        addresses, _ = wedge.select(mesh.addresses())
        self.parents: Integer = mesh.index(addresses)
        forward = np.linalg.inv(self.symmetry.k_rotations)
        self.images: Integer = mesh.index(np.rint(addresses / mesh.shape @ forward * mesh.shape).astype(int))
        """The mesh number (operation, parent) of the image of each parent under each operation."""
        _, first = np.unique(self.images, return_index=True)
        self.operations, self.places = np.divmod(first, len(addresses))

    def is_parent(self, k: int) -> bool:
        """Whether the mesh point number k is the irreducible point of its star."""
        return bool(self.parents[self.places[k]] == k)
