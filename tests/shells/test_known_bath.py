"""From noisy Matsubara data of a known bath to σ_xy."""

import h5py
import numpy as np
import pytest

from mlsmwf_hpc.arrays import in_basis
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.interpolation.velocity import velocity_operators
from mlsmwf_hpc.units import ANGSTROM, EV
from tests.helpers import baths
from tests.helpers.baths import BATH, LEVEL, MESH, TEMPERATURE
from tests.helpers.decks import run_here
from tests.helpers.models import bloch_matrices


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
    with h5py.File(tmp_path / "out" / "model.h5") as file:
        (model,) = hdf5.read_record(file["model"], CrystalModel).channels
    points = baths.plane(6)
    poles, states = np.linalg.eigh(bloch_matrices(model, model.hamiltonian, points) / EV)
    (velocity,) = velocity_operators(model, "first_moment")
    x, y = (in_basis(bloch_matrices(model, velocity[:, a], points), states) / (EV * ANGSTROM) for a in (0, 1))
    for step in (1, 4):
        of_poles = baths.pole_bubble(poles - LEVEL, x, y, TEMPERATURE, 2 * np.pi * TEMPERATURE * step)
        assert of_poles == pytest.approx(baths.green_bubble(6, TEMPERATURE, LEVEL, data, step), rel=0.01)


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
