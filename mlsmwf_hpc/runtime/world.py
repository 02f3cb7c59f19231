"""The ranks of a run, and the few ways in which they talk to each other."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.typing import NDArray

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import RunError

T = TypeVar("T")

# MPI counts are 32-bit, so larger arrays travel in pieces.
LARGEST_MESSAGE = 2**28  # bytes
IDLE_POLL = 0.002  # s


class World:
    def __init__(self, communicator: MPI.Intracomm) -> None:
        # pkl5 sends the arrays inside objects without copies and without a size limit.
        self._ranks = pkl5.Intracomm(communicator)
        self.rank = communicator.Get_rank()
        self.size = communicator.Get_size()
        self.is_root = self.rank == 0

    def share(self, count: int, rank: int | None = None) -> range:
        """The consecutive part of `count` items that falls to a rank, by default this one. It may be empty."""
        rank = self.rank if rank is None else rank
        return range(-(-count * rank // self.size), -(-count * (rank + 1) // self.size))

    def owner(self, item: int, count: int) -> int:
        """The rank whose share holds an item."""
        return item * self.size // count

    def scatter_in_turn(self, items: Sequence[T]) -> Sequence[T]:
        """Deal out rank 0's items like cards."""
        return self._ranks.scatter([items[rank :: self.size] for rank in range(self.size)] if self.is_root else None)

    def add_up(self, values: Real) -> Real:
        """The sum over all ranks, on all ranks."""
        total = np.array(values, dtype=float, order="C")
        self._ranks.Allreduce(MPI.IN_PLACE, total)
        return total

    def gather_rows(self, rows: NDArray[Any], count: int) -> NDArray[Any]:
        """On rank 0, all `count` rows, of which each rank holds its share. Elsewhere, none."""
        if not self.is_root:
            for piece in _pieces(np.ascontiguousarray(rows)):
                self._ranks.Send(piece, dest=0)
            return rows[:0].copy()
        if self.size == 1:
            return rows
        whole = np.empty((count, *rows.shape[1:]), dtype=rows.dtype)
        whole[: len(rows)] = rows
        for rank in range(1, self.size):
            share = self.share(count, rank)
            for piece in _pieces(whole[share.start : share.stop]):
                self._ranks.Recv(piece, source=rank)
        return whole

    def exchange(self, outgoing: Mapping[int, Sequence[T]], incoming: Mapping[int, int]) -> Iterator[T]:
        """Send lists of items to other ranks, and receive so many from each, one at a time."""
        sends = [self._ranks.isend(item, dest=rank) for rank, items in outgoing.items() for item in items]
        for rank, count in incoming.items():
            for _ in range(count):
                yield self._ranks.recv(source=rank)
        pkl5.Request.waitall(sends)

    def only_root(self, work: Callable[[], T]) -> T | None:
        """Do the work on rank 0 while the others wait, and get None. A `RunError` is raised on all ranks."""
        result, failure = None, None
        if self.is_root:
            try:
                result = work()
            except RunError as error:
                failure = error
        # A blocking call would spin, and take cycles from rank 0 where ranks share cores.
        arrival = self._ranks.Ibarrier()
        while not arrival.Test():
            time.sleep(IDLE_POLL)
        if failure := self._ranks.bcast(failure):
            raise failure
        return result

    def from_root(self, work: Callable[[], T]) -> T:
        """The same, with the result on all ranks."""
        return self._ranks.bcast(self.only_root(work))

    def largest(self, value: float) -> float:
        return self._ranks.allreduce(value, op=MPI.MAX)


def _pieces(array: NDArray[Any]) -> Iterator[NDArray[np.uint8]]:
    raw = array.reshape(-1).view(np.uint8)
    return (raw[start : start + LARGEST_MESSAGE] for start in range(0, len(raw), LARGEST_MESSAGE))
