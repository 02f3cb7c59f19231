"""The ranks on which a call from Python runs. MPI is loaded only here, since reading results must work without it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from mlsmwf_hpc.runtime.launch import has_thread_setting, load_mpi, require_matching_launcher
from mlsmwf_hpc.runtime.log import Log

if TYPE_CHECKING:
    from mlsmwf_hpc.runtime.world import World


@contextmanager
def on_all_ranks(log: Log) -> Iterator["World"]:
    """The world of all processes of the script, which enter together. A failure is also noted in the log's file.

    If an error that struck only some ranks ends the script, it ends the others too, which would wait for ever.
    """
    communicator = load_mpi().COMM_WORLD
    from mpi4py.run import set_abort_status

    from mlsmwf_hpc.runtime.failure import exit_status, report
    from mlsmwf_hpc.runtime.world import World

    world = World(communicator)
    require_matching_launcher(world.size)
    side_channel = communicator.Dup()
    try:
        with _one_thread():
            yield world
    except BaseException as error:
        if not report(side_channel, error, log.record):
            set_abort_status(exit_status(error))
        raise
    side_channel.Free()


@contextmanager
def on_this_rank() -> Iterator["World"]:
    """The world of this process alone, for work in which the others need not take part."""
    load_mpi()
    from mlsmwf_hpc.runtime.world import World

    with _one_thread():
        yield World.alone()


def is_first_rank() -> bool:
    """Whether this process is rank 0 of the script, which speaks for all."""
    return load_mpi().COMM_WORLD.Get_rank() == 0


def _one_thread() -> AbstractContextManager[object]:
    return threadpool_limits(None if has_thread_setting() else 1)
