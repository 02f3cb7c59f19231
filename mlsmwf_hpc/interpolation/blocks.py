"""A fine mesh cut into blocks of bounded size. No table of all its points ever exists."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.mesh import Wedge

BLOCK_POINTS = 2**14


@dataclass(frozen=True)
class Blocks:
    """Each block is some whole lines of one plane.

    The blocks of a plane take its lines in turn. Consecutive blocks so hold about equal parts of the wedge,
    and dealing them out in turn balances the ranks.
    """

    wedge: Wedge

    @property
    def _shape(self) -> list[int]:
        """Planes, lines in a plane, and points in a line."""
        return sorted(self.wedge.mesh.shape)

    @property
    def _per_plane(self) -> int:
        _, lines, line_length = self._shape
        return min(lines, ceil(lines * line_length / BLOCK_POINTS))

    def __len__(self) -> int:
        return self._shape[0] * self._per_plane

    def __getitem__(self, number: int) -> tuple[Integer, Real]:
        """The irreducible addresses (k, 3) of a block, line by line, and their weights (k,). There may be none."""
        if not 0 <= number < len(self):
            raise IndexError(number)
        plane, part = divmod(number, self._per_plane)
        _, lines, line_length = self._shape
        axes = np.meshgrid([plane], np.arange(part, lines, self._per_plane), np.arange(line_length), indexing="ij")
        addresses = np.stack(axes, axis=-1).reshape(-1, 3)
        return self.wedge.select(addresses[:, np.argsort(self.wedge.mesh.axes_by_length)])
