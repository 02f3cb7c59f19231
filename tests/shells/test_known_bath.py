"""From noisy Matsubara data of a known bath to σ_xy."""

import numpy as np
import pytest

from tests.helpers import baths
from tests.helpers.baths import BATH, LEVEL, MESH, TEMPERATURE
from tests.helpers.decks import run_here


@pytest.mark.usefixtures("without_figures", "no_collection")
def test_noisy_data_give_the_conductivity_and_the_bubble(tmp_path):
    data = baths.write_matsubara(tmp_path / "sigma.dat", noise=1e-3, seed=0)
    results = run_here(tmp_path, baths.FROM_FILE)
    exact = baths.hall_conductivity(MESH, TEMPERATURE, LEVEL, *BATH)
    without_poles = baths.hall_conductivity(MESH, TEMPERATURE, LEVEL, data[0].real, [], np.zeros((3, 0)))
    assert abs(without_poles / exact - 1) > 0.1
    assert results["shells"]["functions"] == 7
    assert results["ahc"]["sigma_S_per_cm"][2] == pytest.approx(exact, rel=0.01)

    # The sum over Green functions knows of no pole.
    for of_poles, of_data in baths.bubbles(tmp_path / "out", data):
        assert of_poles == pytest.approx(of_data, rel=0.01)


@pytest.mark.long
@pytest.mark.usefixtures("without_figures")
def test_a_spoilt_tail_can_be_left_out_and_a_wrong_double_counting_is_noticed(tmp_path):
    baths.write_matsubara(tmp_path / "sigma.dat", noise=0, seed=0)
    rows = np.loadtxt(tmp_path / "sigma.dat")
    rows[rows[:, 0] > 10, 1] += 0.2
    np.savetxt(tmp_path / "sigma.dat", 1000 * rows)
    keys = ["moments.shells[0].unit=meV", "moments.shells[0].highest_frequency=10 eV"]
    results = run_here(tmp_path, baths.FROM_FILE, *keys)
    exact = baths.hall_conductivity(MESH, TEMPERATURE, LEVEL, *BATH)
    assert results["ahc"]["sigma_S_per_cm"][2] == pytest.approx(exact, rel=1e-3)
    assert "electrons with its shells" not in str(results["warnings"])
    wrong = run_here(tmp_path, baths.FROM_FILE, *keys, "moments.shells[0].double_counting=3 eV")
    assert "electrons with its shells" in str(wrong["warnings"])
