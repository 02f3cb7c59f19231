"""What must be settled about the process before any work starts."""

import ctypes
import gc
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from threadpoolctl import threadpool_info

from mlsmwf_hpc.errors import InputError, RunError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
LAUNCHER_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
LAUNCHER_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
WORKING_MEMORY = 2**24  # bytes


class WrongLauncher(RunError):
    """The launcher belongs to another MPI library than the one loaded. Every process finds this by itself."""


def load_mpi() -> ModuleType:
    """Import and initialise `mpi4py.MPI`, and return it. Raises RunError with a remedy if that cannot work."""
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise RunError(f"no MPI library can be loaded. Load your site's, or `pip install mpich`.\n{error}") from None
    if not MPI.Is_initialized():
        _refuse_open_mpi_launcher(MPI.Get_library_version())
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    return MPI


def has_thread_setting() -> bool:
    """Whether the environment sets the number of threads of OpenMP or of a BLAS library."""
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def default_to_one_thread() -> None:
    """Give each rank one thread, unless the user has set a number. Call it before NumPy is imported."""
    if not has_thread_setting():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def usable_cores() -> set[int]:
    """The numbers of the cores on which this process may run."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def thread_count() -> int:
    """The largest number of threads that any loaded BLAS or OpenMP library uses at present."""
    return max((pool["num_threads"] for pool in threadpool_info()), default=1)


def is_first_process() -> bool:
    """Whether this process is rank 0, as far as the launcher's environment tells without starting MPI."""
    return all(os.environ.get(name, "0") == "0" for name in LAUNCHER_RANK_VARIABLES)


def require_matching_launcher(ranks: int) -> None:
    """Raise WrongLauncher if several processes were started but MPI sees one rank.

    The launcher of another MPI starts separate copies, which would all write the same files.
    """
    # The innermost launcher counts. The shell of `srun --pty` has the size of its step too, but runs one command.
    names = (*LAUNCHER_SIZE_VARIABLES, *["SLURM_STEP_NUM_TASKS"] * ("SLURM_PTY_PORT" not in os.environ))
    started = next((os.environ[name] for name in names if name in os.environ), "1")
    if ranks == 1 and started != "1":
        raise _mismatch(f"The launcher started {started} processes, but MPI sees one.")


def _refuse_open_mpi_launcher(library: str) -> None:
    """MPICH and its relatives abort under Open MPI's launcher, before they can be asked for their size."""
    if "OMPI_COMM_WORLD_SIZE" in os.environ and "PMI_SIZE" not in os.environ and library.startswith(("MPICH", "Intel")):
        raise _mismatch(f"The launcher is Open MPI's, but mpi4py loads {' '.join(library.splitlines()[0].split())}.")


def _mismatch(finding: str) -> WrongLauncher:
    beside = Path(sys.executable).with_name("mpiexec")
    hint = f", which may be {beside}" if beside.exists() else ""
    return WrongLauncher(f"{finding} Use the mpiexec of the MPI library that mpi4py loads{hint}.")


def require_room_for_libraries() -> None:
    """Raise InputError if a ulimit on memory is so small that the libraries would hang or crash as they load."""
    for flag, kind, least in (("-v", resource.RLIMIT_AS, 540e6), ("-d", resource.RLIMIT_DATA, 200e6)):
        if 0 <= (limit := resource.getrlimit(kind)[0]) < least:
            raise InputError(
                f"ulimit {flag} allows {limit / 1e6:.0f} MB, but MPI, NumPy and SciPy alone need about "
                f"{least / 1e6:.0f} MB. Raise it, or try anyway with --set run.ignore_limits=true."
            )


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """A block for importing large libraries. Their objects live for ever, so no collection need visit them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def release_memory() -> None:
    """Hand freed memory back to the system.

    glibc keeps the room of many small arrays, and large ones cannot use it.
    """
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def keep_working_memory() -> None:
    """Let a loop reuse the memory of its temporary arrays, which otherwise costs small models up to half their time.

    glibc returns the top of its heap to the system beyond twice the largest block that was ever freed.
    """
    bytes(WORKING_MEMORY // 2)


def peak_memory() -> int:
    """The largest resident memory that this process has had so far, in bytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
