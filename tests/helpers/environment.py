"""The environment of the processes that tests start."""

import os

from mlsmwf_hpc.runtime.launch import default_to_one_thread

default_to_one_thread()

# No test, nor a process that it starts, may reach PseudoDojo's addresses or see the user's own files.
NOWHERE = f"{os.devnull}/nowhere"
os.environ.update(MLSMWF_DOJO_MIRROR=NOWHERE, MLSMWF_DOJO_CACHE=NOWHERE, no_proxy="127.0.0.1")
os.environ.pop("ESPRESSO_PSEUDO", None)

# Taken before any test starts MPI, whose variables would confuse the launcher in a child process.
# Open MPI otherwise probes for networks at every start, sleeps after every failure, and spins while it waits.
ENVIRONMENT = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    **os.environ,
}
