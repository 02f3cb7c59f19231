# Sourced by the scripts beside it. `use_environment EXTRAS...` installs on first use, then sets PATH.
#
# MLSMWF_MPI=bundled uses the MPICH wheel even where the system has an MPI.
# PYTHON names the interpreter from which the environment is made.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

# Open MPI 4 and 5: allow more ranks than cores and runs in containers, keep two runs off the same core,
# and leave error messages to the program. A user's own settings are kept.
export OMPI_MCA_rmaps_base_oversubscribe=${OMPI_MCA_rmaps_base_oversubscribe:-1}
export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}
export OMPI_MCA_hwloc_base_binding_policy=${OMPI_MCA_hwloc_base_binding_policy:-none}
export PRTE_MCA_hwloc_default_binding_policy=${PRTE_MCA_hwloc_default_binding_policy:-none}
export OMPI_MCA_orte_execute_quiet=${OMPI_MCA_orte_execute_quiet:-1}
export OMPI_ALLOW_RUN_AS_ROOT=${OMPI_ALLOW_RUN_AS_ROOT:-1}
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=${OMPI_ALLOW_RUN_AS_ROOT_CONFIRM:-1}

use_environment() {
    local launcher="" name=bundled
    [ "${MLSMWF_MPI:-}" = bundled ] || launcher=$(system_launcher)
    # One environment for each MPI, so that loading another module never disturbs a running job.
    [ -z "$launcher" ] || name=mpi-$(readlink -f "$launcher" | checksum)
    venv=$root/.venv/$name

    local stamp extra
    stamp=$(cd "$root" && { pwd; cat setup.cfg setup.py mlsmwf_hpc/interpolation/kernel.c; } | checksum)
    for extra in base "$@"; do
        is_installed "$extra" "$stamp" || install_once "$extra" "$stamp" "$launcher" >&2
    done
    export PATH=$venv/bin:$PATH
    # The MPI build of h5py lies beside the serial wheel, so that the tests can run both.
    export MLSMWF_PARALLEL_H5PY=$venv/parallel-h5py
}

# Lets the program see the MPI build of h5py, if there is one.
prefer_parallel_h5py() {
    [ ! -d "$MLSMWF_PARALLEL_H5PY" ] || export PYTHONPATH=$MLSMWF_PARALLEL_H5PY${PYTHONPATH:+:$PYTHONPATH}
}

system_launcher() { type -aP mpiexec | grep -vF "$root/.venv/" | head -n 1 || true; }

checksum() { cksum | cut -d ' ' -f 1; }

is_installed() { [ "$(cat "$venv/installed-$1" 2>/dev/null)" = "$2" ]; }

install_once() (
    mkdir -p "$root/.venv"
    exec 9>"$root/.venv/lock"
    flock 9 2>/dev/null || true  # Jobs that start together take turns, where locks exist.
    is_installed "$1" "$2" && return
    echo "Setting up $venv ($1). This happens once."
    case $1 in
        base) install_base "$3" ;;
        parallel-h5py) install_parallel_h5py ;;
        *) pip_install --editable "$root[$1]" ;;
    esac
    echo "$2" >"$venv/installed-$1"
)

pip_install() { "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"; }

install_base() {
    local python=${PYTHON:-python3}
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "error: Python 3.11 or newer is needed. Name one with PYTHON=/path/to/python3."
        return 1
    fi
    "$python" -m venv --clear "$venv"
    rm -f "$root"/mlsmwf_hpc/interpolation/_kernel_*.so  # A failed build must not leave an old kernel in use.
    pip_install --editable "$root[structures]"

    if [ -n "$1" ]; then
        pairs_with "$1" && return
        if command -v mpicc >/dev/null; then
            echo "Building mpi4py against the system's MPI."
            pip_install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py && pairs_with "$1" && return
            pip_install --force-reinstall mpi4py
        fi
        echo "$1 cannot start mpi4py here, so the MPICH wheel is used. It suits a single machine."
    fi
    pip_install mpich
    pairs_with "$venv/bin/mpiexec" || { echo "error: the MPICH wheel cannot start two ranks here."; return 1; }
}

install_parallel_h5py() {
    local draft=$venv/parallel-h5py.draft version
    version=$("$venv/bin/python" -c 'import importlib.metadata as m; print(m.version("h5py"))')
    pip_install --upgrade setuptools cython pkgconfig wheel
    rm -rf "$draft" "$venv/parallel-h5py"
    # h5py only passes arrays on to HDF5, so optimising it would only lengthen the build.
    if CC=mpicc CFLAGS=-O0 HDF5_MPI=ON HDF5_PKGCONFIG_NAME=$(parallel_hdf5_package) \
        pip_install --no-cache-dir --no-deps --no-build-isolation --no-binary h5py --target "$draft" "h5py==$version" &&
        PYTHONPATH=$draft mpiexec -n 2 "$venv/bin/python" -c 'import h5py; assert h5py.get_config().mpi' </dev/null; then
        mv "$draft" "$venv/parallel-h5py"
    else
        echo "h5py could not be built against the parallel HDF5, so the serial wheel is used."
    fi
}

# The pkg-config name of an HDF5 that was built for the MPI in use, or nothing.
parallel_hdf5_package() {
    local name folder flavour=mpich
    [ ! -e "$venv/bin/mpiexec" ] && command -v mpicc >/dev/null || return 0
    [[ $(mpiexec --version 2>&1) != *Open* ]] || flavour=openmpi
    for name in ${HDF5_PKGCONFIG_NAME:-hdf5 hdf5-$flavour}; do
        for folder in $(pkg-config --cflags-only-I "$name" 2>/dev/null); do
            grep -qs 'define H5_HAVE_PARALLEL 1' "${folder#-I}/H5pubconf.h" && { echo "$name"; return; }
        done
    done
    return 0
}

# Builds h5py against a parallel HDF5, where the headers of one exist.
use_parallel_h5py() { [ -z "$(parallel_hdf5_package)" ] || use_environment parallel-h5py; }

# A launcher of one MPI with the library of another starts separate copies, or crashes.
pairs_with() {
    "$1" -n 2 "$venv/bin/python" -c 'from mpi4py import MPI; assert MPI.COMM_WORLD.size == 2' </dev/null >/dev/null 2>&1
}
