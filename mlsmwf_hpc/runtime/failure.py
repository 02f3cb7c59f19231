"""Ending all ranks, with one message, when any of them fails."""

import sys
import time
import traceback
from collections.abc import Callable

from mpi4py import MPI

from mlsmwf_hpc.errors import RunError, StoppedEarly

# How long a failed rank waits to learn whether the others have failed too.
WAIT_FOR_OTHERS = 2.0  # s


def guarded(communicator: MPI.Intracomm, work: Callable[[], None], record: Callable[[str], None]) -> int:
    """Do the work, and return its exit status. The rank that prints a failure also passes the message to `record`.

    If all ranks fail together they exit in good order. Otherwise the rest may be waiting for the failed ones, and only
    an abort reaches them.
    """
    side_channel = communicator.Dup()
    try:
        work()
    except (Exception, KeyboardInterrupt) as error:

        def say(message: str) -> None:
            print(message, file=sys.stderr, flush=True)
            record(message)

        if not report(side_channel, error, say):
            time.sleep(0.2)  # Lets the launcher pass the message on.
            communicator.Abort(exit_status(error))
        return exit_status(error)
    return 0


def report(side_channel: MPI.Comm, error: BaseException, say: Callable[[str], None]) -> bool:
    """Announce this rank's error, and return whether all ranks have failed together.

    Only the lowest of the failed ranks passes its message to `say`. `side_channel` is a communicator that the failed
    work has not used.
    """
    rank, together = side_channel.Get_rank(), happens_within(WAIT_FOR_OTHERS, side_channel.Ibarrier().Test)
    if rank == 0 if together else not _lower_rank_failed(side_channel):
        kind = "stopped" if isinstance(error, StoppedEarly) else "error"
        say(f"{kind}{'' if together else f' on rank {rank}'}: {describe_error(error)}")
    elif not together:
        time.sleep(5 * WAIT_FOR_OTHERS)  # The lower rank speaks, then aborts this one.
    if together:
        side_channel.Free()
    return together


def exit_status(error: BaseException) -> int:
    """The exit status of the command for an error: the one that a `RunError` names, and 1 for any other."""
    return error.exit_status if isinstance(error, RunError) else 1


def describe_error(error: BaseException) -> str:
    """The message for the user. Only a fault of the program comes with a traceback."""
    if isinstance(error, RunError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    if isinstance(error, KeyboardInterrupt):
        return "interrupted. Run again to resume from the last checkpoint."
    return "this is a fault of the program.\n" + "".join(traceback.format_exception(error)).rstrip()


def _lower_rank_failed(channel: MPI.Comm) -> bool:
    """Tell the higher ranks of this failure, and listen for the lower ones."""
    for rank in range(channel.Get_rank() + 1, channel.Get_size()):
        channel.Isend(b"", dest=rank).Free()
    return happens_within(WAIT_FOR_OTHERS, channel.Iprobe)


def happens_within(seconds: float, has_happened: Callable[[], bool]) -> bool:
    """Poll a condition for at most so many seconds, and return whether it has come true."""
    deadline = time.monotonic() + seconds
    while not has_happened():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
