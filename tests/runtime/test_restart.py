"""Stopping and resuming, with real processes and real signals."""

import json
import os
import re
import shutil
import signal
import time
from contextlib import contextmanager

import crash
import h5py
import numpy as np
import pytest
from live import LiveRun, hdf5_environments

from mlsmwf_hpc import NotConvergedError
from mlsmwf_hpc.cli import main
from mlsmwf_hpc.formats import hdf5
from tests.helpers.decks import NICKEL, SILICON, attempt, changed, launch, run, run_here, write_deck
from tests.helpers.environment import ENVIRONMENT
from tests.helpers.logs import last_run, table

EVERY_CHANCE = {"run.checkpoint_interval": "0 s"}
ENDLESS = {"mesh": [400, 400, 400]}
WANNIER = {"mesh": [2, 2, 2], "projections": {"Si": ["s", "p"]}, "check_points": 1, "tolerance": 0.1}
BUILDS = list(hdf5_environments(ENVIRONMENT).values())

# Waits for a signal after the checkpoint that matches, so that a test need not race against a short run.
HOLD_AT = """
import os, re, signal, sys
from mlsmwf_hpc import cli
from mlsmwf_hpc.runtime.log import Log

def item(self, name, value, plain=Log.item):
    plain(self, name, value)
    if name == "checkpoint" and re.search({marker!r}, value) and not is_released:
        is_released.append(os.read(signalled, 1))

is_released, (signalled, wake) = [], os.pipe()
os.set_blocking(wake, False)
signal.set_wakeup_fd(wake)
Log.item = item
sys.exit(cli.main())
"""

PACED_SLEEP = """
import time, types
from mpi4py import MPI
from mlsmwf_hpc.runtime import pacer, stopping, world

ranks, done, saves = world.World(MPI.COMM_WORLD), [], []
paced = pacer.Pacer(ranks, types.SimpleNamespace(), stopping.StopRequest(), interval=0.25)
paced.between_stages()
for item in paced.paced(range(12), lambda: saves.append(ranks.largest(len(done)))):
    time.sleep(0.1)
    done.append(item)
if ranks.is_root:
    print(saves)
"""


def live(folder, deck, ranks=2, environment=ENVIRONMENT, **options):
    arguments = [write_deck(folder, deck), "--output", folder / "out"]
    return LiveRun(arguments, ranks, environment, folder / "output.txt", **options)


@contextmanager
def held(folder, deck, marker, ranks=2, environment=ENVIRONMENT):
    """A run that waits after the checkpoint that matches `marker`. It is killed unless it ends within the block."""
    with live(folder, deck, ranks, environment, program=("-c", HOLD_AT.format(marker=marker))) as process:
        assert process.wait_for(f"checkpoint .*{marker}"), process.output
        yield process


def status(folder, capsys):
    assert main(["status", str(folder / "out")]) == 0
    return capsys.readouterr().out


@pytest.mark.long
@pytest.mark.alone
def test_random_kills_lose_nothing(tmp_path):
    record = crash.crash_test(tmp_path, kills=3, seed=0, base=ENVIRONMENT, longest_life=3)
    assert record.kills.total() == 3


@pytest.mark.long
def test_every_stage_goes_on_where_a_signal_stopped_it(tmp_path, capsys):
    """Each leg has another rank count and build of h5py than the one before. Launcher or ranks get the signal."""
    wannier = WANNIER | {"mesh": [3, 3, 3], "frozen_window": [-20, 0.1], "tolerance": 1e-3}
    changes = {"moments.basis_states": 12, "source.scf.tolerance": 1e-7, "wannier": wannier}
    ahc = {"mesh": [8, 8, 8], "symmetry": False, "fermi_energy": 6.6}
    deck = changed(SILICON, EVERY_CHANCE | changes | {"properties.ahc": ahc})
    legs = [
        r"scf: step 4",
        r"overlaps: [12] of",
        r"\(disentanglement\), step 3",
        r"\(localisation\), step 3",
        r"\(integral\), [2-4] of",
    ]
    outputs, position = [], (-1,)
    for leg, marker in enumerate(legs):
        with held(tmp_path, deck, marker, (2, 1, 2, 1, 3)[leg], BUILDS[leg % len(BUILDS)]) as process:
            if leg in (1, 2):
                for rank in process.ranks():
                    os.kill(rank, signal.SIGTERM)
            else:
                process.launcher.send_signal(signal.SIGUSR1)
            assert process.wait() == 75, process.output
        assert process.output.count("stopped: SIG") == 1
        assert "stopped early" in status(tmp_path, capsys)
        before, position = position, crash.stored_position(tmp_path / "out")
        crash.require_nothing_lost(before, process.output, position)
        outputs.append(process.output)
    assert [len(crash.positions("resumed", output)) for output in outputs] == [0, 1, 1, 1, 1]

    stopped, resumed = table(outputs[0], "Self-cons"), table(outputs[1], "Self-cons")
    assert min(resumed) == max(stopped) + 1
    assert resumed[min(resumed)] < 0.1 * stopped[1]
    for output, earlier, title in (
        (outputs[3], outputs[2], "disentanglement\n"),
        (outputs[4], outputs[3], "localisation\n"),
    ):
        step, spread = min(table(output, title).items())
        assert step >= 3
        assert spread < table(earlier, title)[0] - 0.1
    with live(tmp_path, deck, 2, BUILDS[-1]) as process:
        assert process.wait() == 0
    crash.require_nothing_lost(position, process.output, crash.stored_position(tmp_path / "out"))
    assert "state: done" in status(tmp_path, capsys)
    assert not list((tmp_path / "out" / "checkpoints").glob("*.*.h5"))


def test_killed_run_with_a_truncated_newest_checkpoint_resumes_from_the_one_before(tmp_path, capsys):
    deck = changed(SILICON, EVERY_CHANCE)
    with held(tmp_path, deck, "scf: step 4", ranks=1) as process:
        assert process.launcher.poll() is None
    assert re.search(r"state: killed(.|\n)*scf +partly done", status(tmp_path, capsys))
    *_, older, newest = sorted((tmp_path / "out").glob("checkpoints/scf-*"), key=lambda p: int(p.suffixes[0][1:]))
    newest.write_bytes(newest.read_bytes()[:-5000])
    log = run(tmp_path, deck)["log"]
    assert f"{newest} is damaged" in log
    assert min(table(log, "Self-cons")) == int(older.suffixes[0][1:]) + 1


@pytest.mark.long
def test_damaged_rows_alone_are_computed_again(tmp_path):
    deck = changed(SILICON, EVERY_CHANCE | {"wannier": WANNIER | {"mesh": [3, 2, 2]}, "source.symmetry": False})
    with held(tmp_path, deck, "overlaps: [6-9] of") as process:
        assert process.launcher.poll() is None
    done = crash.stored_position(tmp_path / "out")[1]
    (first,) = (tmp_path / "out").glob("checkpoints/overlaps-*.1.h5")
    first.write_bytes(first.read_bytes()[:2000])
    log = run(tmp_path, changed(deck, {"run": None}), 3)["log"]
    assert log.count("is damaged") == 1
    assert 0 < crash.positions("resumed", log)[0][1] < done


@pytest.mark.alone
@pytest.mark.parametrize("limit", ["walltime", "slurm"])
def test_time_limit_stops_the_run_in_time(tmp_path, limit):
    deck = changed(SILICON, {"wannier": WANNIER, "properties.dos": ENDLESS, "source.symmetry": False})
    start = time.time()
    environment = ENVIRONMENT | {"SLURM_JOB_END_TIME": str(int(start) + 6)} if limit == "slurm" else ENVIRONMENT
    with live(
        tmp_path, changed(deck, {"run.walltime": "5 s" if limit == "walltime" else "1 h"}), 2, environment
    ) as process:
        assert process.wait() == 75
    assert "time limit is near" in process.output
    assert 3 < (tmp_path / "out" / "status.json").stat().st_mtime - start < 7
    assert crash.stored_position(tmp_path / "out") > (0,)


@pytest.mark.long
def test_second_run_is_refused_and_a_signal_to_one_rank_stops_all(tmp_path, capsys):
    deck = changed(SILICON, {"wannier": WANNIER, "properties.dos": ENDLESS, "source.symmetry": False})
    with live(tmp_path, deck) as first:
        assert first.wait_for("Density of states")
        second = attempt(tmp_path, deck, 1)
        assert (second.returncode, second.stderr.count("in use by another run")) == (2, 1)
        assert "scf" in json.loads((tmp_path / "out" / "results.json").read_text())
        stages = r"model +finished\n +fermi_level +finished\n +dos +to be computed"
        assert re.search(rf"state: running(.|\n)*{stages}", status(tmp_path, capsys))
        os.kill(max(first.ranks()), signal.SIGUSR1)
        assert first.wait() == 75
    assert re.search(r"dos +partly done", status(tmp_path, capsys))


def test_gauge_is_not_used_with_overlaps_of_other_phases(tmp_path):
    deck = changed(SILICON, {"wannier": WANNIER})
    run_here(tmp_path, deck)
    (path,) = (tmp_path / "out").glob("checkpoints/overlaps-*")
    with h5py.File(path, "r+") as file:  # As if another machine had computed them.
        for name in ("vectors", "projections"):
            file["output"][name][...] = -file["output"][name][()]
            file["output"][f"{name}.crc32"][...] = [hdf5.checksum(row) for row in file["output"][name][()]]
    log = last_run(run_here(tmp_path, changed(deck, {"wannier.check_points": 2}))["log"])
    assert "damaged" not in log
    assert "gauge is found again" in log and "localisation" in log


@pytest.mark.alone
def test_checkpoints_keep_their_interval_on_many_ranks():
    process = launch(6, program=("-c", PACED_SLEEP), timeout=60)
    counts = json.loads(process.stdout)
    assert len(counts) >= 3
    assert np.diff([0, *counts]).max() <= 3


def test_more_steps_continue_an_unconverged_density(tmp_path):
    with pytest.raises(NotConvergedError) as raised:
        run_here(tmp_path, changed(SILICON, {"source.scf.max_steps": 3}))
    assert raised.value.exit_status == 3
    assert min(table(last_run(run_here(tmp_path, SILICON)["log"]), "Self-cons")) == 4


@pytest.mark.long
def test_another_d2_starts_from_the_stored_density_and_the_old_work_survives(tmp_path):
    deck = changed(SILICON, {"moments.poles": 2, "moments.potential.d2": 5, "source.scf.tolerance": 1e-8})
    first = run_here(tmp_path, deck)
    warm = run_here(tmp_path, deck, "moments.potential.d2=5.5")
    cold = run_here(tmp_path / "cold", changed(deck, {"moments.potential.d2": 5.5}))
    assert "d2: 5.5" in warm["deck"]
    assert table(last_run(warm["log"]), "Self-cons")[1] < 0.1 * table(cold["log"], "Self-cons")[1]
    np.testing.assert_allclose(warm["scf"]["gamma_energies_eV"], cold["scf"]["gamma_energies_eV"], atol=1e-5)
    again = run_here(tmp_path, deck)
    assert again["scf"] == first["scf"] and "residual" not in last_run(again["log"])


@pytest.mark.long
def test_collapsed_density_is_no_starting_point(tmp_path):
    hot = run(tmp_path, changed(NICKEL, {"source.scf.smearing": "0.07 Ry", "source.scf.tolerance": 1e-5}))
    assert "collapsed" in hot["log"]
    results = run(tmp_path, changed(NICKEL, {"source.scf.tolerance": 1e-4}))
    assert "starting density" not in results["log"]
    assert results["scf"]["moment_muB"] > 1


def test_results_of_a_newer_format_are_left_alone(tmp_path):
    (tmp_path / "out").mkdir()
    shutil.copy(write_deck(tmp_path, SILICON), tmp_path / "out" / "bands.dat")
    (tmp_path / "out" / "results.json").write_text('{"format_version": 99}')
    process = attempt(tmp_path, SILICON, 1)
    assert (process.returncode, process.stderr.count("format version 99")) == (2, 1)
    assert (tmp_path / "out" / "bands.dat").exists()


def test_status_of_a_folder_without_a_run(tmp_path, capsys):
    assert main(["status", str(tmp_path)]) == 2
    assert "not the output folder of a run" in capsys.readouterr().err
