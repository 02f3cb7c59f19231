"""A point of a scan that fails is recorded, and the scan goes on."""

import json

import numpy as np
import pytest

from mlsmwf_hpc import NotConvergedError, RunError
from mlsmwf_hpc.output.reading import redraw
from mlsmwf_hpc.properties.shared.registry import drawer_for
from mlsmwf_hpc.runtime.status import describe_status
from tests.helpers.decks import launch, write_deck
from tests.helpers.scans import SMALL, scan

pytestmark = pytest.mark.usefixtures("no_collection")

# At each level but the last, another part of the ranks fails, and the rest waits for it in another way.
FAILING_RANKS = """
import gc, sys
import numpy as np
from mlsmwf_hpc import InputError, cli
from mlsmwf_hpc.output import figures
from mlsmwf_hpc.runtime import attempt
from mlsmwf_hpc.workflow import driver

def run_stages(problem, runner, recorder, plain=driver.run_stages):
    world, level = runner.world, problem.deck.settings.source.fermi_energy
    case = round(level * 272.1)
    if world.rank in {1: [1], 2: [0], 3: [1], 4: [0]}.get(case, []):
        raise InputError(f"planted on {world.rank}") if case != 2 else MemoryError()
    if case in (3, 4):
        world.gather_rows(np.zeros((4, 100_000)))
    plain(problem, runner, recorder)

attempt.WAIT_FOR_OTHERS, driver.run_stages, gc.collect = 0.02, run_stages, int
figures.draw_scan = lambda scan, paths: paths[0].touch()
sys.exit(cli.main())
"""


def test_failed_point_is_shown_and_tried_again(tmp_path, monkeypatch):
    def report_points(settings, model, *arguments):
        if model.fermi_level > 0:
            raise NotConvergedError("planted.")

    deck, out = write_deck(tmp_path, SMALL), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(RunError, match=r"1 of 3 .*\n.* = 1: planted") as raised:
        patch.setattr("mlsmwf_hpc.properties.points.Points.report", report_points)
        patch.setattr("mlsmwf_hpc.output.figures.draw_scan", lambda scan, paths: paths[0].touch())
        scan(deck, out, "source.fermi_energy", "-1", "1", "-0.5")
    stored = json.loads((out / "scan.json").read_text())
    assert raised.value.exit_status == 3 and not stored["complete"] and stored["failures"] == [None, "planted.", None]
    assert stored["columns"]["ahc.fermi_energy_eV"] == [pytest.approx(-1), None, pytest.approx(-0.5)]
    rows = np.genfromtxt(out / "scan.dat", skip_header=1, names=True, deletechars="")
    assert rows["exit_status"].tolist() == [0, 3, 0] and np.isnan(rows["ahc.fermi_energy_eV"][1])
    assert "failed" in next(redraw(out, drawer_for, ["svg"], 8.6, None)).read_text()
    assert "error with source.fermi_energy = 1: planted." in describe_status(out)
    assert (out / "source.fermi_energy=1" / "run.log").read_text().endswith("error: planted.\n")

    monkeypatch.setattr("mlsmwf_hpc.output.figures.draw_scan", lambda scan, paths: paths[0].touch())
    scan(deck, out, "source.fermi_energy", "-1", "1", "-0.5")
    stored = json.loads((out / "scan.json").read_text())
    assert stored["complete"] and stored["columns"]["ahc.fermi_energy_eV"] == pytest.approx([-1, 1, -0.5])


def test_scan_goes_on_after_some_ranks_have_failed_alone(tmp_path):
    values = ["0.1", "0.2", "0.3", "0.4", "0.5"]
    arguments = ("scan", write_deck(tmp_path, SMALL), "--output", tmp_path / "out", "source.fermi_energy", *values)
    process = launch(2, *arguments, program=("-c", FAILING_RANKS), timeout=120)
    assert (process.returncode, process.stderr.count("4 of 5 points failed")) == (2, 1), process.stderr
    stored = json.loads((tmp_path / "out" / "scan.json").read_text())
    assert stored["exit_statuses"] == [2, 1, 2, 2, 0] and stored["failures"][0] == "planted on 1"
    assert stored["columns"]["ahc.fermi_energy_eV"][-1] == pytest.approx(0.5)


@pytest.mark.usefixtures("blank_figures")
def test_order_of_an_antiferromagnet_is_a_column(tmp_path):
    """At half filling the two sites carry opposite moments, which grow with U towards one μB each."""
    hoppings = [{"cell": [x, 0, 0], "between": pair, "value": -1} for x, pair in ((0, [1, 2]), (1, [2, 1]))]
    source = {"kind": "tight_binding", "orbitals": [[0, 0, 0], [0.5, 0, 0]], "hoppings": hoppings, "electrons": 2}
    deck = {"structure": SMALL["structure"], "source": source | {"spin": "collinear", "scf": {"mesh": [16, 1, 1]}}}
    deck |= {"moments": {"poles": 1, "hubbard": {"u": 4, "moment": [0.5, -0.5]}}}
    scan(write_deck(tmp_path, deck), tmp_path / "out", "moments.hubbard.u", "4", "8")
    columns = json.loads((tmp_path / "out" / "scan.json").read_text())["columns"]
    bands = 2 * np.cos(np.pi * np.arange(16) / 16)
    for u, net, size in zip((4, 8), columns["scf.moment_muB"], columns["scf.absolute_moment_muB"], strict=True):
        gap = u * size / 4  # Hartree-Fock's gap equation, with the moment size / 2 on each site.
        assert net < 1e-6 and np.mean(u / 2 / np.hypot(bands, gap)) == pytest.approx(1, abs=1e-4)
