"""The Fourier transform between the plane waves of one k-point and a real-space grid.

The waves fill a box of half the grid's width, so a transform that pads one axis at a time skips most of the grid.
The last axis goes first, by FFTs. The other two hold most of the work, and on lines this short a product with a real
matrix is faster. Its entries are Hartley's cas x = cos x + sin x, with e^{ix} = [(1 + i) cas x + (1 − i) cas(−x)] / 2.
"""

from collections.abc import Iterator
from math import prod

import numpy as np
from scipy import fft

from mlsmwf_hpc.arrays import Complex, Integer, Real

# Grid points transformed at once, so that the work stays in cache.
BATCH_POINTS = 2**16


class WaveTransform:
    """Takes coefficients of the waves with the integer coordinates `millers` (G, 3) to a grid, and back.

    `precision` is the complex type of all arrays. The transform keeps the sum of squares. The values on the grid lack
    a phase e^{iq·r} that is the same for all functions, and so never shows.
    """

    def __init__(self, millers: Integer, shape: tuple[int, ...], precision: np.dtype) -> None:
        corner = millers - millers.min(axis=0)
        self._box, self._shape, self._precision = tuple(corner.max(axis=0) + 1), shape, precision
        self._addresses = np.ravel_multi_index(tuple(corner.T), self._box)
        # The wave at each place of the box, or −1. Gathering is several times faster than scattering.
        self._waves = np.full(prod(self._box), -1)
        self._waves[self._addresses] = np.arange(len(millers))
        self._real = np.finfo(precision).dtype
        self._first, self._second = (_hartley_matrix(shape[i], self._box[i]).astype(self._real) for i in (0, 1))

    def batches(self, count: int) -> Iterator[slice]:
        """Slices that divide this many functions into the batches that are best transformed at once."""
        size = max(1, BATCH_POINTS // prod(self._shape))
        return (slice(start, start + size) for start in range(0, count, size))

    def to_grid(self, functions: Complex) -> Real:
        """The values (function, n1, n2, 2·n3) of functions (function, G), with real and imaginary parts in turn."""
        count, (m1, m2, m3) = len(functions), self._box
        padded = np.zeros((count, len(self._addresses) + 1), dtype=self._precision)
        padded[:, :-1] = functions
        box = padded.take(self._waves, axis=1)
        lines = fft.ifft(_folded(box.reshape(count, m1, m2, m3), 1j), self._shape[2], norm="ortho")
        planes = self._second @ lines.view(self._real).reshape(count * m1, m2, -1)
        return (self._first @ planes.reshape(count, m1, -1)).reshape(count, *self._shape[:2], -1)

    def to_waves(self, values: Real) -> Complex:
        """The coefficients (function, G) of values (function, n1, n2, 2·n3) that are laid out as by `to_grid`."""
        count, (n1, n2, n3) = len(values), self._shape
        planes = self._first.T @ values.reshape(count, n1, -1)
        lines = self._second.T @ planes.reshape(-1, n2, 2 * n3)
        box = fft.fft(lines.view(self._precision), norm="ortho", overwrite_x=True)[..., : self._box[2]]
        return _folded(box.reshape(count, *self._box), -1j).reshape(count, -1).take(self._addresses, axis=1)


def _hartley_matrix(points: int, waves: int) -> Real:
    """The orthogonal columns cas(qx) (point, wave), for frequencies q around zero.

    Their squared norm is 1/2, so that two axes make up for the factor of two in `_folded`.
    """
    angles = 2 * np.pi / points * np.outer(np.arange(points), np.arange(waves) - (waves - 1) / 2)
    return (np.cos(angles) + np.sin(angles)) / np.sqrt(2 * points)


def _folded(box: Complex, unit: complex) -> Complex:
    """Twice the coefficients (function, m1, m2, m3) of Hartley's functions along two axes, with `unit` = i.

    With −i it is the way back, to those of the plane waves.
    """
    folded = box - box[:, ::-1, ::-1]
    folded *= unit
    folded += box[:, ::-1]
    folded += box[:, :, ::-1]
    return folded
