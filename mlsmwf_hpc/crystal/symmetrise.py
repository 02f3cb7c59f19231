"""Removing the small deviations from symmetry that rounded numbers leave in a crystal."""

from dataclasses import replace

import numpy as np
import spglib
from scipy.spatial import KDTree

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import quiet_spglib, spglib_cell


def operations_within(crystal: Crystal, tolerance: float) -> tuple[Integer, Real]:
    """The operations x → R x + t on fractional positions that keep the atoms to within `tolerance` in bohr.

    Returns R (operation, 3, 3) and t (operation, 3): the identity alone if spglib finds no group. Moments are ignored.
    """
    with quiet_spglib():
        group = spglib.get_symmetry(spglib_cell(crystal), symprec=tolerance)
    if group is None:
        return np.eye(3, dtype=int)[None], np.zeros((1, 3))
    return np.array(group["rotations"], dtype=int), np.array(group["translations"])


def symmetrised(crystal: Crystal, rotations: Integer, translations: Real) -> Crystal:
    """The nearest crystal that has the operations x → R x + t exactly. It is strained, but not turned or mirrored.

    The rotations (operation, 3, 3) and translations (operation, 3) act on fractional positions.
    """
    cell = crystal.lattice.vectors
    inverse = np.linalg.inv(cell)
    metric = np.mean(rotations.swapaxes(1, 2) @ (cell @ cell.T) @ rotations, axis=0)
    squares, axes = np.linalg.eigh(inverse @ metric @ inverse.T)
    lattice = Lattice(cell @ (axes * np.sqrt(squares)) @ axes.T)

    # The pure translations, and then one operation of each rotation, average over the whole group.
    positions = crystal.positions
    is_translation = np.all(rotations == np.eye(3), axis=(1, 2))
    for chosen in (np.flatnonzero(is_translation), np.unique(rotations, axis=0, return_index=True)[1]):
        positions = positions + _mean_shift(crystal.lattice, positions, rotations[chosen], translations[chosen])

    # The averages keep the centroid. Within that freedom, let an atom at 0 or near 1/3 lie there exactly.
    offsets = positions - np.rint(24 * positions) / 24
    nearest = offsets[np.abs(offsets).argmin(axis=0), range(3)]
    is_rounding = np.abs(nearest) <= np.abs(positions - crystal.positions).max(axis=0) + 1e-12
    return replace(crystal, lattice=lattice, positions=positions - np.where(is_rounding, nearest, 0))


def _mean_shift(lattice: Lattice, positions: Real, rotations: Integer, translations: Real) -> Real:
    """The fractional shift (atom, 3) from each atom to the mean of the images that land on it."""
    basis = lattice.short_basis
    to_short = np.linalg.inv(basis)
    tree, total = KDTree((positions @ to_short) % 1 % 1, boxsize=1), np.zeros_like(positions)
    for rotation, translation in zip(rotations, translations, strict=True):
        images = positions @ rotation.T + translation
        targets = tree.query(images @ to_short)[1]
        offsets = images - positions[targets]
        offsets -= np.rint(offsets)
        # The translation is rounded too. The exact one leaves no mean offset.
        total[targets] += offsets - offsets.mean(axis=0)
    return total / len(rotations)
