"""Work that may fail, on all ranks or on some, after which all of them go on together.

A rank that fails alone raises an alarm. The others wait for each other only by polling, so they hear it and give up.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

from mlsmwf_hpc.errors import RunError, StoppedEarly
from mlsmwf_hpc.runtime.failure import WAIT_FOR_OTHERS, describe_error, exit_status, happens_within
from mlsmwf_hpc.runtime.world import IDLE_POLL, World

BLOCKING_COLLECTIVES = {"Allreduce", "Barrier", "allreduce", "bcast", "exscan", "gather", "scatter"}
# Beyond the time that the work had taken. A rank that takes longer to hear the alarm is stuck, as in parallel HDF5.
LONGEST_SILENCE = 300.0  # s
# MPI may still touch the buffers of operations that were given up, so these are kept to the end.
_abandoned: list[object] = []


@dataclass(frozen=True)
class Failure:
    """How a piece of work has failed: the exit status that the command would have, and the message for the user."""

    exit_status: int
    message: str


class FailedElsewhere(Exception):
    """Another rank has raised the alarm."""


def attempt(world: World, work: Callable[[World], None]) -> Failure | None:
    """Do the work on a copy of the communicator. Returns None, or on all ranks the lowest failed rank's `Failure`.

    A request to stop is no failure, and is raised.
    """
    alarm, started, failure = world.communicator.Dup(), time.monotonic(), None
    watchful = _WatchfulWorld(world.communicator.Dup(), alarm)
    try:
        work(watchful)
    except StoppedEarly:
        raise
    except FailedElsewhere:
        pass
    except Exception as error:
        failure = Failure(exit_status(error), describe_error(error))
    arrival, alarms = alarm.Ibarrier(), []
    if failure is None:
        while not arrival.Test():
            time.sleep(IDLE_POLL)
    elif not happens_within(WAIT_FOR_OTHERS, arrival.Test):
        alarms = [alarm.Isend(b"", dest=rank) for rank in range(world.size) if rank != world.rank]
        if not happens_within(LONGEST_SILENCE + time.monotonic() - started, arrival.Test):
            raise RunError(failure.message)
    outcomes = alarm.allgather((failure, bool(alarms)))
    for rank, (_, has_called) in enumerate(outcomes):
        if has_called and rank != world.rank:
            alarm.Recv(bytearray(), source=rank)
    MPI.Request.Waitall(alarms)
    alarm.Free()
    if failures := [failure for failure, _ in outcomes if failure]:
        _abandoned.append(watchful)
        return failures[0]
    watchful.communicator.Free()
    return None


class _WatchfulWorld(World):
    """A world in which every wait for other ranks also listens for the alarm."""

    def __init__(self, communicator: MPI.Intracomm, alarm: MPI.Intracomm) -> None:
        super().__init__(communicator)
        self._watchful = _WatchfulRanks(self._ranks, alarm)
        if self.size > 1:
            self._ranks = self._watchful  # type: ignore[assignment]

    def _complete(self, sends: Sequence[pkl5.Request]) -> None:
        self._watchful.wait(lambda: pkl5.Request.testall(sends)[0])


class _WatchfulRanks:
    """Stands in for a communicator, and raises `FailedElsewhere` at the alarm.

    No call blocks before all its partners have arrived.
    """

    def __init__(self, ranks: pkl5.Intracomm, alarm: MPI.Intracomm) -> None:
        self._ranks, self._alarm = ranks, alarm
        self._unfinished: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        if name in BLOCKING_COLLECTIVES:
            self.wait(self._kept(self._ranks.Ibarrier()).Test)
        return getattr(self._ranks, name)

    def Ibarrier(self) -> "_WatchfulRequest":
        """Start a barrier whose request also listens for the alarm."""
        return _WatchfulRequest(self._kept(self._ranks.Ibarrier()), self)

    def Iallreduce(self, *arguments: Any) -> "_WatchfulRequest":
        """Start a reduction whose request also listens for the alarm."""
        return _WatchfulRequest(self._kept(self._ranks.Iallreduce(*arguments)), self)

    def isend(self, item: Any, **address: int) -> pkl5.Request:
        """Start sending an object, and keep its buffers alive in case the work is given up."""
        return self._kept(self._ranks.isend(item, **address))

    def send(self, item: Any, **address: int) -> None:
        """Send an object, and listen for the alarm until it has left."""
        request = self.isend(item, **address)
        self.wait(lambda: request.test()[0])

    def recv(self, source: int, tag: int) -> Any:
        """Receive an object, and listen for the alarm until it has arrived."""
        self.wait(lambda: self._ranks.Iprobe(source, tag))
        return self._ranks.recv(source=source, tag=tag)

    def has_happened(self, test: Callable[[], bool]) -> bool:
        """The outcome of the test. If that is false and the alarm is raised, so is `FailedElsewhere`."""
        if test():
            return True
        if self._alarm.Iprobe():
            raise FailedElsewhere
        return False

    def wait(self, test: Callable[[], bool]) -> None:
        """Poll until the test holds, or until the alarm is raised."""
        while not self.has_happened(test):
            pass

    def _kept(self, request: Any) -> Any:
        self._unfinished = [*filter(None, self._unfinished), request]
        return request


@dataclass(frozen=True)
class _WatchfulRequest:
    request: MPI.Request
    ranks: _WatchfulRanks

    def Test(self) -> bool:
        """Whether the operation has ended. If not, and the alarm is raised, so is `FailedElsewhere`."""
        return self.ranks.has_happened(self.request.Test)
