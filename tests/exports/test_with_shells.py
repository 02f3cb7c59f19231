"""The exports of a model with shells, read back and held against the run that wrote them."""

import shutil
import subprocess

import numpy as np
import pytest

import mlsmwf_hpc
from mlsmwf_hpc import InputError
from mlsmwf_hpc.exports.shared.shell_moments import poles_to_hold
from mlsmwf_hpc.moments.pole_sum import PoleSum
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import changed, run_here
from tests.helpers.models import haldane
from tests.helpers.rashba import TILTED, two_rashba_orbitals
from tests.helpers.seeds import seed_deck, write_seed

pytestmark = pytest.mark.usefixtures("no_collection", "without_figures")

POINTS = [[0.11, 0.23, 0], [0.4, -0.17, 0]]
ASKED = {"points": POINTS, "ahc": {"mesh": [8, 8, 1], "temperature": 0.2}}
# Three auxiliary orbitals, two of them on ↑.
POLES = [{"energy": -2, "coupling": [0.9, 0.5]}, {"energy": 3, "coupling": [1.2, 0]}]
SPINORS = changed(
    two_rashba_orbitals(TILTED),
    {
        "moments.shells": [{"functions": [2], "shift": [0.2, -0.1], "poles": POLES}],
        "wannier": {"mesh": [4, 4, 1], "check_points": 1},
        "properties": ASKED,
        "export": {"hoppings": True, "moment_file": True, "wannier90": True},
    },
)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    return run_here(folder, SPINORS) | {"out": folder / "out"}


def visible(points):
    energies, weights = np.array(points["energies_eV"]), np.array(points["weights"])
    return energies[weights > 1e-9], weights[weights > 1e-9]


def assert_read_back(tmp_path, results, path):
    deck = {"source": {"kind": "moment_file", "file": str(path)}, "properties": ASKED}
    again = run_here(tmp_path / "again", deck)
    np.testing.assert_allclose(visible(again["points"]), visible(results["points"]), atol=1e-6)
    assert abs(results["ahc"]["sigma_S_per_cm"][2]) > 1
    assert again["ahc"]["sigma_S_per_cm"] == pytest.approx(results["ahc"]["sigma_S_per_cm"], abs=1e-4)


def test_hoppings_give_the_poles_and_have_physical_spins_along_z(exported):
    model = mlsmwf_hpc.WannierModel.from_wannier90(exported["out"] / "wannier90/model_tb.dat", spin="spinless")
    np.testing.assert_allclose(model.bands(POINTS)["energies_eV"], exported["points"]["energies_eV"], atol=1e-9)
    states = np.linalg.eigh(model.hamiltonian_eV(POINTS))[1]
    spins = np.einsum("kin,i->kn", np.abs(states) ** 2, [1, -1, 1, -1, 0, 0, 0])
    np.testing.assert_allclose(spins, np.array(exported["points"]["spins"])[..., 2], atol=1e-7)


def test_moment_file_gives_the_bands_weights_and_sigma(exported, tmp_path):
    assert_read_back(tmp_path, exported, exported["out"] / "moments.h5")


@pytest.mark.long
@pytest.mark.parametrize("poles", [[], POLES])
def test_moment_file_of_two_channels_with_their_electrons(tmp_path, poles):
    for name, flux in (("up", 0.5), ("down", 1.1)):
        write_seed(tmp_path / name, haldane(flux), mesh=(6, 6, 1))
    deck = seed_deck(["up", "down"], ASKED, electrons=1.3) | {"export": {"moment_file": True}}
    deck["moments"] = {"shells": [{"functions": [1], "shift": [0.2, -0.1], "poles": poles}]}
    assert_read_back(tmp_path, run_here(tmp_path, deck), tmp_path / "out/moments.h5")


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("wannier90.x"), reason="wannier90.x is not installed")
def test_wannier90_interpolates_the_poles_and_its_gauge_is_refused(exported, tmp_path):
    folder = shutil.copytree(exported["out"] / "wannier90", tmp_path / "w90")
    with (folder / "poles.win").open("a") as win:
        print("write_tb = true", file=win)
    subprocess.run(["wannier90.x", "poles"], cwd=folder, check=True, timeout=60)
    model = mlsmwf_hpc.WannierModel.from_wannier90(folder / "poles_tb.dat", spin="spinless")
    np.testing.assert_allclose(model.bands(POINTS)["energies_eV"], exported["points"]["energies_eV"], atol=1e-5)
    with pytest.raises(InputError, match="gauge_file takes that of the states without them"):
        run_here(tmp_path, changed(SPINORS, {"wannier.gauge_file": str(folder / "poles.chk")}))


def with_poles(energies):
    return changed(SPINORS, {"moments.shells.0.poles": [{"energy": at, "coupling": 0.5} for at in energies]})


@pytest.mark.long
def test_moments_that_lose_poles_are_warned_of(tmp_path):
    warnings = run_here(tmp_path, with_poles([-40, -3, -0.5, -0.1, 0.2, 0.6, 30]))["warnings"]
    assert any("double precision is too little for the moments of 8 poles" in text for text in warnings)


def test_more_poles_than_a_moment_file_can_have_are_refused():
    with pytest.raises(InputError, match="the moments of 9 poles, and 8 is the limit"):
        read_problem(with_poles(range(1, 9)))


@pytest.mark.parametrize(("levels", "poles"), [([], 1), ([1.0], 2), ([1.0, 1.0], 2), ([1.0, 2.0, -1.0], 4)])
def test_the_orbital_with_most_distinct_poles_sets_the_moments(levels, poles):
    parts = [PoleSum.of_one_orbital(0, each, [0.3] * len(each)) for each in (levels, [])]
    assert poles_to_hold(PoleSum.side_by_side(parts)) == poles


@pytest.mark.long
def test_a_source_with_shells_can_be_exported_in_its_own_form(tmp_path):
    write_seed(tmp_path / "m", haldane(0.5), mesh=(6, 6, 1))
    plain = seed_deck(str(tmp_path / "m"), ASKED, fermi_energy=0.3)
    shells = {"moments": {"shells": [{"functions": [1], "poles": [{"energy": -2, "coupling": 0.9}]}]}}
    run_here(tmp_path / "plain", plain | {"export": {"moment_file": True}})
    source = {"source": {"kind": "moment_file", "file": str(tmp_path / "plain/out/moments.h5")}}
    results = run_here(tmp_path / "a", plain | source | shells | {"export": {"moment_file": True}})
    assert_read_back(tmp_path, results, tmp_path / "a/out/moments.h5")
    run_here(tmp_path / "b", plain | shells | {"export": {"wannier90": True}})
    again = run_here(
        tmp_path / "c", seed_deck(str(tmp_path / "b/out/wannier90/poles"), ASKED) | {"wannier": {"max_steps": 1}}
    )
    np.testing.assert_allclose(again["points"]["energies_eV"], results["points"]["energies_eV"], atol=0.01)
