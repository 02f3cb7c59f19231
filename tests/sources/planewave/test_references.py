"""Self-consistent runs against other programs.

One pole: Quantum ESPRESSO 6.7. Two poles: an independent dense plane-wave calculation.
"""

import numpy as np
import pytest

from tests.helpers.decks import NICKEL, SILICON, changed, run, run_here

COLLINEAR_NICKEL = changed(
    NICKEL,
    {
        "source.pseudopotentials.Ni": "builtin:Ni.pz-nc.upf",
        "source.cutoff": "70 Ry",
        "source.spin": "collinear",
        "source.scf": {"mesh": [8, 8, 8], "smearing": "0.005 Ry"},
        "moments.basis_states": 12,
    },
)


def test_silicon(tmp_path):
    scf = run_here(tmp_path, changed(SILICON, {"source.cutoff": "30 Ry", "source.scf.mesh": [4, 4, 4]}))["scf"]
    assert scf["free_energy_eV"] == pytest.approx(-216.00862, abs=0.004)
    np.testing.assert_allclose(scf["gamma_energies_eV"], [[-5.9346, *[6.043] * 3, *[8.5845] * 3, 9.1812]], atol=0.003)


@pytest.mark.long
def test_nickel_with_one_pole(tmp_path):
    scf = run(tmp_path, changed(COLLINEAR_NICKEL, {"structure.atoms.0.moment": -1}))["scf"]
    assert scf["free_energy_eV"] == pytest.approx(-1257.8167, abs=0.002)
    assert scf["fermi_energy_eV"] == pytest.approx(14.3421, abs=0.003)
    assert scf["moment_muB"] == pytest.approx(0.70, abs=0.01)
    majority = [5.0887, *[11.903] * 3, *[13.0825] * 2, 39.4005, *[42.3564] * 3, 47.8961, 49.0405]
    minority = [5.1594, *[12.6044] * 3, *[13.7389] * 2, 39.387, *[42.4563] * 3, 47.8894, 49.1873]
    np.testing.assert_allclose(scf["gamma_energies_eV"], [majority, minority], atol=0.003, rtol=0)


def test_nickel_with_spin_orbit_coupling(tmp_path):
    scf = run_here(tmp_path, NICKEL)["scf"]
    assert scf["free_energy_eV"] == pytest.approx(-1204.96359, abs=0.002)
    assert (scf["moment_muB"], scf["absolute_moment_muB"]) == pytest.approx((1.10, 1.16), abs=0.01)
    lowest = [5.2375, 5.3961, 12.8269, 12.84, 12.8876, 12.9003, 12.9421, 13.8696, 13.8799, 13.913, 14.1615, 14.1689]
    np.testing.assert_allclose(scf["gamma_energies_eV"][0][:12], lowest, atol=0.003, rtol=0)


@pytest.mark.long
def test_nickel_with_two_poles_and_the_exponent_fitted_to_the_reference_moment(tmp_path):
    moments = {
        "poles": 2,
        "basis_states": 18,
        "potential": {"d2": 20},
        "spin_exponent": {"fit_moment": 0.8392},
        "energy_zero": {"reference": "absolute", "offset": "5.4 eV"},
    }
    scf = run(tmp_path, changed(COLLINEAR_NICKEL, {"moments": moments}))["scf"]
    assert scf["spin_exponent"] == pytest.approx(-0.8, abs=0.005)
    assert scf["fermi_energy_eV"] == pytest.approx(17.9632, abs=0.005)
    energies = [[12.2, *[16.4917] * 3, 17.1428, 17.2915], [12.0546, *[16.8032] * 3, 17.5857, 17.6872]]
    weights = [[0.6175, *[0.8599] * 3, 0.8924, 0.8829], [0.6355, *[0.8922] * 3, 0.9139, 0.9076]]
    np.testing.assert_allclose(np.array(scf["gamma_energies_eV"])[:, 18:24], energies, atol=0.005, rtol=0)
    np.testing.assert_allclose(np.array(scf["gamma_weights"])[:, 18:24], weights, atol=0.002, rtol=0)
    np.testing.assert_allclose(np.sum(scf["gamma_weights"], axis=1), 18)
