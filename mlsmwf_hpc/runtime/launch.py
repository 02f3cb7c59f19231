"""What must be settled about the process before any work starts."""

import os
import resource
import sys

from threadpoolctl import threadpool_info

from mlsmwf_hpc.errors import RunError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
LAUNCHER_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
LAUNCHER_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")


def default_to_one_thread() -> None:
    """Keep the ranks from crowding each other, unless the user has chosen. Call it before NumPy is imported."""
    if not any(os.environ.get(name) for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def thread_count() -> int:
    return max((pool["num_threads"] for pool in threadpool_info()), default=1)


def is_first_process() -> bool:
    """As far as the launcher tells, without starting MPI."""
    return all(os.environ.get(name, "0") == "0" for name in LAUNCHER_RANK_VARIABLES)


def require_matching_launcher(ranks: int) -> None:
    """A launcher of another MPI starts separate copies, which would all write the same files."""
    for name in LAUNCHER_SIZE_VARIABLES:
        if ranks == 1 and os.environ.get(name, "1") != "1":
            raise RunError(
                f"The launcher started {os.environ[name]} processes, but MPI sees one. "
                "Use the mpiexec of the MPI library that mpi4py loads."
            )


def peak_memory() -> int:
    """Of this process, in bytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
