"""Each property with shells, held against the same self-energy given by its moments, or against finite differences."""

import json
import re

import numpy as np
import pytest

import mlsmwf_hpc
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from tests.helpers.decks import EXAMPLES, changed, launch, run, run_here, write_deck
from tests.helpers.rashba import TILTED, two_rashba_orbitals
from tests.helpers.scans import scan

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("without_figures")]

LEVEL, MESH, PATH = -1.0, {"mesh": [12, 12, 1]}, {"count": 20}
WARM = MESH | {"temperature": 0.1}
PLANE = {"edges": [[1, 0, 0], [0, 1, 0]], "count": [5, 5]}
ASKED = {
    **dict.fromkeys(("spin", "torque", "spin_hall", "nernst", "drude"), WARM),
    **dict.fromkeys(("torkance", "dos", "fermi_surface"), MESH),
    **dict.fromkeys(("berry_plane", "spectral_plane"), PLANE),
    **dict.fromkeys(("bands", "berry_path", "spectral_function"), PATH),
    "points": [[0.11, 0.23, 0]],
    "ahc": {"tolerance": 0.5, "temperature": 0.1},
    "optical": WARM | {"photon_energies": {"from": 0, "to": 6, "count": 7}},
    "anisotropy": WARM | {"to": [0, 1, 0], "count": 3},
}
# One auxiliary orbital, on ↑ of the second orbital.
PARTIAL = [{"functions": [2], "shift": [-0.2, 0.1], "poles": [{"energy": -2, "coupling": [0.9, 0]}]}]

KILLED_IN_SHELLS = """
import os, signal, sys
from mlsmwf_hpc import cli
from mlsmwf_hpc.runtime.sums import Sums

def save(self, place, what, plain=Sums._save):
    plain(self, place, what)
    if self._stage.name == "shells" and place >= 15:
        os.kill(os.getpid(), signal.SIGKILL)

Sums._save = save
sys.exit(cli.main())
"""


def asking(properties, moments, axis=TILTED):
    observables = [str(EXAMPLES / "drude.py")]
    return two_rashba_orbitals(axis) | {"moments": moments, "properties": properties, "observables": observables}


def assert_same(found, expected, names):
    for name in names:
        assert found[name].keys() == expected[name].keys()
        for result, values in expected[name].items():
            if np.asarray(values).dtype.kind in "fc":
                scale = np.abs(values).max(initial=1)
                np.testing.assert_allclose(found[name][result], values, atol=1e-7 * scale, err_msg=f"{name}.{result}")


def test_shells_on_all_orbitals_equal_their_moments(tmp_path):
    assert ASKED.keys() - {"drude"} == built_in_properties().keys()
    shifts, energies, couplings = np.array([[0.2, -0.1], [-2, 3], [0.9, 1.2]])
    shells = [
        {"functions": [n + 1], "shift": shifts[n], "poles": [{"energy": energies[n], "coupling": couplings[n]}]}
        for n in range(2)
    ]
    terms = np.repeat([shifts + couplings**2 / energies, couplings**2, couplings**2 * (energies + LEVEL)], 2, axis=1)
    found = mlsmwf_hpc.run(asking(ASKED, {"shells": shells}), tmp_path / "shells", quiet=True)
    expected = mlsmwf_hpc.run(asking(ASKED, {"self_energy": terms}), tmp_path / "moments", quiet=True)
    assert_same(found, expected, ASKED)


def test_one_auxiliary_orbital_equals_moments_that_vanish_elsewhere(tmp_path):
    """The moments have poles without weight too, so the lists of states differ. ↑ is σ_z = −1."""
    terms = [[0, 0, 0.1, -0.2 - 0.81 / 2], [0, 0, 0, 0.81], [0, 0, 0, 0.81 * (LEVEL - 2)]]
    axis, lists = [0, 0, 1], {"points", "bands", "fermi_surface", "anisotropy"}
    found = mlsmwf_hpc.run(asking(ASKED, {"shells": PARTIAL}, axis), tmp_path / "shells", quiet=True)
    expected = mlsmwf_hpc.run(asking(ASKED, {"self_energy": terms}, axis), tmp_path / "moments", quiet=True)
    assert found["shells"]["functions"] == 5
    assert_same(found, expected, ASKED.keys() - lists)


def test_the_torque_is_the_slope_of_the_grand_potential_of_the_poles(tmp_path):
    def at(angle):
        axis = [np.sin(angle), 0, np.cos(angle)]
        deck = asking({"torque": WARM}, {"shells": PARTIAL}, axis)
        results = mlsmwf_hpc.run(deck, tmp_path / f"{angle}", quiet=True)
        steps = np.arange(12) / 12
        points = np.stack(np.meshgrid(steps, steps, [0]), axis=-1).reshape(-1, 3)
        energies = mlsmwf_hpc.load_model(tmp_path / f"{angle}").bands(points)["energies_eV"]
        return results["torque"], -100 * np.logaddexp(0, (LEVEL - energies) / 0.1).sum() / len(points)

    slope = (at(0.6001)[1] - at(0.5999)[1]) / 0.0002
    assert abs(slope) > 0.1
    assert at(0.6)[0]["torque_meV"][1] == pytest.approx(-slope, rel=1e-5)


def test_the_luttinger_count_gives_the_properties_its_level(tmp_path):
    deck = asking(ASKED, {"shells": PARTIAL, "electron_count": "luttinger"})
    counted = changed(deck, {"source.fermi_energy": None, "source.electrons": 1.2})
    found = mlsmwf_hpc.run(counted, tmp_path / "counted", quiet=True)
    assert found["shells"]["luttinger_electrons"] == pytest.approx(1.2, abs=0.01)
    fixed = changed(deck, {"source.fermi_energy": found["shells"]["fermi_energy_eV"]})
    assert_same(found, mlsmwf_hpc.run(fixed, tmp_path / "fixed", quiet=True), ASKED)


def test_a_scan_through_zero_coupling_builds_the_functions_once(tmp_path, blank_figures):
    deck = asking({"ahc": WARM}, {"shells": PARTIAL}) | {"wannier": {"mesh": [4, 4, 1]}}
    scan(write_deck(tmp_path, deck), tmp_path / "out", "moments.shells[0].poles[0].coupling", "[0.9, 0]", "0", "0.5")
    table = json.loads((tmp_path / "out/scan.json").read_text())
    bare = run_here(tmp_path / "bare", changed(deck, {"moments.shells.0.poles": None}))
    assert table["columns"]["ahc.sigma_S_per_cm.xy"][1] == pytest.approx(bare["ahc"]["sigma_S_per_cm"][2])
    stages = [path.name.partition("-")[0] for path in (tmp_path / "out/checkpoints").iterdir()]
    assert [stages.count(name) for name in ("overlaps", "gauge", "model", "shells")] == [1, 1, 1, 3]


def test_a_run_resumes_inside_the_shells_on_other_ranks(tmp_path):
    deck = asking({"ahc": WARM}, {"shells": PARTIAL, "solve_shifts": {"moment": 0.3}})
    deck = changed(deck, {"source.fermi_energy": None, "source.electrons": 1.2})
    whole = run_here(tmp_path / "whole", deck)
    arguments = ["run", write_deck(tmp_path, deck), "--output", tmp_path / "out", "--set=run.checkpoint_interval=0 s"]
    assert launch(3, *arguments, program=("-c", KILLED_IN_SHELLS)).returncode != 0
    resumed = run(tmp_path, deck, ranks=2)
    assert re.search(r"== Shells ==\n +resumed", resumed["log"])
    assert_same(resumed, whole, ["shells", "ahc"])
