"""Bands of a real-space model at many k-points: the Fourier sums feeding the kernel."""

from collections.abc import Iterable, Sequence

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.interpolation import kernel
from mlsmwf_hpc.interpolation.fourier import FourierSeries
from mlsmwf_hpc.interpolation.twin import Bands, Layout, pack
from mlsmwf_hpc.wannier.model import Model
from mlsmwf_hpc.wannier.windows import EVERYTHING, Window


class Interpolator:
    """`scalars` are operators (R, W, W). `vectors` are the velocity and perhaps the connection, (R, 3, W, W) each."""

    def __init__(
        self,
        model: Model,
        scalars: Sequence[Complex] = (),
        vectors: Sequence[Complex] = (),
        window: Window = EVERYTHING,
    ) -> None:
        operators = [pack(matrices)[:, None] for matrices in (model.hamiltonian, *scalars)]
        operators += [pack(matrices) for matrices in vectors]
        self._series = FourierSeries(model.cells, np.concatenate(operators, axis=1))
        self._layout = Layout(len(scalars), 3 * len(vectors), window)

    def at_points(self, points: Real) -> Bands:
        return self._solve(self._series.at_points(points))

    def in_plane(self, mesh: Mesh, addresses: Integer) -> Bands:
        return self._solve(self._series.in_plane(mesh, addresses))

    def _solve(self, batches: Iterable[Complex]) -> Bands:
        parts = [kernel.solve(batch, self._layout) for batch in batches]
        return Bands(
            np.concatenate([part.energies for part in parts]),
            np.concatenate([part.expectations for part in parts]),
            np.concatenate([part.curvatures for part in parts]),
        )
