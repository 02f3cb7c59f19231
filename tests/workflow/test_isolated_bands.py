"""Isolated groups of bands: their window, their check, and the warnings on the states that a model lacks."""

import numpy as np
import pytest

from mlsmwf_hpc import neighbour_steps, write_moment_file
from tests.helpers.decks import CHAIN, SILICON, changed, run_here

pytestmark = pytest.mark.usefixtures("without_figures", "no_collection")

CELL, MESH = np.diag([3.0, 10, 10]), (16, 1, 1)
POINT = 0.137
COARSE = {"mesh": [8, 1, 1]}


def hamiltonian(k_points):
    """Four separate bands in eV, with the Fermi level at zero: near -8, -2, 1.5 and 7."""
    phases = np.exp(2j * np.pi * np.asarray(k_points)[:, 0, None, None])
    hopping = phases * (np.diag([0.2, -0.6, 0.4, 0.3]) + 0.5 * np.eye(4, k=1))
    return np.diag([-8.0, -1.7, 1.5, 7]) + hopping + hopping.conj().swapaxes(1, 2)


def run_chain(folder, orbitals, properties, **source):
    """A model of the chosen orbitals, from a moment file that holds all four."""
    k_points, steps = np.indices(MESH).reshape(3, -1).T / MESH, neighbour_steps(CELL, MESH)
    check_points = np.random.default_rng(0).random((8, 3))
    write_moment_file(
        folder / "chain.h5",
        cell=CELL,
        mesh=MESH,
        k_points=k_points,
        steps=steps,
        spin="spinless",
        moments=hamiltonian(k_points)[:, None],
        overlaps=np.tile(np.eye(4), (len(k_points), len(steps), 1, 1)),
        projections=np.tile(np.eye(4)[:, orbitals], (len(k_points), 1, 1)),
        centres=np.zeros((len(orbitals), 3)),
        fermi_energy=0.0,
        check_k_points=check_points,
        check_moments=hamiltonian(check_points)[:, None],
    )
    return run_here(folder, {"source": {"kind": "moment_file", "file": "chain.h5", **source}, "properties": properties})


@pytest.mark.parametrize("orbitals", [[0, 1], [0], [2], [0, 2]])
def test_isolated_bands_are_kept_whole_and_judged_alone(tmp_path, orbitals):
    found = run_chain(tmp_path, orbitals, {"points": [[POINT, 0, 0]]})
    exact = np.linalg.eigvalsh(hamiltonian([[POINT, 0, 0]]))[:, orbitals]
    np.testing.assert_allclose(found["points"]["energies_eV"], exact, atol=1e-3)
    assert found["wannier"]["isolated_bands"] == [[orbital + 1 for orbital in orbitals]]
    assert found["wannier"]["check_rms_meV"] < 1 and found["warnings"] == []


@pytest.mark.parametrize("orbitals", [[0, 1], [2]])
def test_counted_level_stays_in_the_gap_whose_other_edge_the_model_lacks(tmp_path, orbitals):
    found = run_chain(tmp_path, orbitals, {"fermi_surface": {"mesh": [4, 2, 2]}}, electrons=2)
    bands = np.linalg.eigvalsh(hamiltonian(np.linspace([0, 0, 0], [1, 0, 0], 41)))
    assert bands[:, 1].max() < found["fermi_surface"]["fermi_energy_eV"] < bands[:, 2].min()


def test_valence_bands_of_silicon(tmp_path):
    """On its mesh the model has the bands that the self-consistency found, and the window need not be given."""
    bonds = [[1, 1, 1], [1, 1, 5], [1, 5, 1], [5, 1, 1]]
    projections = [{"site": np.divide(bond, 8).tolist(), "orbitals": ["s"]} for bond in bonds]
    wannier = {"mesh": [4, 4, 4], "projections": projections, "check_points": 6}
    deck = changed(SILICON, {"wannier": wannier, "properties.points": [[0, 0, 0], [0.25, 0.5, 0]]})
    automatic = run_here(tmp_path, deck)
    gamma = automatic["scf"]["gamma_energies_eV"][0][:4]
    np.testing.assert_allclose(automatic["points"]["energies_eV"][0], gamma, atol=2e-3)
    for window in ("frozen_window", "outer_window"):
        given = run_here(tmp_path, changed(deck, {f"wannier.{window}": [-15, 0]}))
        np.testing.assert_allclose(given["points"]["energies_eV"], automatic["points"]["energies_eV"], atol=1e-6)
        for name in ("omega_i_A2", "check_rms_meV"):
            assert given["wannier"][name] == pytest.approx(automatic["wannier"][name], abs=1e-3)


def photons(highest):
    return {"optical": COARSE | {"photon_energies": {"from": 0, "to": highest, "count": 3}}}


@pytest.mark.parametrize(
    ("orbitals", "properties", "message"),
    [
        ([0, 1], photons(3), "no empty bands"),
        ([2, 3], photons(3), "no occupied bands"),
        ([1, 2], photons(3), None),
        ([1, 2], photons(9), "lacks transitions from 7."),
        ([0, 1, 2, 3], photons(20), None),
        ([0, 1], {"ahc": COARSE | {"velocity": "first_moment"}}, "no empty bands"),
        ([1, 2], {"ahc": COARSE | {"fermi_shifts": [-1, 1]}}, None),
        ([1, 2], {"ahc": COARSE | {"fermi_shifts": [7]}}, "at its fermi_shifts"),
        ([0, 1], {"dos": COARSE | {"window": [-10, 0]}}, None),
        ([0, 1], {"dos": COARSE | {"window": [-10, 3]}}, "lacks some of the crystal's states"),
    ],
)
def test_property_warns_of_the_states_that_it_lacks(tmp_path, orbitals, properties, message):
    warnings = run_chain(tmp_path, orbitals, properties)["warnings"]
    assert [message in warning for warning in warnings] == [True] * bool(message)


@pytest.mark.parametrize(
    ("hopping", "level", "warns"), [(-0.002, 0, False), (-0.6 + 0.8j, -1.9999, False), (-0.6 + 0.8j, -2.001, True)]
)
def test_narrow_or_lightly_filled_band_has_occupied_states(tmp_path, hopping, level, warns):
    changes = {"source.hoppings.0.value": str(hopping), "source.fermi_energy": level, "properties": photons(3)}
    found = run_here(tmp_path, changed(CHAIN, changes))
    assert ["no occupied bands" in warning for warning in found["warnings"]] == [True] * warns


@pytest.mark.parametrize(("level", "warns"), [(0.5, False), (2.5, True)])
def test_hoppings_without_empty_bands_warn(tmp_path, level, warns):
    found = run_here(tmp_path, changed(CHAIN, {"source.fermi_energy": level, "properties": photons(3)}))
    assert any("no empty bands" in warning for warning in found["warnings"]) == warns
