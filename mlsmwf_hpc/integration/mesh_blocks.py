"""A fine mesh cut into blocks of bounded size. No table of all its points ever exists."""

from dataclasses import dataclass
from math import ceil
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csc_array

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge

BLOCK_POINTS = 2**14
# Each block pays for a Fourier sum over the plane. Still, a small mesh is cut finer, to divide among many ranks.
LEAST_BLOCK_POINTS, LEAST_BLOCKS = 2**12, 2**10


class Block(NamedTuple):
    """Points of one plane of a mesh. There may be none."""

    mesh: Mesh
    addresses: Integer
    """(k, 3), line by line."""
    weights: Real
    """(rule, k), for several sums over the same points."""
    by_cell: csc_array
    """(cell, k): the weights of one more sum for each cell."""


class Blocks(Protocol):
    """The numbered blocks of k-points of one pass over the zone."""

    rules: ClassVar[int]
    """How many sets of weights each block has."""

    @property
    def cells(self) -> int:
        """For how many cells the blocks give sums of their own."""

    def __len__(self) -> int: ...
    def __getitem__(self, number: int) -> Block: ...


@dataclass(frozen=True)
class MeshBlocks:
    """The blocks of a regular mesh. Each is the irreducible points on some whole lines of one plane.

    The blocks of a plane take its lines in turn. Consecutive blocks so hold about equal parts of the wedge,
    and dealing them out in turn balances the ranks.
    """

    wedge: Wedge
    rules: ClassVar[int] = 1
    cells: ClassVar[int] = 0

    @property
    def _shape(self) -> list[int]:
        """Planes, lines in a plane, and points in a line."""
        return sorted(self.wedge.mesh.shape)

    @property
    def _per_plane(self) -> int:
        _, lines, line_length = self._shape
        points = np.clip(self.wedge.mesh.size / LEAST_BLOCKS, LEAST_BLOCK_POINTS, BLOCK_POINTS)
        return min(lines, ceil(lines * line_length / points))

    def __len__(self) -> int:
        return self._shape[0] * self._per_plane

    def __getitem__(self, number: int) -> Block:
        if not 0 <= number < len(self):
            raise IndexError(number)
        plane, part = divmod(number, self._per_plane)
        _, lines, line_length = self._shape
        axes = np.meshgrid([plane], np.arange(part, lines, self._per_plane), np.arange(line_length), indexing="ij")
        addresses = np.stack(axes, axis=-1).reshape(-1, 3)[:, np.argsort(self.wedge.mesh.axes_by_length)]
        addresses, weights = self.wedge.select(addresses)
        return Block(self.wedge.mesh, addresses, weights[None], csc_array((0, len(weights))))
