"""Checkpoint files: both builds of h5py, full disks, failures while writing, and viewers."""

import json
import sys
import time
from pathlib import Path

import crash
import h5py
import numpy as np
import pytest
from live import hdf5_environments

from mlsmwf_hpc.formats import hdf5
from tests.helpers.decks import SILICON, changed, launch, run, run_here, write_deck
from tests.helpers.environment import ENVIRONMENT
from tests.helpers.logs import last_run

BUILDS = hdf5_environments(ENVIRONMENT)
DECK = changed(SILICON, {"wannier": {"mesh": [3, 3, 3], "projections": {"Si": ["s", "p"]}, "check_points": 1}})

WRITE_ROWS = """
import sys
from pathlib import Path
import numpy as np
from mpi4py import MPI
from mlsmwf_hpc.runtime import parallel_file, world

world.LARGEST_MESSAGE = 1200
ranks, put, written = world.World(MPI.COMM_WORLD), parallel_file._put, []
parallel_file._put = lambda dataset, start, piece: (put(dataset, start, piece), written.append(len(piece)))
own = np.arange(7 * 35).reshape(7, 5, 7)[[slice(0, 2), slice(2, 2), slice(2, 7)][ranks.rank]]
parallel_file.write_rows(ranks, Path(sys.argv[1]), {}, "output", {"values": own * 1j})
counts = ranks.to_root(sum(written))
if ranks.is_root:
    print(counts)
"""

# The limit is set after MPI has made its own files.
WITH_A_FULL_DISK = """
import resource, sys
from mpi4py import MPI
from mlsmwf_hpc import cli
resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))
sys.exit(cli.main())
"""

FAILING_INSIDE_THE_FILE = """
import sys
from mpi4py import MPI
from mlsmwf_hpc import cli
from mlsmwf_hpc.runtime import parallel_file

def fail(*arguments):
    raise ZeroDivisionError("planted")

if MPI.COMM_WORLD.rank == {rank}:
    parallel_file._put = fail
sys.exit(cli.main())
"""


HAS_HEADERS = bool(ENVIRONMENT.get("CI")) or Path("/usr/include/hdf5/openmpi/hdf5.h").exists()
EXPECTS_PARALLEL_BUILD = HAS_HEADERS and "/.venv/" in sys.prefix and "bundled" not in sys.prefix


@pytest.fixture(params=["serial", "parallel"])
def build(request):
    if request.param not in BUILDS:
        pytest.skip("there is no parallel HDF5 to build h5py against")
    return request.param


def run_program(folder, program, build, **options):
    arguments = ("run", write_deck(folder, DECK), "--output", folder / "out")
    return launch(2, *arguments, program=("-c", program), env=BUILDS[build], timeout=60, **options)


@pytest.mark.skipif(not EXPECTS_PARALLEL_BUILD, reason="run/tests has no parallel HDF5 to build h5py against")
def test_machine_with_the_headers_has_both_builds():
    assert list(BUILDS) == ["serial", "parallel"]


def test_rows_have_one_layout_whoever_writes_them(tmp_path, build):
    process = launch(3, tmp_path / "rows.h5", program=("-c", WRITE_ROWS), env=BUILDS[build], timeout=60)
    assert process.stdout.strip() == {"serial": "[7, 0, 0]", "parallel": "[2, 0, 5]"}[build], process.stderr
    with hdf5.reading(tmp_path / "rows.h5") as file:
        assert list(file["output"]) == ["values", "values.crc32"]
        np.testing.assert_array_equal(hdf5.read_array(file["output/values"]), 1j * np.arange(7 * 35).reshape(7, 5, 7))


def test_full_disk_ends_the_run_and_harms_no_checkpoint(tmp_path, build):
    process = run_program(tmp_path, WITH_A_FULL_DISK.format(size=200_000), build)
    assert f"HDF5                       {build}" in process.stdout
    assert (process.returncode, process.stderr.count("earlier checkpoints are intact")) == (1, 1), process.stderr
    assert crash.stored_position(tmp_path / "out") == crash.position("scf", "finished")
    assert not list(tmp_path.glob("out/**/.draft.*"))
    assert "residual" not in last_run(run_here(tmp_path, DECK)["log"])


@pytest.mark.long
def test_exception_inside_an_open_file_ends_all_ranks(tmp_path, build):
    start = time.monotonic()
    process = run_program(tmp_path, FAILING_INSIDE_THE_FILE.format(rank=int(build == "parallel")), build)
    assert (process.returncode, process.stderr.count("ZeroDivisionError: planted")) == (1, 1), process.stderr
    assert time.monotonic() - start < 30
    assert crash.stored_position(tmp_path / "out") == crash.position("scf", "finished")


@pytest.mark.long
def test_viewer_does_not_disturb_a_run_and_files_name_their_origin(tmp_path):
    run_here(tmp_path, SILICON)
    (checkpoint,) = tmp_path.glob("out/checkpoints/scf-*")
    with h5py.File(tmp_path / "out" / "results.h5") as results, h5py.File(checkpoint) as stored:
        assert "reused" in run(tmp_path, SILICON, 1)["log"]
        for file in (results, stored):
            assert file.attrs["format_version"] == 1
            assert "mixing: 0.7" in file.attrs["deck"]
            assert json.loads(file.attrs["libraries"])["numpy"] == np.__version__
