"""Shells from Python: on a model in memory, and in the model of a finished run."""

import numpy as np
import pytest

import mlsmwf_hpc
from mlsmwf_hpc import InputError, WannierModel
from tests.helpers.decks import EXAMPLES, changed
from tests.helpers.models import haldane
from tests.helpers.rashba import TILTED, two_rashba_orbitals
from tests.helpers.seeds import write_seed

pytestmark = pytest.mark.usefixtures("no_collection", "without_figures")

POINT, HALL = [0.11, 0.23, 0], {"mesh": [8, 8, 1], "temperature": 0.2}
SHELLS = [{"functions": [2], "shift": [-0.2, 0.1], "poles": [{"energy": -2, "coupling": [0.9, 0]}]}]
BARE = changed(two_rashba_orbitals(TILTED), {"properties": {"points": [POINT], "ahc": HALL}})


def chain(**filling):
    hoppings = [(-1, 0, 0, [1, 0, 0]), (0.5, 0, 1, [0, 0, 0]), (0.3, 1, 1, [0, 0, 0])]
    return WannierModel.from_hoppings(np.diag([3, 9, 9]), [[0, 0, 0], [0.5, 0, 0]], hoppings, **filling)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shells")
    return mlsmwf_hpc.run(BARE | {"moments": {"shells": SHELLS}}, folder, quiet=True) | {"folder": folder}


def assert_like_the_run(model, finished):
    np.testing.assert_allclose(model.bands(POINT)["weights"], finished["points"]["weights"][0], atol=1e-9)
    np.testing.assert_allclose(model.compute("ahc", **HALL)["sigma_S_per_cm"], finished["ahc"]["sigma_S_per_cm"])


def test_the_model_of_a_run_computes_with_its_shells(finished):
    model = mlsmwf_hpc.load_model(finished["folder"])
    assert model.hamiltonian_eV(POINT).shape == (5, 5)
    assert_like_the_run(model, finished)
    with pytest.raises(InputError, match="has a self-energy already"):
        model.with_shells(SHELLS)
    with pytest.raises(InputError, match="load_results"):
        model.shell_results()


@pytest.mark.long
def test_shells_on_a_loaded_model_are_those_of_its_deck(finished, tmp_path):
    mlsmwf_hpc.run(BARE, tmp_path, quiet=True)
    model = mlsmwf_hpc.load_model(tmp_path).with_shells(SHELLS)
    assert_like_the_run(model, finished)
    np.testing.assert_allclose(model.shell_results()["occupations"], finished["shells"]["occupations"])


def test_the_physical_block_has_the_green_function_of_the_self_energy():
    bare = chain(fermi_energy_eV=0.4, spin="collinear")
    model, frequency = bare.with_shells(SHELLS), 0.3 + 0.2j
    sigma = np.diag([0, 0, -0.2 + 0.81 * (1 / (frequency + 2) - 1 / 2), 0.1])
    expected = np.linalg.inv((frequency + 0.4) * np.eye(4) - bare.hamiltonian_eV(POINT) - sigma)
    found = np.linalg.inv((frequency + 0.4) * np.eye(5) - model.hamiltonian_eV(POINT))
    np.testing.assert_allclose(found[:4, :4], expected, atol=1e-12)
    np.testing.assert_allclose(model.shell_results()["quasiparticle_weights"], [[1 / (1 + 0.81 / 4), 1]])
    with pytest.raises(InputError, match="has a self-energy already"):
        model.with_self_energy([0.1])


def test_faults_name_the_arguments():
    with pytest.raises(InputError, match=r"^shells\[0\]\.functions: the model has only 2"):
        chain(fermi_energy_eV=0).with_shells([{"functions": [3]}])
    with pytest.raises(InputError, match="Give electrons or fermi_energy_eV"):
        chain(spin="collinear").with_shells(SHELLS)


@pytest.mark.long
def test_a_file_is_read_once_and_the_shifts_hold_the_electrons(tmp_path):
    path = tmp_path / "sigma.dat"
    path.write_bytes((EXAMPLES / "dmft_sigma.dat").read_bytes())
    shell = {"functions": [1], "file": path, "axis": "matsubara", "error_columns": 1, "double_counting": 2}
    model = chain(electrons=1.5, spin="collinear").with_shells([shell], solve_shifts=True)
    path.unlink()
    assert model.shell_results()["electrons"] == pytest.approx(1.5, abs=0.01)
    assert model.compute("points", k_points=[POINT])["weights"].sum() == pytest.approx(4)


@pytest.mark.long
def test_localised_functions_are_no_orbitals(tmp_path):
    turned = np.array([[0.8, 0.6], [-0.6, 0.8]])
    write_seed(tmp_path / "m", haldane(0.5), trials=turned)
    bare = WannierModel.from_wannier90(tmp_path / "m", spin="spinless", fermi_energy_eV=0, position="invariant")
    with pytest.raises(InputError, match="the localisation has mixed the orbitals"):
        bare.with_shells([{"site": [1 / 3, 1 / 3, 0], "shift": 0.2}])
    with pytest.warns(UserWarning, match="act on the localised functions"):
        model = bare.with_shells([{"functions": [1], "shift": 0.2}])
    np.testing.assert_allclose(model.hamiltonian_eV(POINT) - bare.hamiltonian_eV(POINT), np.diag([0.2, 0]), atol=1e-12)
