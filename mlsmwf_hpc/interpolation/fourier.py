"""Fourier sums Σ_R e^{ik·R} O(R), handed out in batches small enough to stay in cache."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.mesh import Mesh

BATCH_BYTES = 2**22
PHASES_AT_ONCE = 2**19
LANES = 8
"""Batches hold a multiple of this many points, which fills the widest SIMD registers of the compiled kernel."""
LINES_AT_ONCE = 12


class FourierSeries:
    """The sum O(k) = Σ_R e^{2πi k·R} O(R) of coefficients (R, ...) on the integer lattice vectors `cells` (R, 3)."""

    def __init__(self, cells: Integer, coefficients: Complex) -> None:
        self._cells = cells
        self._shape = coefficients.shape[1:]
        self._coefficients = coefficients.reshape(len(cells), -1)
        self._batch = LANES * max(1, BATCH_BYTES // (LANES * coefficients[0].nbytes))

    def at_points(self, points: Real) -> Iterator[Complex]:
        """O(k) at any fractional points (k, 3), in consecutive batches (k, ...)."""
        size = min(self._batch, LANES * max(1, PHASES_AT_ONCE // (LANES * len(self._cells))))
        for start in range(0, len(points), size):
            phases = _phases(points[start : start + size] @ self._cells.T)
            yield (phases @ self._coefficients).reshape(-1, *self._shape)

    def at(self, points: Real) -> Complex:
        """O(k) at any fractional points (k, 3), as one array (k, ...)."""
        return np.concatenate(list(self.at_points(points)))

    def in_plane(self, mesh: Mesh, addresses: Integer) -> Iterator[Complex]:
        """O(k) at addresses (k, 3) in one plane of a mesh, in batches (k, ...) of which each overwrites the last.

        The addresses must agree along the first of `mesh.axes_by_length`, and be sorted along the second.

        Summing one axis at a time leaves only a dozen terms for each point.
        """
        batch = np.empty((self._batch, self._coefficients.shape[1]), dtype=complex)
        filled = 0
        for line, phases in self._lines(
            (addresses / mesh.shape)[:, mesh.axes_by_length], self._cells[:, mesh.axes_by_length]
        ):
            while len(phases):
                now, phases = np.split(phases, [len(batch) - filled])
                np.matmul(now, line, out=batch[filled : filled + len(now)])
                filled = (filled + len(now)) % len(batch)
                if filled == 0:
                    yield batch.reshape(-1, *self._shape)
        if filled:
            yield batch[:filled].reshape(-1, *self._shape)

    def _lines(self, points: Real, cells: Integer) -> Iterator[tuple[Complex, Complex]]:
        """For each line, the coefficients (R3, ...) that remain, and the phases (k, R3) of its points."""
        second, second_place = np.unique(cells[:, 1], return_inverse=True)
        third, third_place = np.unique(cells[:, 2], return_inverse=True)
        first_sum = csr_array(
            (_phases(points[0, 0] * cells[:, 0]), (second_place * len(third) + third_place, np.arange(len(cells)))),
            shape=(len(second) * len(third), len(cells)),
        )
        plane = (first_sum @ self._coefficients).reshape(len(second), -1)
        lines, starts = np.unique(points[:, 1], return_index=True)
        positions = np.split(points[:, 2], starts[1:])
        for start in range(0, len(lines), LINES_AT_ONCE):
            group = slice(start, start + LINES_AT_ONCE)
            for line, along in zip(_phases(np.outer(lines[group], second)) @ plane, positions[group], strict=True):
                yield line.reshape(len(third), -1), _phases(np.outer(along, third))


def _phases(turns: Real) -> Complex:
    return np.exp(2j * np.pi * turns)
