"""The empty places of a crystal, where electrons can sit that belong to no atom."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry

GRID_STEP = 0.5  # bohr
# A void keeps this far from the atoms and from other voids.
LEAST_CLEARANCE = 2.6  # bohr
MOST_KINDS = 4
# So many of the grid points with the most room are tried, once each has merged with its nearest images.
TRIED_POINTS, MERGING_STEPS = 40, 8
SAME_PLACE = 1e-3  # bohr


@dataclass(frozen=True)
class Void:
    """Empty places that symmetry makes equivalent."""

    positions: Real
    """Fractional (place, 3)."""
    clearance: float
    """The distance in bohr from one of them to the nearest atom, wider void, or other of its kind, in any cell."""


def find_voids(crystal: Crystal, symmetry: Symmetry) -> list[Void]:
    """The widest kinds of void, each found in the room that the atoms and the wider ones leave."""
    lattice, period = crystal.lattice, float(crystal.separations()[0, 0])
    first, second, third = np.ceil(np.linalg.norm(lattice.vectors, axis=1) / GRID_STEP).astype(int)
    grid, taken, voids = Mesh((first, second, third)).points(), crystal.positions, list[Void]()

    def room(points: Real, sites: Real) -> Real:
        return np.asarray(np.min([lattice.periodic_distance(points - site) for site in sites], axis=0))

    def void_near(point: int) -> Void:
        places = _orbit(lattice, symmetry, grid[point], min(free[point], period))
        return Void(places, min(float(room(places[:1], np.vstack([taken, places[1:]]))[0]), period))

    free = room(grid, taken)
    while len(voids) < MOST_KINDS:
        # Rounded, so that the first of equivalent points wins on any machine.
        tried = map(void_near, np.argsort(-free.round(6), kind="stable")[:TRIED_POINTS])
        widest = max(tried, key=lambda void: (round(void.clearance, 1), -len(void.positions)))
        if widest.clearance < LEAST_CLEARANCE:
            break
        voids.append(widest)
        taken, free = np.vstack([taken, widest.positions]), np.minimum(free, room(grid, widest.positions))
    return voids


def _orbit(lattice: Lattice, symmetry: Symmetry, point: Real, reach: float) -> Real:
    """The distinct images (place, 3) of a point, once it has merged with those of them within `reach` in bohr."""
    for _ in range(MERGING_STEPS):
        offsets = symmetry.rotations @ point + symmetry.translations - point
        offsets = offsets[:, None] + lattice.images_near_origin(offsets)
        lengths = np.linalg.norm(offsets @ lattice.vectors, axis=-1)
        nearest = offsets[np.arange(len(offsets)), lengths.round(6).argmin(axis=1)]
        point = point + nearest[lengths.min(axis=1) < reach].mean(axis=0)
        reach *= 0.8  # In the end only the operations that nearly keep the point count, and they form a group.
    images = symmetry.rotations @ point + symmetry.translations
    places = point[None]
    while len(images := images[lattice.periodic_distance(images - places[-1]) > SAME_PLACE]):
        places = np.vstack([places, images[0]])
    return np.asarray(places.round(9) % 1)
