"""The k-points that a minimisation works on in this process, and how it reaches the rest."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.stencil import Stencil

T = TypeVar("T")
Rows = NDArray[Any]
Mapper = Callable[[Callable[[slice], Any], list[slice]], Iterable[Any]]

# The pieces do not depend on the number of threads, so neither does the rounding. One fits the cache.
PIECE = 16


class Share:
    """The k-points of the Wannier mesh that this process holds, numbered `local`. This class holds them all.

    A subclass may hold a part. `halo` numbers its neighbours at k ± b that other processes hold. An *extended* array
    has the local rows and then those of the halo. All processes call each method together.
    """

    def __init__(self, stencil: Stencil, mapper: Mapper = map, local: range | None = None) -> None:
        self.stencil, self._mapper = stencil, mapper
        self.local = range(stencil.mesh.size) if local is None else local
        around = self.neighbours_of(self.local)
        self.halo = np.setdiff1d(around, self.local)
        is_local = (around >= self.local.start) & (around < self.local.stop)
        self.ahead, self.behind = np.where(
            is_local, around - self.local.start, len(self.local) + np.searchsorted(self.halo, around)
        )
        """(b, local k): the rows of k + b and k − b in an extended array."""

    def neighbours_of(self, points: range) -> NDArray[np.integer[Any]]:
        """The numbers (2, b, k) in the mesh of the neighbours k + b and k − b of these points."""
        mesh, steps = self.stencil.mesh, self.stencil.steps
        addresses = np.transpose(np.unravel_index(np.array(points, dtype=int), mesh.shape))
        return mesh.index(addresses + np.array([steps, -steps])[:, :, None])

    def map(self, work: Callable[[slice], T]) -> list[T]:
        """The results of `work` for consecutive slices of the local k-points, perhaps from several threads."""
        count = len(self.local)
        return list(self._mapper(work, [slice(start, min(start + PIECE, count)) for start in range(0, count, PIECE)]))

    def rows(self, work: Callable[[slice], Rows], *shape: int) -> Rows:
        """The complex array (local k, *shape), put together from what `work` gives for each slice of k-points."""
        whole = np.empty((len(self.local), *shape), dtype=complex)
        self.map(lambda piece: whole.__setitem__(piece, work(piece)))
        return whole

    def noise(self, seed: int, *shape: int) -> Rows:
        """Complex normal numbers (local k, *shape) that do not depend on how the mesh is shared."""
        rows = [np.random.default_rng([seed, k]).normal(size=(*shape, 2)) for k in self.local]
        return np.reshape(rows, (len(self.local), *shape, 2)).view(complex)[..., 0]

    def half_uniform_noise(self, seed: int, *shape: int) -> Rows:
        """Noise of which half is the same at all k-points, as the way down from a symmetric gauge mostly is."""
        noise = self.noise(seed, *shape)
        return noise + self.mean(noise) * self.stencil.mesh.size**0.5

    def mean(self, rows: Rows) -> Rows:
        """The mean over the mesh of a complex array (local k, ...)."""
        return self.total(np.ascontiguousarray(rows.sum(axis=0)).view(float)).view(complex) / self.stencil.mesh.size

    def extended(self, rows: Rows) -> Rows:
        """An array (local k, ...) with the rows of the halo appended, from the processes that hold them."""
        return rows

    def total(self, values: Real) -> Real:
        """The sum of the arrays of all processes that share the mesh."""
        return values

    def largest(self, value: float) -> float:
        """The largest of the values of all processes that share the mesh."""
        return value

    def scattered(self, whole: Callable[[], Rows]) -> Rows:
        """The local rows of the array (k, ...) over the whole mesh that `whole` gives on the first process."""
        return whole()

    def gathered(self, rows: Rows) -> Rows:
        """The array (k, ...) over the whole mesh on the first process, from the local rows of each."""
        return rows
