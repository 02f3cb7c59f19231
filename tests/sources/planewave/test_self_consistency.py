"""Plane-wave runs with semicore states or late spin-orbit coupling, and those that must be refused."""

import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import NICKEL, POTASSIUM, SILICON, changed, run_here, write_deck

COUNTED_POTASSIUM = changed(
    POTASSIUM, {"source.scf.tolerance": 1e-8, "moments": {"semicore_states": 3, "basis_states": 7}, "wannier": None}
)


def test_potentials_without_a_spectrum_stop_the_self_consistency_with_k_and_order(tmp_path):
    deck = changed(SILICON, {"moments.poles": 3, "moments.potential": {"d2": 20, "d4": 1}})
    with pytest.raises(InputError, match=r"k = \(0, 0, 0\) the moment of order 4"):
        run_here(tmp_path, deck)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"moments.potential": {"c2": 1}}, "belongs to 'form: power'"),
        ({"moments.potential": {"form": "table"}}, "'file' is missing"),
        ({"moments.poles": 3}, "'d4' is missing"),
        ({"moments.potential": {"d2": [1, 0], "d3": 1}}, "without a second"),
        ({"moments.potential.d2": [1, 2], "structure.atoms.0.moment": 0}, "net starting moment"),
        ({"moments.semicore_states": 10}, "would hold all"),
        ({"moments.self_energy": [1]}, "tight_binding source only"),
    ],
)
def test_impossible_requests_are_refused(tmp_path, changes, message):
    deck = changed(NICKEL, {"moments.poles": 2, "moments.potential.d2": 20} | changes)
    with pytest.raises(InputError, match=rf"deck.yaml:\d+: .*{message}"):
        read_problem(write_deck(tmp_path, deck))


def test_semicore_states_change_nothing_at_one_pole(tmp_path):
    apart = run_here(tmp_path / "a", COUNTED_POTASSIUM)["scf"]
    together = run_here(tmp_path / "b", changed(COUNTED_POTASSIUM, {"moments": {"basis_states": 10}}))["scf"]
    for name in ("free_energy_eV", "fermi_energy_eV", "gamma_energies_eV"):
        np.testing.assert_allclose(apart[name], together[name], atol=1e-5)


def test_semicore_states_keep_their_full_weight_and_stay_out_of_the_functions(tmp_path):
    wannier = {"mesh": [3, 3, 3], "projections": {"K": ["s"]}, "check_points": 1, "tolerance": 1e-3}
    changes = {"moments.poles": 2, "moments.potential.d2": 5, "source.scf.tolerance": 1e-5, "wannier": wannier}
    results = run_here(tmp_path, changed(COUNTED_POTASSIUM, changes | {"properties.points": [[0, 0, 0]]}))
    (energies,), (weights,) = (np.array(results["scf"][name]) for name in ("gamma_energies_eV", "gamma_weights"))
    is_semicore = weights == 1
    assert len(weights) == 3 + 2 * 7 and weights.sum() == pytest.approx(10)
    assert is_semicore.sum() == 3 and np.all(energies[is_semicore] < results["scf"]["fermi_energy_eV"] - 10)
    assert results["wannier"]["bands"] == 14
    assert np.abs(np.subtract.outer(results["points"]["energies_eV"][0], energies[is_semicore])).min() > 1


def test_semicore_count_that_cuts_a_shell_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"gap above state 2 .* gaps above state 3,"):
        run_here(tmp_path, changed(COUNTED_POTASSIUM, {"moments.semicore_states": 2}))


def test_soft_edge_that_reaches_occupied_states_is_refused(tmp_path):
    deck = changed(SILICON, {"moments.poles": 2, "moments.potential.d2": 5, "moments.edge_width": 15})
    with pytest.raises(InputError, match=r"edge_width: .*occupied states"):
        run_here(tmp_path, deck)


@pytest.mark.long
def test_spin_orbit_coupling_can_wait_for_the_converged_density(tmp_path):
    deck = changed(NICKEL, {"source.scf": {"mesh": [1, 1, 1], "smearing": "0.05 Ry"}})
    wannier = {"mesh": [1, 1, 1], "projections": {"Ni": ["d"]}, "check_points": 1}
    late = {"source.scf.spin_orbit": False, "wannier": wannier, "properties.points": [[0, 0, 0]]}
    never = run_here(tmp_path / "never", changed(deck, {"source.spin_orbit": False}))["scf"]
    results = run_here(tmp_path / "late", changed(deck, late))
    assert results["scf"]["free_energy_eV"] == pytest.approx(never["free_energy_eV"], abs=1e-9)
    # The lowest triplet splits as it does with the coupling in the self-consistency.
    always = run_here(tmp_path / "always", deck)["scf"]["gamma_energies_eV"][0]
    assert np.ptp(never["gamma_energies_eV"][0][2:5]) < 1e-6 < 0.01 < np.ptp(always[2:5])
    assert np.diff(results["points"]["energies_eV"][0][:3]) == pytest.approx(np.diff(always[2:5]), rel=0.05)
