"""How a run ends when it cannot finish, and the launch scripts."""

import os
import subprocess
import sys
import time

import pytest

from mlsmwf_hpc import __version__
from mlsmwf_hpc.runtime.launch import THREAD_VARIABLES
from tests.helpers.decks import CHAIN, ROOT, SILICON, attempt, changed, launch, write_deck
from tests.helpers.environment import ENVIRONMENT

FAULTY_RANKS = """
import sys
from mpi4py import MPI
from mlsmwf_hpc import cli
from mlsmwf_hpc.planewave import scf

def fail(*arguments):
    raise ZeroDivisionError("planted")

if MPI.COMM_WORLD.rank in {ranks}:
    scf.solve_states = fail
sys.exit(cli.main())
"""

GATHER_IN_PIECES = """
import numpy as np
from mpi4py import MPI
from mlsmwf_hpc.runtime import world

world.LARGEST_MESSAGE = 1200
ranks = world.World(MPI.COMM_WORLD)
for count in (2, 10):
    whole = np.arange(count * 35).reshape(count, 5, 7) * (1 + 2j)
    assert all(ranks.owner(item, count) == ranks.rank for item in ranks.share(count))
    gathered = ranks.gather_rows(whole[ranks.share(count)])
    assert np.array_equal(gathered, whole if ranks.is_root else whole[:0])
"""


def assert_one_message(process, status, text):
    assert process.returncode == status, process.stderr
    assert process.stderr.count(text) == 1, process.stderr
    assert "Traceback" not in process.stderr


def test_bad_input_gets_one_message_and_no_output_folder(tmp_path):
    assert_one_message(attempt(tmp_path, changed(SILICON, {"source.cutof": 1}), 3), 2, "Did you mean 'cutoff'")
    assert not (tmp_path / "out").exists()


def test_usage_error_is_printed_once():
    assert_one_message(launch(3, "run"), 2, "usage:")


@pytest.mark.long
def test_output_folder_that_is_a_file(tmp_path):
    (tmp_path / "out").write_text("notes")
    assert_one_message(attempt(tmp_path, SILICON), 2, "cannot be written")
    assert (tmp_path / "out").read_text() == "notes"


def test_unconverged_density_is_no_result(tmp_path):
    assert_one_message(
        attempt(tmp_path, changed(SILICON, {"source.scf.max_steps": 2})), 3, "did not converge in 2 steps"
    )
    assert "did not converge" in (tmp_path / "out" / "run.log").read_text()
    assert "fermi" not in (tmp_path / "out" / "results.json").read_text()


@pytest.mark.long
def test_basis_that_cuts_off_occupied_states_is_refused(tmp_path):
    deck = changed(SILICON, {"moments.basis_states": 5, "source.scf.smearing": "0.07 Ry", "source.scf.tolerance": 1e-3})
    assert_one_message(attempt(tmp_path, deck), 2, "states beyond it are needed")


@pytest.mark.parametrize("failing", [pytest.param({0}, marks=pytest.mark.long), {1, 2}])
def test_exception_on_some_ranks_ends_all(tmp_path, failing):
    start = time.monotonic()
    program = ("-c", FAULTY_RANKS.format(ranks=failing))
    process = launch(3, "run", write_deck(tmp_path, SILICON), "--output", tmp_path / "out", program=program, timeout=60)
    assert process.returncode == 1
    assert process.stderr.count("ZeroDivisionError: planted") == 1
    assert f"error on rank {min(failing)}" in process.stderr
    assert time.monotonic() - start < 30


def test_large_arrays_are_gathered_in_pieces():
    process = launch(3, program=("-c", GATHER_IN_PIECES), timeout=60)
    assert process.returncode == 0, process.stderr


@pytest.mark.parametrize(("setting", "threads"), [({}, 1), ({"OMP_NUM_THREADS": "2"}, 2)])
@pytest.mark.long
def test_one_thread_unless_the_user_chose(tmp_path, setting, threads):
    if len(os.sched_getaffinity(0)) < threads:
        pytest.skip("there is one core")
    environment = {name: value for name, value in ENVIRONMENT.items() if name not in THREAD_VARIABLES} | setting
    process = launch(1, "run", write_deck(tmp_path, CHAIN), env=environment, cwd=tmp_path)
    assert f"1 × {threads}\n" in process.stdout
    assert (tmp_path / "deck_output" / "results.json").exists()


def test_version_needs_no_mpi():
    program = "import sys; sys.modules['mpi4py'] = None; from mlsmwf_hpc.cli import main; main(['--version'])"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == f"mlsmwf {__version__}\n"


@pytest.mark.skipif(not sys.prefix.startswith(str(ROOT.resolve() / ".venv")), reason="not started by run/tests")
def test_launch_script_works_from_any_folder(tmp_path):
    write_deck(tmp_path, SILICON)
    for options, ranks in ((["-n", "2"], 2), ([], 1)):
        command = [ROOT / "run" / "mlsmwf", *options, "check", "deck.yaml"]
        assert f"with {ranks} rank" in subprocess.check_output(command, cwd=tmp_path, env=ENVIRONMENT, text=True)
