"""Meshes that suit the size and the symmetry of a cell."""

from itertools import product
from math import prod

import numpy as np

from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import find_symmetry


def mesh_for(crystal: Crystal, length: float) -> list[int]:
    """The smallest mesh with the crystal's symmetry whose supercell has its planes at least `length` bohr apart.

    A vacuum gets one k-point.
    """
    spacings = 2 * np.pi / np.linalg.norm(crystal.lattice.reciprocal, axis=1)
    is_flat, symmetry = crystal.vacuum_axes(), find_symmetry(crystal, None)
    least = np.where(is_flat, 1, np.ceil(length / spacings - 1e-6)).astype(int).tolist()
    # A rotation that mixes two axes needs the same number of points on both.
    first, second, third = [
        [1] if flat else [n for n in set(least) if n >= size] for size, flat in zip(least, is_flat, strict=True)
    ]
    shapes = sorted(product(first, second, third), key=prod)
    return list(max(shapes, key=lambda shape: len(Wedge(Mesh(shape), symmetry).kept)))
