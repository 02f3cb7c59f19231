"""Checkpoint files: both builds of h5py, damage, full disks and locks."""

import errno
import fcntl
import json
import os
import subprocess
import sys
import time

import crash
import h5py
import numpy as np
import pytest
from live import hdf5_environments

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.runtime import lock
from mlsmwf_hpc.runtime.lock import FolderLock
from mlsmwf_hpc.wannier.localise import Spread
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


@pytest.fixture(params=["serial", "parallel"])
def build(request):
    if request.param not in BUILDS:
        pytest.skip("there is no parallel HDF5 to build h5py against")
    return request.param


def run_program(folder, program, build, **options):
    arguments = ("run", write_deck(folder, DECK), "--output", folder / "out")
    return launch(2, *arguments, program=("-c", program), env=BUILDS[build], timeout=60, **options)


@pytest.mark.skipif(not ENVIRONMENT.get("CI") or "bundled" in sys.prefix, reason="only CI is sure to have the headers")
def test_ci_has_both_builds():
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


def test_exception_inside_an_open_file_ends_all_ranks(tmp_path, build):
    start = time.monotonic()
    process = run_program(tmp_path, FAILING_INSIDE_THE_FILE.format(rank=int(build == "parallel")), build)
    assert (process.returncode, process.stderr.count("ZeroDivisionError: planted")) == (1, 1), process.stderr
    assert time.monotonic() - start < 30
    assert crash.stored_position(tmp_path / "out") == crash.position("scf", "finished")


def test_viewer_does_not_disturb_a_run_and_files_name_their_origin(tmp_path):
    run_here(tmp_path, SILICON)
    (checkpoint,) = tmp_path.glob("out/checkpoints/scf-*")
    with h5py.File(tmp_path / "out" / "results.h5") as results, h5py.File(checkpoint) as stored:
        assert "reused" in run(tmp_path, SILICON, 1)["log"]
        for file in (results, stored):
            assert file.attrs["format_version"] == 1
            assert "mixing: 0.7" in file.attrs["deck"]
            assert json.loads(file.attrs["libraries"])["numpy"] == np.__version__


def test_any_flipped_bit_is_harmless_or_detected(tmp_path):
    path, record = tmp_path / "record.h5", Spread(np.arange(30.0).reshape(10, 3), np.ones(10), 2.0)
    hdf5.write_file(path, {}, {"output": record})
    content, detected = path.read_bytes(), 0
    for place in np.random.default_rng(0).integers(len(content), size=400):
        path.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        try:
            with hdf5.reading(path) as file:
                found = hdf5.read_record(file["output"], Spread)
        except hdf5.DAMAGE:
            detected += 1
        else:
            assert all(np.array_equal(value, vars(found)[name]) for name, value in vars(record).items())
    assert detected > 20


def test_newer_format_is_refused_by_name(tmp_path):
    hdf5.write_file(tmp_path / "new.h5", {}, {})
    with h5py.File(tmp_path / "new.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"new\.h5 has format version 99"), hdf5.reading(tmp_path / "new.h5"):
        pass


@pytest.fixture
def hasty(monkeypatch):
    for name, seconds in (("HEARTBEAT", 0.05), ("GRACE", 0.2), ("SILENCE_OF_THE_DEAD", 1.5)):
        monkeypatch.setattr(lock, name, seconds)


@pytest.fixture
def without_locks(monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_file_system_without_locks_still_admits_one_run(tmp_path, hasty, without_locks):
    first, second = FolderLock(tmp_path), FolderLock(tmp_path)
    first.acquire()
    with pytest.raises(InputError, match=f"process {os.getpid()}"):
        second.acquire()
    first.close()
    second.acquire()
    assert first.owner()
    second.close()
    assert first.owner() is None


def test_dead_owner_on_this_machine_is_replaced_at_once(tmp_path, without_locks):
    program = (
        f"import pathlib; from mlsmwf_hpc.runtime.lock import *; FolderLock(pathlib.Path(r'{tmp_path}')).acquire()"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
    start, successor = time.monotonic(), FolderLock(tmp_path)
    successor.acquire()
    successor.close()
    assert time.monotonic() - start < lock.GRACE


def test_owner_on_another_machine_is_replaced_only_after_its_silence(tmp_path, hasty):
    (tmp_path / ".lock").write_text("process 1 on another-node")
    start, successor = time.monotonic(), FolderLock(tmp_path)
    assert successor.owner() == "process 1 on another-node"
    successor.acquire()
    successor.close()
    assert time.monotonic() - start > 1.5
