"""The ranks of a run, and the few ways in which they talk to each other."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from math import prod
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.errors import RunError
from mlsmwf_hpc.runtime.launch import load_mpi, usable_cores

if TYPE_CHECKING:  # MPI is loaded with the first world, so that the registries can be read without it.
    from mpi4py import MPI
    from mpi4py.util import pkl5

T = TypeVar("T")

# Larger arrays travel in pieces: MPI counts are 32-bit, and rank 0 needs room for one piece only.
LARGEST_MESSAGE = 2**25  # bytes
ROWS_TAG = 1
GOLDEN_RATIO = (1 + 5**0.5) / 2
IDLE_POLL = 0.002  # s


class World:
    """The ranks of an MPI communicator. Unless a method says otherwise, all of them must call it together.

    Rank 0 is the root. `node_ranks` is the number of ranks on this node, and `library` names the MPI library.
    """

    def __init__(self, communicator: "MPI.Intracomm") -> None:
        from mpi4py.util import pkl5

        self._mpi = load_mpi()
        # pkl5 sends the arrays inside objects without copies and without a size limit.
        self._ranks = pkl5.Intracomm(communicator)
        self.communicator = communicator
        self.library = " ".join(self._mpi.Get_library_version().strip("\0").partition("\n")[0].split())
        self.rank = communicator.Get_rank()
        self.size = communicator.Get_size()
        self.is_root = self.rank == 0
        node = communicator.Split_type(self._mpi.COMM_TYPE_SHARED)
        self.node_ranks = node.Get_size()
        self.node_cores: set[int] = node.allreduce(usable_cores(), op=self._mpi.BOR)
        """The numbers of the cores on which any rank of this node may run."""
        node.Free()

    @classmethod
    def alone(cls) -> "World":
        """A world of this process only, in which the collective methods wait for nobody."""
        return cls(load_mpi().COMM_SELF)

    def share(self, count: int, rank: int | None = None) -> range:
        """The consecutive part of `count` items that falls to a rank, by default this one. It may be empty.

        This needs no communication.
        """
        rank = self.rank if rank is None else rank
        return range(-(-count * rank // self.size), -(-count * (rank + 1) // self.size))

    def owner(self, items: Integer, count: int) -> Integer:
        """The rank (item,) in whose `share` of `count` items each of these indices lies.

        This needs no communication.
        """
        return items * self.size // count

    def scatter_in_turn(self, items: Integer) -> Integer:
        """Deal out rank 0's items (item,) like cards, in rounds that go back and forth. Returns this rank's."""
        turns = np.arange(len(items)) % (2 * self.size)
        ranks = np.minimum(turns, 2 * self.size - 1 - turns)
        hands = np.split(items[np.argsort(ranks, kind="stable")], np.bincount(ranks, minlength=self.size).cumsum()[:-1])
        return self._ranks.scatter(hands if self.is_root else None)

    def combined(self, value: T, join: Callable[[T, T], T]) -> T:
        """All ranks' small values, joined pair by pair, on all ranks. None of them holds a list of all."""
        return self._ranks.allreduce(value, op=join)  # type: ignore[arg-type]

    def before(self, count: int) -> int:
        """The sum of the counts of all lower ranks, which is the index of this rank's first item among all."""
        return self._ranks.exscan(count) or 0

    def to_root(self, value: T) -> list[T]:
        """A list of every rank's small value, on rank 0. On the other ranks it is empty."""
        return self._ranks.gather(value) or []

    def vote(self, *flags: bool) -> Callable[[], list[bool] | None]:
        """Start a vote without waiting for the other ranks, and return a function to poll.

        That gives None until all have voted, and then for each flag whether any rank has raised it.
        """
        raised = np.array(flags, dtype=np.int32)
        request = self._ranks.Iallreduce(self._mpi.IN_PLACE, raised, self._mpi.MAX)
        return lambda: raised.astype(bool).tolist() if request.Test() else None

    def add_up(self, values: Real) -> Real:
        """The sum of all ranks' arrays of one shape, on all ranks."""
        total = np.array(values, dtype=float, order="C")
        self._ranks.Allreduce(self._mpi.IN_PLACE, total)
        return total

    def gather_rows(self, rows: NDArray[Any]) -> NDArray[Any]:
        """All ranks' arrays (row, ...) joined along the first axis, on rank 0. The other ranks get no rows."""
        starts = np.cumsum([0, *self.to_root(len(rows))]).tolist()
        if not self.is_root:
            self.send_rows(rows)
            return rows[:0].copy()
        if self.size == 1:
            return rows
        whole = np.empty((starts[-1], *rows.shape[1:]), dtype=rows.dtype)
        for start, piece in self.receive_rows(rows, starts):
            whole[start : start + len(piece)] = piece
        return whole

    def scatter_rows(self, whole: NDArray[Any] | None, count: int) -> NDArray[Any]:
        """This rank's `share` of the array (count, ...) that rank 0 passes. The other ranks pass None."""
        if whole is None:
            return self._ranks.recv(source=0, tag=ROWS_TAG)
        first, *others = (self.share(count, rank) for rank in range(self.size))
        for rank, share in enumerate(others, start=1):
            self._ranks.send(np.ascontiguousarray(whole[share.start : share.stop]), dest=rank, tag=ROWS_TAG)
        return whole[: first.stop]

    def send_rows(self, rows: NDArray[Any]) -> None:
        """Send an array (row, ...) in pieces from another rank to rank 0, which calls `receive_rows`."""
        size = rows_per_message(rows)
        for start in range(0, len(rows), size):
            self._ranks.send(np.ascontiguousarray(rows[start : start + size]), dest=0, tag=ROWS_TAG)

    def receive_rows(self, local_rows: NDArray[Any], starts: Sequence[int]) -> Iterator[tuple[int, NDArray[Any]]]:
        """On rank 0, yield its local rows and then the pieces from `send_rows`, each after the index of its first row.

        `starts` holds the index of each rank's first row, and at the end the number of all rows.
        """
        if len(local_rows):
            yield 0, local_rows
        for rank in range(1, self.size):
            for start in range(starts[rank], starts[rank + 1], rows_per_message(local_rows)):
                yield start, self._ranks.recv(source=rank, tag=ROWS_TAG)

    def exchange(self, outgoing: Mapping[int, Sequence[T]], incoming: Mapping[int, int]) -> Iterator[T]:
        """Send each rank in `outgoing` its list of items, and yield the items that other ranks send here.

        `incoming` says how many come from each rank. The iterator must be used up.
        """
        sends = [self._ranks.isend(item, dest=rank) for rank, items in outgoing.items() for item in items]
        for rank, count in incoming.items():
            for _ in range(count):
                yield self._ranks.recv(source=rank, tag=0)
        self._complete(sends)

    def _complete(self, sends: Sequence["pkl5.Request"]) -> None:
        from mpi4py.util import pkl5

        pkl5.Request.waitall(sends)

    def barrier(self) -> None:
        """Wait until all ranks have arrived here."""
        self._ranks.Barrier()

    def only_root(self, work: Callable[[], T]) -> T | None:
        """Do the work on rank 0 and return its result there. The others wait, and get None.

        A `RunError` from the work is raised on all ranks.
        """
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
        """Do the work on rank 0, and return its result on all ranks. A `RunError` from it is raised on all ranks."""
        return self._ranks.bcast(self.only_root(work))

    def largest(self, value: T) -> T:
        """The largest of all ranks' values, on all ranks."""
        return self._ranks.allreduce(value, op=self._mpi.MAX)


def rows_per_message(rows: NDArray[Any]) -> int:
    """How many rows of an array (row, ...) travel in one message: as many as fit, and at least one."""
    return max(1, LARGEST_MESSAGE // max(1, prod(rows.shape[1:]) * rows.itemsize))


def spread_evenly(numbers: Iterable[int]) -> list[int]:
    """The numbers in an order in which every leading part samples their whole range."""
    return sorted(numbers, key=lambda number: number * GOLDEN_RATIO % 1)
