"""The environment of the processes that tests start."""

import os

from mlsmwf_hpc.runtime.launch import default_to_one_thread

default_to_one_thread()

# Taken before any test starts MPI, whose variables would confuse the launcher in a child process.
# Open MPI otherwise probes for networks at every start, sleeps after every failure, and spins while it waits.
ENVIRONMENT = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    **os.environ,
}
