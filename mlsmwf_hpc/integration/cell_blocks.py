"""The blocks of one round of adaptive refinement."""

from math import ceil, prod
from typing import ClassVar

import numpy as np
from scipy.sparse import csc_array

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.voronoi import VoronoiCells
from mlsmwf_hpc.integration.mesh_blocks import BLOCK_POINTS, Block


class CellBlocks:
    """Takes each cell from an old division to a new one. Both (cell,) are powers of two, or zero for none.

    A cell's *surplus* is its sum less that at half the division. The three rules give the changes of the sum over
    the zone, of the sum of the surpluses, and of that sum with a random sign for each cell. `by_cell` gives the new
    surpluses.
    """

    rules: ClassVar[int] = 3

    def __init__(self, cells: VoronoiCells, old: Integer, new: Integer) -> None:
        self._cells, self._old, self._new = cells, old, new
        self._signs = np.random.default_rng(0).choice([-1, 1], len(cells))
        self._order = list(cells.wedge.mesh.axes_by_length)
        # The cells of a group have one division and lie in one plane, so each slice through them is a block.
        self._groups: list[Integer] = []
        labels = np.column_stack([new, cells.centres[:, self._order[0]]])
        for label in np.unique(labels[new != old], axis=0):
            members = np.flatnonzero((new != old) & np.all(labels == label, axis=1))
            points = len(members) * int(label[0]) ** min(cells.dimensions, 2)
            self._groups += np.array_split(members, min(len(members), ceil(points / BLOCK_POINTS)))
        self._starts = np.cumsum([0, *(prod(self._slicing(new[members[0]])) for members in self._groups)])

    @property
    def cells(self) -> int:
        """The number of cells."""
        return len(self._cells)

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, number: int) -> Block:
        group = int(np.searchsorted(self._starts, number, side="right")) - 1
        cells, members = self._cells, self._groups[group]
        new, old = self._new[members], self._old[members]
        division = int(new[0])
        offsets, shares = self._slice(division, number - int(self._starts[group]))

        def rule(divisions: Integer) -> Real:
            """The weights (member, offset) of the points, at a division (member,) of each cell."""
            steps = divisions[:, None]
            is_used = (steps > 0) & (np.gcd.reduce(offsets, axis=1) * steps % division == 0)
            return is_used * shares * cells.weights[members, None] / np.maximum(steps, 1) ** cells.dimensions

        surplus = rule(new) - rule(new // 2)
        gained = surplus - rule(old) + rule(old // 2)
        rules = (rule(new) - rule(old), gained, gained * self._signs[members, None])

        # Neighbours share the points on their faces.
        addresses = (division * cells.centres[members, None] + offsets).reshape(-1, 3)
        keys = addresses[:, self._order[1]] * 2**32 + addresses[:, self._order[2]]
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.array([np.bincount(places, change.ravel()) for change in rules], dtype=float)
        by_cell = csc_array((surplus.ravel(), (members.repeat(len(offsets)), places)), (len(cells), len(first)))
        return Block(cells.mesh(division), addresses[first], weights, by_cell)

    def _slicing(self, division: int) -> tuple[int, int]:
        """The number of planes in a cell, and of the slices into which a plane is cut to bound their size."""
        planes, lines, line_length = (len(self._cells.ranges(division)[axis]) for axis in self._order)
        return planes, ceil(lines * line_length / (4 * BLOCK_POINTS))

    def _slice(self, division: int, number: int) -> tuple[Integer, Real]:
        """The offsets (n, 3) on some lines in one plane of a cell, and their shares."""
        ranges, (across, along, _) = self._cells.ranges(division), self._order
        plane, part = divmod(number, parts := self._slicing(division)[1])
        ranges[across], ranges[along] = ranges[across][plane : plane + 1], ranges[along][part::parts]
        offsets = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, 3)
        shares = self._cells.shares(offsets, division)
        return offsets[shares > 0], shares[shares > 0]
