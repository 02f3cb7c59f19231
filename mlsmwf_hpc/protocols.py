"""All that the physics sees of the log, of MPI and of checkpoints. `runtime/` implements it."""

from collections.abc import Callable, Collection, Iterator
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from mlsmwf_hpc.arrays import Real

T = TypeVar("T")

Row = dict[str, NDArray[Any]]
"""The named arrays that one item of work, such as a k-point, gives."""


class Messages(Protocol):
    """What a calculation tells its user. Only what rank 0 says is shown."""

    def line(self, text: str = "") -> None:
        """Show a line as it is."""

    def item(self, name: str, value: object) -> None:
        """Show a name and its value, in two columns."""

    def warning(self, text: str) -> None:
        """Show a warning, and keep it for the results."""

    def progress(self, items: Collection[T], what: str) -> Iterator[T]:
        """Go through the items, and say now and then how far the work called `what` has come."""

    def rounds(self, what: str, work_left: Callable[[], float | None]) -> Iterator[int]:
        """Count rounds from 1 without end. `work_left` gives what is left over what this run has done, if it can."""


class Visit(Protocol):
    """The method `progress` of `Messages`, for a loop that has nothing else to say."""

    def __call__(self, items: Collection[T], what: str, /) -> Iterator[T]:
        """Go through the items of the work called `what`."""


def unwatched(items: Collection[T], _what: str) -> Iterator[T]:
    """The `Visit` that shows nothing."""
    return iter(items)


class Ranks(Protocol):
    """The processes that share a calculation. All of them call each method together."""

    rank: int
    size: int

    def add_up(self, values: Real) -> Real:
        """The sum of all ranks' arrays, on all ranks."""

    def largest(self, value: T) -> T:
        """The largest of all ranks' values, on all ranks."""

    def combined(self, value: T, join: Callable[[T, T], T]) -> T:
        """All ranks' small values, joined pair by pair, on all ranks."""

    def gather_rows(self, rows: NDArray[Any]) -> NDArray[Any]:
        """All ranks' rows, one after another, on rank 0. The other ranks get none."""

    def only_root(self, work: Callable[[], T]) -> T | None:
        """Do the work on rank 0 while the others wait. They get None."""

    def from_root(self, work: Callable[[], T]) -> T:
        """Do the work on rank 0, and give its result to all ranks, so that rounding cannot part their ways."""


class Work(Protocol):
    """Shares out one long calculation among the ranks, and resumes it after a stop. All ranks call it together."""

    @property
    def ranks(self) -> Ranks:
        """The processes that share the calculation."""

    @property
    def log(self) -> Messages:
        """Where the calculation reports its progress."""

    def add_up(self, zero: Real, count: int, part: Callable[[int], Real | float], what: str) -> Real:
        """The sum of part(0) … part(count − 1), of the shape of `zero`, on all ranks. `what` names it in the log.

        A resumed calculation must ask for the same sums in the same order.
        """

    def rows(self, count: int, compute: Callable[[int], Row]) -> dict[int, Row]:
        """This rank's consecutive share of compute(0) … compute(count − 1), by number."""

    def release_memory(self) -> None:
        """Give the memory of freed arrays back to the system, before a step that needs much."""
