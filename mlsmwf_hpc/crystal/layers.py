"""Layers and wires: the directions in which a model extends, and a cell that stands upright on them."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.csgraph import breadth_first_order

from mlsmwf_hpc.arrays import Integer, Mask
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal


def connected_axes(cells: Integer, bonds: Mask) -> tuple[Integer, Mask]:
    """Integer coordinates (3, 3) of a lattice basis, and along which of its vectors (3,) hoppings lead on for ever.

    `bonds` (cell, m, n) says whether orbital m has a hopping to orbital n in each of the cells (cell, 3). The
    answer does not depend on the cell in which each orbital is listed. The basis is the given one if that will do.
    """
    loops, basis = _independent_loops(cells, bonds), np.eye(3, dtype=int)
    if len(loops) == np.count_nonzero(np.abs(loops).sum(axis=0)):
        return basis, np.abs(loops).sum(axis=0) > 0
    # Euclid's algorithm on the columns, which keeps loops @ basis.
    free = [0, 1, 2]
    while loops[:, free].any():
        row = loops[:, free].any(axis=1).argmax()
        while len(used := sorted((n for n in free if loops[row, n]), key=lambda n: abs(loops[row, n]))) > 1:
            factor = loops[row, used[1]] // loops[row, used[0]]
            loops[:, used[1]] -= factor * loops[:, used[0]]
            basis[used[0]] += factor * basis[used[1]]
        free.remove(used[0])
    return basis, np.abs(loops).sum(axis=0) > 0


def _independent_loops(cells: Integer, bonds: Mask) -> Integer:
    """Up to three translations (loop, 3) by which chains of hoppings lead from an orbital to an image of itself."""
    linked = np.logical_or.reduce(bonds)
    homes, is_placed = np.zeros((len(linked), 3), dtype=int), np.zeros(len(linked), dtype=bool)
    for first in range(len(linked)):
        if not is_placed[first]:
            order, parents = breadth_first_order(linked & linked.T, first)
            for orbital in order[1:]:
                homes[orbital] = homes[parents[orbital]] + cells[bonds[:, parents[orbital], orbital].argmax()]
            is_placed[order] = True
    loops, normals = np.zeros((0, 3), dtype=int), np.eye(3)
    for cell, bonded in zip(cells, bonds, strict=True):
        starts, ends = np.nonzero(bonded)
        steps = cell + homes[starts] - homes[ends]
        while len(new := steps[np.abs(steps @ normals).sum(axis=1) > 1e-8]):
            loops = np.concatenate([loops, new[:1]])
            normals = null_space(loops)
        if len(loops) == 3:
            break
    return loops


def with_lattice_basis(crystal: Crystal, basis: Integer) -> Crystal:
    """The same crystal in another cell, whose vectors have the rows of `basis` (3, 3) as integer coordinates."""
    lattice = Lattice(basis @ crystal.lattice.vectors)
    return replace(crystal, lattice=lattice, positions=crystal.positions @ np.linalg.inv(basis))


def upright(crystal: Crystal, dispersive_axes: Mask) -> Crystal:
    """The same layer or wire, in a cell whose other vectors are perpendicular to it.

    `dispersive_axes` (3,) marks the lattice vectors along which it extends. A bulk crystal is returned as it is.
    """
    if dispersive_axes.all() or not dispersive_axes.any():
        return crystal
    given, flat = crystal.lattice.vectors, ~dispersive_axes
    vectors, positions = given.copy(), crystal.positions.copy()
    vectors[flat] -= given[flat] @ np.linalg.pinv(given[dispersive_axes]) @ given[dispersive_axes]
    # A layer that the cell's boundary cuts would come apart, so its atoms first go to one side of the vacuum.
    if crystal.elements:
        middles = crystal.gap_middles()[flat]
        positions[:, flat] = (positions[:, flat] - middles) % 1 + middles
    return replace(crystal, lattice=Lattice(vectors), positions=positions @ given @ np.linalg.inv(vectors))
