"""Ending all ranks, with one message, when any of them fails."""

import sys
import time
import traceback
from collections.abc import Callable

from mpi4py import MPI

from mlsmwf_hpc.errors import RunError, StoppedEarly

PATIENCE = 2.0  # s


def guarded(communicator: MPI.Intracomm, work: Callable[[], None], record: Callable[[str], None]) -> int:
    """The exit status of the work. The rank that reports a failure also passes the message to `record`.

    If all ranks fail together they exit in good order. Otherwise the rest may be waiting for the failed
    ones, and only an abort reaches them.
    """
    side_channel = communicator.Dup()
    try:
        work()
    except (Exception, KeyboardInterrupt) as error:
        status = error.exit_status if isinstance(error, RunError) else 1
        rank = side_channel.Get_rank()
        together = _happens_soon(side_channel.Ibarrier().Test)
        if rank == 0 if together else not _lower_rank_failed(side_channel):
            kind = "stopped" if isinstance(error, StoppedEarly) else "error"
            message = f"{kind}{'' if together else f' on rank {rank}'}: {_describe(error)}"
            print(message, file=sys.stderr, flush=True)
            record(message)
        elif not together:
            time.sleep(5 * PATIENCE)  # The lower rank speaks, then aborts this one.
        if not together:
            time.sleep(0.2)  # Lets the launcher pass the message on.
            communicator.Abort(status)
        return status
    return 0


def _describe(error: BaseException) -> str:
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
    return _happens_soon(channel.Iprobe)


def _happens_soon(has_happened: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + PATIENCE
    while not has_happened():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
