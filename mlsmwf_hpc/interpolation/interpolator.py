"""Bands of a real-space model at many k-points: the Fourier sums feeding the kernel."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Complex, Integer, Real, Window
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.interpolation import kernel
from mlsmwf_hpc.interpolation.fourier import FourierSeries
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import DEGENERACY_THRESHOLD, Eigensystem, KernelLayout, pack

PIECE_BYTES = 2**21


class Operators(NamedTuple):
    """What is interpolated besides the Hamiltonian. All operators are in real space, and Hermitian at each k."""

    scalars: Sequence[Complex] = ()
    """Operators (R, W, W) whose expectation values in each band are wanted."""
    vectors: Sequence[Complex] = ()
    """For the Berry curvature: the velocity in Ha·bohr, and perhaps the connection in bohr, (R, 3, W, W) each."""
    window: Window = EVERYTHING
    """The energies in Ha outside which all states are full or empty. The curvature skips pairs on one side of it."""
    transformed: Sequence[Complex] = ()
    """Vector operators (R, 3, W, W) whose whole matrices between the bands are wanted."""
    threshold: float = DEGENERACY_THRESHOLD
    """The gap in Ha below which the mutual curvature of two bands fades out."""


class Interpolator:
    """Diagonalises the model of one spin channel at any k-points, and evaluates operators in its bands."""

    def __init__(self, model: ChannelModel, operators: Operators | None = None) -> None:
        scalars, vectors, window, transformed, threshold = operators or Operators()
        packed = [pack(matrices)[:, None] for matrices in (model.hamiltonian, *scalars)]
        packed += [pack(matrices) for matrices in (*vectors, *transformed)]
        self._series = FourierSeries(model.cells, np.concatenate(packed, axis=1))
        self._layout = KernelLayout(len(scalars), 3 * len(vectors), window, 3 * len(transformed), threshold)

    def at_points(self, points: Real) -> Eigensystem:
        """The bands, and the operators' values in them, at fractional k-points (k, 3)."""
        # Small results that were kept between the batches would split the heap, and make it grow with each.
        whole: list[Complex] = []
        start = 0
        for batch in self._series.at_points(points):
            part = kernel.solve(batch, self._layout)
            whole = whole or [np.empty((len(points), *array.shape[1:]), array.dtype) for array in part]
            for array, values in zip(whole, part, strict=True):
                array[start : start + len(batch)] = values
            start += len(batch)
        return Eigensystem(*whole)

    def in_plane(self, mesh: Mesh, addresses: Integer) -> Iterator[tuple[slice, Eigensystem]]:
        """The bands at addresses (k, 3) in one plane of a mesh, in pieces, each with its slice of the addresses.

        The addresses must agree along the first of `mesh.axes_by_length`, and be sorted along the second.
        """
        parts, start, stop = [], 0, 0
        for batch in self._series.in_plane(mesh, addresses):
            parts.append(kernel.solve(batch, self._layout))
            stop += len(batch)
            if stop == len(addresses) or len(parts) * sum(array.nbytes for array in parts[0]) > PIECE_BYTES:
                yield slice(start, stop), _joined(parts)
                parts, start = [], stop


def _joined(parts: Iterable[Eigensystem]) -> Eigensystem:
    return Eigensystem(*map(np.concatenate, zip(*parts, strict=True)))
