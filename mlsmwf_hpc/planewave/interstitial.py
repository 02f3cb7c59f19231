"""Averages over the space between the atoms, from which the energy zero of the moments is taken."""

from itertools import product

import numpy as np

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.planewave.grid import Grid

REFINEMENT = 2
SMALLEST_FRACTION = 0.01


def interstitial_weight(crystal: Crystal, grid: Grid, radius: float) -> Complex:
    """The Fourier coefficients (G,) of the weight that averages a field over the space between the atoms.

    Its integral is one. It is uniform farther than `radius`, in bohr, from every atom, and zero nearer. Raises
    `InputError` if the spheres leave almost no space.
    """
    lattice = crystal.lattice
    shape = REFINEMENT * np.array(grid.shape)
    # Blurring the spheres' edges over one grid cell frees the average from where the grid points fall.
    edge = np.cbrt(lattice.volume / shape.prod())
    covers_cell = np.linalg.norm(lattice.vectors, axis=1).sum() / 2
    reach = (min(radius, covers_cell) + edge) * np.linalg.norm(lattice.reciprocal, axis=1) / (2 * np.pi)
    outside = np.ones(shape)
    for position in crystal.positions % 1:
        spans = [range(int(np.floor(x - r)), int(np.floor(x + r)) + 1) for x, r in zip(position, reach, strict=True)]
        for cell in product(*spans):
            offsets = [np.arange(n) / n + c - x for n, c, x in zip(shape, cell, position, strict=True)]
            near = [np.flatnonzero(np.abs(offset) <= r) for offset, r in zip(offsets, reach, strict=True)]
            axes = np.meshgrid(*(offset[i] for offset, i in zip(offsets, near, strict=True)), indexing="ij")
            distances = np.linalg.norm(np.stack(axes, axis=-1) @ lattice.vectors, axis=-1)
            outside[np.ix_(*near)] *= np.clip((distances - radius) / edge + 0.5, 0, 1)
    if outside.mean() < SMALLEST_FRACTION:
        raise InputError(
            f"spheres of {radius:.3f} bohr leave {outside.mean():.1%} of the cell "
            f"between them. Half the shortest bond is {crystal.separations().min() / 2:.3f} bohr."
        )
    return grid.coefficients(outside / outside.mean()) / lattice.volume
