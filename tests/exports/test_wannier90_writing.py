"""Files for Wannier90: read back by this code, and minimised by the real wannier90.x."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from tests.helpers.decks import SILICON, changed, run_here
from tests.helpers.environment import ENVIRONMENT
from tests.helpers.models import random_model
from tests.helpers.samples import hopping_file

needs_wannier90 = pytest.mark.skipif(not shutil.which("wannier90.x"), reason="wannier90.x is not installed")
POINTS = [[0.11, 0.23, -0.36], [0.4, 0.05, 0.77]]
TWO_POLES = changed(
    SILICON,
    {
        "moments": {"poles": 2, "basis_states": 8, "potential": {"d2": 5}},
        "wannier": {
            "mesh": [3, 3, 3],
            "projections": [{"site": at, "orbitals": "s"} for at in (np.eye(4, 3) / 2 + 0.125).tolist()],
        },
        "wannier.frozen_window": [-3, -1],
        "wannier.check_points": 1,
        "properties.points": POINTS,
        "export": {"wannier90": True, "hoppings": True},
    },
)


def minimised_by_wannier90(folder):
    """Ω_I and Ω_total."""
    subprocess.run(["wannier90.x", "poles"], cwd=folder / "out" / "wannier90", env=ENVIRONMENT, check=True, timeout=120)
    log = (folder / "out" / "wannier90" / "poles.wout").read_text()
    assert "Final State" in log, log[-2000:]
    return [float(re.findall(rf"Omega {name} += +(\S+)", log)[-1]) for name in ("I", "Total")]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    return run_here(folder, TWO_POLES) | {"folder": folder}


def test_exported_states_give_the_same_functions(tmp_path, exported):
    source = {"kind": "wannier90", "seedname": str(exported["folder"] / "out" / "wannier90" / "poles")}
    results = run_here(tmp_path, {"source": source})
    assert results["wannier"]["omega_i_A2"] == pytest.approx(exported["wannier"]["omega_i_A2"], abs=1e-5)
    assert "NOTE" not in results["log"]


@pytest.mark.parametrize("name", ["model_tb.dat", "model_hr.dat"])
def test_exported_hoppings_give_the_same_bands(tmp_path, exported, name):
    source = {"kind": "tight_binding", "file": str(exported["folder"] / "out" / "wannier90" / name)}
    results = run_here(
        tmp_path, {"structure": SILICON["structure"], "source": source, "properties": {"points": POINTS}}
    )
    np.testing.assert_allclose(results["points"]["energies_eV"], exported["points"]["energies_eV"], atol=1e-8)
    assert "_wsvec" not in results["log"]


@needs_wannier90
def test_wannier90_finds_the_same_subspace_and_its_gauge_comes_back(tmp_path, exported):
    folder = shutil.copytree(exported["folder"], tmp_path / "copy")
    invariant, total = minimised_by_wannier90(folder)
    assert invariant == pytest.approx(exported["wannier"]["omega_i_A2"], abs=1e-4)
    results = run_here(folder, changed(TWO_POLES, {"export": None, "wannier.gauge_file": "out/wannier90/poles.chk"}))
    assert [results["wannier"][f"omega_{name}_A2"] for name in ("i", "total")] == pytest.approx(
        [invariant, total], abs=1e-6
    )


@needs_wannier90
def test_triclinic_model_with_a_self_energy_keeps_its_conductivity_in_the_gauge_of_wannier90(tmp_path):
    (tmp_path / "a_tb.dat").write_text(hopping_file(random_model(np.random.default_rng(0), 3, 0.05)))
    deck = {"source": {"kind": "tight_binding", "file": "a_tb.dat", "fermi_energy": 13}, "wannier": {"mesh": [4, 5, 4]}}
    deck |= {"moments": {"self_energy": [0, 4, 30]}, "properties": {"ahc": {"mesh": [6, 6, 6]}}}
    ours = run_here(tmp_path, changed(deck, {"export.wannier90": True}))
    assert minimised_by_wannier90(tmp_path) == pytest.approx([0, 0], abs=1e-7)
    theirs = run_here(tmp_path, changed(deck, {"wannier.gauge_file": "out/wannier90/poles.chk"}))
    np.testing.assert_allclose(theirs["ahc"]["sigma_S_per_cm"], ours["ahc"]["sigma_S_per_cm"], atol=1e-3)


@needs_wannier90
@pytest.mark.parametrize("replicas", ["true", "false"])
def test_hoppings_that_wannier90_wrote_give_its_bands(tmp_path, exported, replicas):
    folder = shutil.copytree(exported["folder"], tmp_path / "copy")
    seed = folder / "out" / "wannier90" / "poles"
    wishes = (
        f"write_hr = true\nwrite_tb = true\nuse_ws_distance = {replicas}\nbands_plot = true\nbands_num_points = 5\n"
    )
    path = "begin kpoint_path\nA 0.11 0.23 -0.36 B 0.4 0.05 0.77\nend kpoint_path\n"
    win = seed.with_suffix(".win")
    win.write_text(win.read_text().replace("num_iter = 1000", "num_iter = 50") + wishes + path)
    minimised_by_wannier90(folder)
    bands = np.loadtxt(f"{seed}_band.dat")[:, 1].reshape(8, -1)[:, [0, -1]].T
    for source in (
        {"kind": "tight_binding", "file": f"{seed}_tb.dat"},
        {"kind": "tight_binding", "file": f"{seed}_hr.dat"},
        {"kind": "wannier90", "seedname": str(seed), "gauge": "checkpoint"},
    ):
        results = run_here(
            tmp_path, {"structure": SILICON["structure"], "source": source, "properties": {"points": POINTS}}
        )
        np.testing.assert_allclose(results["points"]["energies_eV"], bands, atol=1e-4)
