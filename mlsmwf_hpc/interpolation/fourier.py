"""Fourier sums Σ_R e^{ik·R} O(R), handed out in batches small enough to stay in cache."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.mesh import Mesh

BATCH_BYTES = 2**22
LANES = 8
LINES_AT_ONCE = 12


class FourierSeries:
    """Coefficients (R, ...) on the lattice vectors `cells` (R, 3)."""

    def __init__(self, cells: Integer, coefficients: Complex) -> None:
        self._cells = cells
        self._shape = coefficients.shape[1:]
        self._coefficients = coefficients.reshape(len(cells), -1)
        self._batch = LANES * max(1, BATCH_BYTES // (LANES * coefficients[0].nbytes))
        self._second, second_place = np.unique(cells[:, 1], return_inverse=True)
        self._third, third_place = np.unique(cells[:, 2], return_inverse=True)
        self._place_in_plane = second_place * len(self._third) + third_place

    def at_points(self, points: Real) -> Iterator[Complex]:
        """Batches (k, ...) at any fractional points (k, 3)."""
        for start in range(0, len(points), self._batch):
            phases = _phases(points[start : start + self._batch] @ self._cells.T)
            yield (phases @ self._coefficients).reshape(-1, *self._shape)

    def in_plane(self, mesh: Mesh, addresses: Integer) -> Iterator[Complex]:
        """Batches (k, ...) at mesh addresses that lie in one plane, line by line. Each overwrites the last.

        Summing one axis at a time leaves only a dozen terms for each point.
        """
        batch = np.empty((self._batch, self._coefficients.shape[1]), dtype=complex)
        filled = 0
        for line, positions in self._lines(addresses / mesh.shape):
            phases = _phases(np.outer(positions, self._third))
            while len(phases):
                now, phases = np.split(phases, [len(batch) - filled])
                np.matmul(now, line, out=batch[filled : filled + len(now)])
                filled = (filled + len(now)) % len(batch)
                if filled == 0:
                    yield batch.reshape(-1, *self._shape)
        if filled:
            yield batch[:filled].reshape(-1, *self._shape)

    def _lines(self, points: Real) -> Iterator[tuple[Complex, Real]]:
        """For each line, the coefficients (R3, ...) that remain, and the third coordinates of its points."""
        first_sum = csr_array(
            (_phases(points[0, 0] * self._cells[:, 0]), (self._place_in_plane, np.arange(len(self._cells)))),
            shape=(len(self._second) * len(self._third), len(self._cells)),
        )
        plane = (first_sum @ self._coefficients).reshape(len(self._second), -1)
        seconds, starts = np.unique(points[:, 1], return_index=True)
        thirds = np.split(points[:, 2], starts[1:])
        for start in range(0, len(seconds), LINES_AT_ONCE):
            group = slice(start, start + LINES_AT_ONCE)
            lines = _phases(np.outer(seconds[group], self._second)) @ plane
            yield from zip(lines.reshape(len(lines), len(self._third), -1), thirds[group], strict=True)


def _phases(turns: Real) -> Complex:
    return np.exp(2j * np.pi * turns)
