"""An export is one file: its key, checks, results, files and cost follow from it."""

import sys

import pytest

from mlsmwf_hpc import InputError, exports
from mlsmwf_hpc.exports.shared.registry import built_in_exports
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.resources import estimate_resources
from mlsmwf_hpc.workflow.schema import declared_results
from tests.helpers.decks import CHAIN, changed, run_here, write_deck

LEVELS = """
import numpy as np

from mlsmwf_hpc.exports.shared.base import Export
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.output.report import Result
from mlsmwf_hpc.units import EV


class Levels(Export):
    name, meaning, files, needs_states = "levels", "The energies on the mesh.", (), True
    results = (Result("lowest_eV", "The lowest of them."),)
    file_pattern, is_kept = "{name}", {is_kept}

    def file_names(self, problem):
        return ["{name}"]

    def gather(self, problem, built, runner, plan):
        return built.states

    def write(self, problem, gathered, folder, report):
        with folder.writing("{name}") as (draft,):
            np.savetxt(draft, gathered[0].energies / EV)
        report.add(lowest_eV=gathered[0].energies.min() / EV)

    def cost(self, problem, sizes):
        return Need("export.levels", files=1e6)
"""
PLAIN = changed(CHAIN, {"wannier": {"mesh": [4, 1, 1]}})
WITH_LEVELS = changed(PLAIN, {"export.levels": True})


@pytest.fixture
def add_export(tmp_path, monkeypatch):
    def add(name="levels.txt", is_kept=False):
        (tmp_path / "levels.py").write_text(LEVELS.format(name=name, is_kept=is_kept))
        monkeypatch.setattr(exports, "__path__", [*exports.__path__, str(tmp_path)])
        built_in_exports.cache_clear()

    yield add
    sys.modules.pop("mlsmwf_hpc.exports.levels")
    built_in_exports.cache_clear()


@pytest.mark.parametrize("name", ["levels.txt", "mesh/levels.txt"])
@pytest.mark.parametrize("is_kept", [False, True])
def test_it_is_written_and_later_runs_keep_it_only_if_it_says_so(tmp_path, add_export, name, is_kept):
    add_export(name, is_kept)
    assert run_here(tmp_path, WITH_LEVELS)["levels"] == {"lowest_eV": pytest.approx(-2)}
    levels = list(map(float, (tmp_path / "out" / name).read_text().split()))
    assert levels == pytest.approx([-2, 0, 2, 0], abs=1e-12)
    assert "levels" not in run_here(tmp_path, changed(PLAIN, {"export.levels": False}))
    assert (tmp_path / "out" / name).exists() == is_kept


def test_it_is_checked_declared_and_counted(tmp_path, add_export):
    add_export()
    assert [result.name for result in declared_results()["levels"]] == ["lowest_eV"]
    plain, more = (estimate_resources(read_problem(write_deck(tmp_path, deck)), 1) for deck in (PLAIN, WITH_LEVELS))
    assert more.final_disk - plain.final_disk == pytest.approx(1e6)
    with pytest.raises(InputError, match="Add a 'wannier' section"):
        run_here(tmp_path, changed(WITH_LEVELS, {"wannier": None}))
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "levels.txt").write_text("a user's")
    with pytest.raises(InputError, match=r"levels\.txt would be overwritten"):
        run_here(tmp_path, WITH_LEVELS)
