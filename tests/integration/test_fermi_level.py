"""Properties that sum over no mesh of their own still get a converged Fermi level."""

import numpy as np
import pytest
from close_bands import cone, deck_of
from scipy.integrate import quad
from scipy.optimize import brentq

from mlsmwf_hpc import load_results
from mlsmwf_hpc.integration import fermi_level
from tests.helpers.decks import CHAIN, changed, run_here

pytestmark = pytest.mark.usefixtures("without_figures")

CUBIC = deck_of(
    {(0, 0, 0): np.zeros((1, 1))} | dict.fromkeys(map(tuple, np.eye(3, dtype=int).tolist()), -np.eye(1)),
    3.9 * np.eye(3),
    spin="none",
    electrons=0.05,
)


def cubic_electrons(level):
    """Of −2 (cos x + cos y + cos z) with both spins: the integral along z in closed form, on 600² points."""
    cosines = np.cos((np.arange(600) + 0.5) * np.pi / 600)
    return 2 * np.mean(np.arccos(np.clip(-level / 2 - cosines - cosines[:, None], -1, 1))) / np.pi


def test_all_properties_of_a_light_metal_share_the_level_that_holds_its_electrons(tmp_path):
    few = {"count": 5}
    properties = {"fermi_surface": {"mesh": [8, 8, 8]}, "berry_path": few, "bands": few, "dos": {"mesh": [4, 4, 4]}}
    results = run_here(tmp_path, CUBIC | {"properties": properties})
    exact, found = brentq(lambda level: cubic_electrons(level) - 0.05, -6, 0), results["fermi_level"]
    assert abs(found["energy_eV"] - exact) < found["error_eV"] < 0.002 and not results["warnings"]
    assert abs(results["scf"]["fermi_energy_eV"] - exact) > 0.02
    stored = load_results(tmp_path / "out")
    assert [stored[name]["fermi_energy_eV"] for name in properties] == pytest.approx([found["energy_eV"]] * 4)


def test_level_of_a_warm_property_is_that_of_its_temperature(tmp_path):
    def electrons(level):
        return quad(lambda k: 1 / (1 + np.exp((-2 * np.cos(k) - level) / 0.2)), 0, np.pi)[0] / np.pi

    plane = {"edges": [[1, 0, 0], [0, 1, 0]], "count": [2, 2]}
    properties = {"berry_path": {"count": 3, "temperature": 0.2}, "berry_plane": plane}
    run_here(tmp_path, changed(CHAIN, {"source.electrons": 0.2, "properties": properties}))
    results = load_results(tmp_path / "out")
    assert results["berry_path"]["fermi_energy_eV"] == pytest.approx(
        brentq(lambda x: electrons(x) - 0.2, -3, 0), abs=1e-3
    )
    assert results["berry_plane"]["fermi_energy_eV"] == pytest.approx(-2 * np.cos(0.2 * np.pi), abs=1e-3)


@pytest.mark.parametrize("mass", [0, 1e-3, 0.5])
def test_level_of_whole_bands_lies_between_them_however_close_they_come(tmp_path, mass):
    blocks = cone(mass)
    blocks[0, 1, 0] = blocks[0, 1, 0] + 0.3 * np.exp(-0.7j) * np.eye(2)  # The tip is then at 0.6 eV.
    deck = deck_of(blocks, np.diag([3, 3, 10]), electrons=1) | {"properties": {"fermi_surface": {"mesh": [4, 4, 1]}}}
    assert abs(run_here(tmp_path, deck)["fermi_surface"]["fermi_energy_eV"] - 0.6) < mass + 1e-5


def test_level_that_is_too_dear_to_converge_gets_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(fermi_level, "FIRST_POINTS", 100)
    monkeypatch.setattr(fermi_level, "MOST_POINTS", 500)
    (warning,) = run_here(tmp_path, CUBIC | {"properties": {"fermi_surface": {"mesh": [8, 8, 8]}}})["warnings"]
    assert "The Fermi level is converged to" in warning


def test_count_that_leaves_the_gap_of_an_exact_model_with_two_poles_gets_a_warning(tmp_path):
    """A pole of the self-energy at 8 eV takes 1.5 % of the weight, and moves the gap of 2 meV to -0.125 eV."""
    deck = deck_of(cone(-1e-3), np.diag([3, 3, 10]), electrons=1) | {
        "moments": {"poles": 2, "self_energy": [0, 1.015625, 8.125]},
        "properties": {"ahc": {"mesh": [40, 40, 1], "temperature": "100 K"}},
    }
    results = run_here(tmp_path, deck)
    assert results["ahc"]["fermi_energy_eV"] > 0 and "set its fermi_energy: -0.125" in results["warnings"][0]


def test_given_level_is_kept(tmp_path):
    results = run_here(tmp_path, CUBIC | {"properties": {"fermi_surface": {"mesh": [8, 8, 8], "fermi_energy": -4}}})
    assert results["fermi_surface"]["fermi_energy_eV"] == pytest.approx(-4) and "fermi_level" not in results
