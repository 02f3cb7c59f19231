"""A run that misses its accuracy builds its model again."""

import shutil
import subprocess
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.wannier.diagnosis import Remedy
from mlsmwf_hpc.wannier.quality import Quality
from mlsmwf_hpc.workflow.repairs import MOST_REPAIRS, Repairs
from tests.helpers.decks import AUTOMATIC, POTASSIUM, SILICON, STOP_AFTER, changed, launch, run, run_here, write_deck

SOUND = Quality(
    spreads=[],
    converged=True,
    weakest_projection=1.0,
    gap=(0.0, 0.0),
    frozen_window=(-10 * EV, 4 * EV),
    errors=np.zeros(0),
    asymmetry=0.0,
    is_rank_constant=True,
    checked_window=(-EV, EV),
    highest_exact=12 * EV,
    least_weight=0.99,
)


@dataclass(frozen=True)
class Toy:
    """A problem that remembers its remedies."""

    allowed: tuple = tuple(Remedy)
    applied: tuple = ()
    attempt: int = 0
    accuracy: float = 15 * MEV

    def repaired(self, remedy, excess):
        return replace(self, applied=(*self.applied, remedy)) if remedy in self.allowed else "It is fixed."

    def checked_anew(self, attempt):
        return replace(self, attempt=attempt)


def repair(errors_meV, problem=None, shortage=lambda _: None, **findings):
    """The last problem and the repairs, where the attempts have these errors in turn."""
    repairs, problem = Repairs(Log(speaks=False), shortage), problem or Toy()
    for error in errors_meV:
        model = SimpleNamespace(quality=replace(SOUND, errors=np.array([error * MEV]), **findings), origin=0.0)
        if (following := repairs.after(problem, model)) is None:
            return problem, repairs
        problem = following
    raise AssertionError("the repairs went on")


@pytest.mark.parametrize(
    ("findings", "remedy"),
    [
        ({}, Remedy.MESH),
        ({"highest_exact": 2 * EV}, Remedy.BANDS),
        ({"least_weight": 0.4}, Remedy.ORBITALS),
        ({"frozen_window": (-10 * EV, 0.5 * EV)}, Remedy.ORBITALS),
    ],
)
def test_the_remedy_follows_the_diagnosis(findings, remedy):
    problem, repairs = repair([40, 5], **findings)
    assert (problem.applied, problem.attempt, repairs.cause) == ((remedy,), 1, None)


def test_a_remedy_that_gains_little_gives_way_to_the_next():
    assert repair([40, 38, 5])[0].applied == (Remedy.MESH, Remedy.ORBITALS)


def test_repairs_end_at_the_limit_with_the_cause():
    problem, repairs = repair(1000 * 0.5 ** np.arange(10))
    assert len(problem.applied) == MOST_REPAIRS
    assert "reach beyond the supercell" in repairs.cause and "at most" in repairs.cause


def test_the_best_model_is_kept_and_measured_at_new_points():
    problem, repairs = repair([20, 30, 21], Toy(allowed=(Remedy.MESH,)))
    assert (problem.applied, problem.attempt) == ((), 2)
    assert [attempt.change for attempt in repairs.attempts] == ["first choices", "a finer mesh", "back to the best"]
    assert "cutoff" in repairs.cause


def test_a_repair_that_would_not_fit_is_not_begun():
    problem, repairs = repair([40], shortage=lambda _: "It needs 3 TB.")
    assert problem.applied == () and "no room for a finer mesh: It needs 3 TB." in repairs.cause


@pytest.fixture
def coarse_first_mesh(monkeypatch):
    monkeypatch.setattr("mlsmwf_hpc.sources.planewave.choices.SUPERCELL_WIDTH", 20.0)


@pytest.mark.long
def test_a_coarse_mesh_is_refined_and_a_second_run_reuses_every_attempt(tmp_path, coarse_first_mesh):
    deck = changed(POTASSIUM, {"wannier.check_points": 8, "wannier.accuracy": "100 meV"})
    results = run_here(tmp_path, deck)
    choices = results["choices"]
    assert (choices["repairs"][0], choices["repairs"][-1]) == ("first choices", "a finer mesh")
    assert not any("accuracy" in warning for warning in results["warnings"])
    assert choices["errors_meV"][-2] > 100 > choices["errors_meV"][-1] == results["wannier"]["check_rms_meV"]
    assert results["wannier"]["electrons_outside"] == pytest.approx(0, abs=1e-9)

    again = run_here(tmp_path, deck)
    assert again["choices"] == choices and "checkpoint  " not in again["log"].removeprefix(results["log"])


@pytest.mark.long
def test_the_first_choices_suit_a_semiconductor(tmp_path):
    chosen = run(tmp_path, changed(SILICON, AUTOMATIC | {"source.cutoff": "20 Ry"}))
    assert chosen["choices"]["repairs"] == ["first choices"] and not chosen["warnings"]
    assert chosen["wannier"]["check_rms_meV"] < 5 and chosen["wannier"]["converged"]


@pytest.mark.long
def test_a_run_resumes_inside_a_repair_on_other_ranks(tmp_path):
    deck = changed(POTASSIUM, {"wannier.check_points": 8, "wannier.accuracy": "0.01 meV", "wannier.mesh": [4, 4, 4]})
    whole = run(tmp_path / "whole", deck, ranks=1)
    parts, stopping = tmp_path / "parts", ("-c", STOP_AFTER.format(marker=r"repair .*overlaps \d+ k-points"))
    assert launch(3, "run", write_deck(parts, deck), "--output", parts / "out", program=stopping).returncode == 75
    resumed = run(parts, deck)
    assert "checkpoint  " not in resumed["log"].partition("attempt 2")[0] and len(whole["choices"]["repairs"]) > 1
    assert resumed["choices"]["repairs"] == whole["choices"]["repairs"]
    assert resumed["choices"]["errors_meV"] == pytest.approx(whole["choices"]["errors_meV"], rel=1e-2)
    assert "wannier.mesh is fixed at 4×4×4" in whole["warnings"][-1]


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("wannier90.x"), reason="needs wannier90.x")
def test_a_gauge_from_wannier90_fits_the_model_in_which_the_repairs_end(tmp_path, coarse_first_mesh):
    changes = {"wannier.check_points": 8, "wannier.accuracy": "100 meV", "export.wannier90": True}
    exported = run_here(tmp_path, changed(POTASSIUM, changes))
    assert len(exported["choices"]["repairs"]) > 1
    subprocess.run(["wannier90.x", "poles"], cwd=tmp_path / "out" / "wannier90", check=True)
    imported = run_here(tmp_path, changed(POTASSIUM, changes | {"wannier.gauge_file": "out/wannier90/poles.chk"}))
    assert imported["choices"]["meshes"] == exported["choices"]["meshes"] and "converged" not in imported["wannier"]
    # Wannier90 minimises Ω_I, which the filter does not.
    assert imported["wannier"]["omega_i_A2"] < exported["wannier"]["omega_i_A2"]
