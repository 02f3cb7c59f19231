"""Where a minimisation runs: in threads of rank 0 on the cores of the waiting ranks, or on all ranks."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.runtime.launch import thread_count
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.wannier.share import Rows, Share


@contextmanager
def on_idle_cores(world: World, stencil: Stencil) -> Iterator[Share]:
    """The whole mesh for rank 0 while the others wait, with one thread for each rank of its node."""
    threads = min(world.node_ranks, len(world.node_cores) // thread_count())
    if threads < 2:
        yield Share(stencil)
        return

    def use_all_cores() -> None:
        with suppress(AttributeError, OSError):  # A batch system may confine each rank.
            os.sched_setaffinity(0, world.node_cores)

    with ThreadPoolExecutor(threads, initializer=use_all_cores) as pool:
        yield Share(stencil, pool.map)


class RankShare(Share):
    """The Wannier mesh shared among all ranks, in consecutive k-points. All ranks call each method together."""

    def __init__(self, world: World, stencil: Stencil) -> None:
        count = stencil.mesh.size
        super().__init__(stencil, local=world.share(count))
        self._world = world
        # Being a neighbour is mutual, so the ranks that send to this one are those that it sends to.
        self._partners = np.unique(world.owner(self.halo, count)).tolist()
        self._wanted = {
            rank: np.intersect1d(self.neighbours_of(world.share(count, rank)), self.local) - self.local.start
            for rank in self._partners
        }

    def extended(self, rows: Rows) -> Rows:
        outgoing = {rank: [rows[places]] for rank, places in self._wanted.items()}
        return np.concatenate([rows, *self._world.exchange(outgoing, dict.fromkeys(self._partners, 1))])

    def total(self, values: Real) -> Real:
        return self._world.add_up(values)

    def largest(self, value: float) -> float:
        return self._world.largest(value)

    def scattered(self, whole: Callable[[], Rows]) -> Rows:
        return self._world.scatter_rows(self._world.only_root(whole), self.stencil.mesh.size)

    def gathered(self, rows: Rows) -> Rows:
        return self._world.gather_rows(rows)
