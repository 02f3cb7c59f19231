"""Shells on tight-binding models, against the enlarged Hamiltonian in plain NumPy."""

import numpy as np
import pytest
from scipy.special import expit

from mlsmwf_hpc.crystal.spin import PAULI
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.baths import LAYER, hall_conductivity, plane, with_bath
from tests.helpers.decks import CHAIN, changed, run_here
from tests.helpers.models import haldane
from tests.helpers.rashba import K_POINT, TILTED, rashba, rashba_field
from tests.helpers.seeds import seed_deck, write_seed

pytestmark = pytest.mark.usefixtures("without_figures", "no_collection")

POINTS = [[0.13, 0.31, 0], [0.4, -0.2, 0]]
PROPERTIES = {"points": POINTS, "ahc": {"mesh": [24, 24, 1], "temperature": 0.1}}
POLE = {"energy": -1.5, "coupling": 0.8}
SHELLS = [
    {"functions": [1], "shift": 0.3, "poles": [POLE, {"energy": 2, "coupling": 0.5}]},
    {"functions": [3], "shift": -0.1, "poles": [POLE]},
]
BATH = (
    np.diag([0.3 - 0.64 / 1.5 + 0.25 / 2, 0, -0.1 - 0.64 / 1.5]),
    [-1.5, 2, -1.5],
    np.array([[0.8, 0.5, 0], [0, 0, 0], [0, 0, 0.8]]),
)
BY_COUNT = {"source.fermi_energy": None, "source.electrons": 1.3}


def layer(shells, **changes):
    return changed(LAYER, {"moments.shells": shells} | changes)


def test_poles_conductivity_and_contents_are_those_of_the_enlarged_hamiltonian(tmp_path):
    results = run_here(tmp_path, layer(SHELLS, properties=PROPERTIES))
    poles, physical = with_bath(np.array(POINTS), 0.2, *BATH)
    np.testing.assert_allclose(results["points"]["energies_eV"], poles + 0.2, atol=1e-10)
    np.testing.assert_allclose(results["points"]["weights"], np.sum(np.abs(physical) ** 2, axis=1), atol=1e-10)
    assert results["ahc"]["sigma_S_per_cm"][2] == pytest.approx(hall_conductivity(24, 0.1, 0.2, *BATH), rel=1e-7)

    shells, (poles, physical) = results["shells"], with_bath(plane(100), 0.2, *BATH)
    weights = np.abs(physical[:, [0, 2]]) ** 2 / len(poles)
    below = np.einsum("kon,kn->o", weights, poles < -1.5)
    assert (shells["functions"], shells["count"], shells["fermi_energy_eV"]) == (6, "none", pytest.approx(0.2))
    np.testing.assert_allclose(np.ravel(shells["occupations"]), np.einsum("kon,kn->o", weights, poles < 0), atol=2e-3)
    np.testing.assert_allclose(np.ravel(shells["satellite_weights"]), below, atol=1e-4)
    centroids = np.einsum("kon,kn->o", weights, poles * (poles < -1.5)) / below
    np.testing.assert_allclose(np.ravel(shells["satellite_energies_eV"]), centroids, atol=1e-3)
    slopes = np.array([(0.8 / 1.5) ** 2 + (0.5 / 2) ** 2, (0.8 / 1.5) ** 2])
    np.testing.assert_allclose(np.ravel(shells["quasiparticle_weights"]), 1 / (1 + slopes))
    np.testing.assert_allclose(np.ravel(shells["shifts_eV"]), [0.3, -0.1])


def test_zero_coupling_and_shift_give_the_one_pole_results(tmp_path):
    inert = [{"functions": [1, 2], "poles": [{"energy": -3, "coupling": 0}]}]
    found = run_here(tmp_path / "a", layer(inert, properties=PROPERTIES, **BY_COUNT))
    expected = run_here(tmp_path / "b", changed(LAYER, BY_COUNT | {"properties": PROPERTIES}))
    assert (found["points"], found["ahc"]) == (expected["points"], expected["ahc"])


def test_a_shell_on_all_orbitals_is_the_self_energy_with_its_moments(tmp_path):
    level, series = 0.2 - 1.5, {"properties": PROPERTIES}
    series["moments.self_energy"] = [0.3 - 0.64 / 1.5, 0.64, 0.64 * level]
    found = run_here(
        tmp_path / "a", layer([{"functions": [1, 2, 3], "shift": 0.3, "poles": [POLE]}], properties=PROPERTIES)
    )
    expected = run_here(tmp_path / "b", changed(LAYER, series))
    for section, name in (("points", "energies_eV"), ("points", "weights"), ("ahc", "sigma_S_per_cm")):
        np.testing.assert_allclose(found[section][name], expected[section][name], atol=1e-8)


@pytest.mark.parametrize("count", ["weighted", "luttinger"])
def test_the_poles_follow_the_fermi_level_that_holds_the_chosen_count(tmp_path, count):
    shells = run_here(tmp_path, layer(SHELLS, **BY_COUNT, **{"moments.electron_count": count}))["shells"]
    level, points = shells["fermi_energy_eV"], plane(120)
    poles, physical = with_bath(points, level, *BATH)
    weighted = np.sum(np.abs(physical) ** 2 * expit(-poles / 0.005)[:, None]) / len(points)
    # Luttinger's volume is that of the bands with Σ(0) alone.
    volume = expit(-with_bath(points, level, np.diag([0.3, 0, -0.1]), [], np.zeros((3, 0)))[0] / 0.005).sum() / len(
        points
    )
    assert abs(weighted - volume) > 0.02
    assert shells["count"] == count and {"weighted": weighted, "luttinger": volume}[count] == pytest.approx(
        1.3, abs=2e-3
    )
    assert (shells["electrons"], shells["luttinger_electrons"]) == pytest.approx((weighted, volume), abs=3e-3)


def test_spins_follow_the_axis_and_solved_shifts_hold_count_and_moment(tmp_path):
    shell = {"functions": [1], "shift": [0.1, 0], "poles": [{"energy": [-2, -3], "coupling": [0.9, 0.4]}]}
    changes = {"moments": {"shells": [shell], "solve_shifts": {"moment": 0.2}}, "source.electrons": 0.5}
    changes |= {"source.fermi_energy": None, "properties": {"points": [K_POINT.tolist()]}}
    results = run_here(tmp_path, changed(rashba(TILTED), changes))
    level, (shifts,) = results["shells"]["fermi_energy_eV"], results["shells"]["shifts_eV"]
    np.testing.assert_allclose(shifts, np.add([0.1, 0], results["shells"]["solved_shifts_eV"]))

    def enlarged_states(points):
        band, field = rashba_field(TILTED, points)
        spinors = np.linalg.eigh(np.tensordot(TILTED, PAULI, axes=1))[1]  # The moment is against the spin.
        enlarged = np.zeros((len(points), 4, 4), dtype=complex)
        enlarged[:, :2, :2] = spinors.conj().T @ np.tensordot(field, PAULI, axes=1) @ spinors
        enlarged[:, [0, 1], [0, 1]] += band[:, None] + shifts + np.array([-0.81 / 2, -0.16 / 3])
        enlarged[:, [2, 3, 2, 3], [0, 1, 2, 3]] = 0.9, 0.4, level - 2, level - 3
        return np.linalg.eigh(enlarged)

    np.testing.assert_allclose(results["points"]["energies_eV"], enlarged_states(K_POINT[None])[0], atol=1e-10)
    poles, states = enlarged_states(plane(120))
    up, down = np.mean(np.sum(np.abs(states[:, :2]) ** 2 * expit((level - poles) / 0.005)[:, None], axis=2), axis=0)
    assert (up + down, up - down) == pytest.approx((0.5, 0.2), abs=2e-3)


def test_the_minimiser_has_no_part_in_the_result(tmp_path):
    """The trial orbitals are mixtures of the two sites, which a minimiser would undo."""
    model, turn = haldane(1.0), np.array([[0.96, 0.28], [-0.28, 0.96]])
    write_seed(tmp_path / "m", model, (6, 6, 1), trials=turn)
    deck = seed_deck(fermi_energy=0.0, properties={"points": POINTS}) | {"moments": {"shells": SHELLS[:1]}}
    enlarged = np.zeros((2, 4, 4), dtype=complex)
    enlarged[:, :2, :2] = np.tensordot(np.exp(2j * np.pi * np.array(POINTS) @ model.cells.T), model.hamiltonian, 1) / EV
    enlarged[:, :2, :2] += BATH[0][0, 0] * np.outer(turn[:, 0], turn[:, 0])
    enlarged[:, 2:, :2], enlarged[:, 2:, 2:] = np.outer([0.8, 0.5], turn[:, 0]), np.diag([-1.5, 2])
    np.testing.assert_allclose(
        run_here(tmp_path, deck)["points"]["energies_eV"], np.linalg.eigvalsh(enlarged), atol=1e-7
    )


def test_an_insulator_that_the_weighted_count_dopes_gets_a_warning_and_a_remedy(tmp_path):
    hoppings = [{"cell": [0, 0, 0], "value": [[-1, 1], [1, 1]]}, {"cell": [1, 0, 0], "value": [[0, 0.4], [0, 0]]}]
    changes = {"source.orbitals": [[0, 0, 0], [0.5, 0, 0]], "source.hoppings": hoppings, "source.electrons": 1}
    deck = changed(CHAIN, changes | {"moments.shells": [{"functions": [2], "poles": [{"energy": -4, "coupling": 1}]}]})
    assert "electron_count: luttinger" in str(run_here(tmp_path, deck)["warnings"])
    results = run_here(tmp_path, changed(deck, {"moments.electron_count": "luttinger"}))
    assert results["warnings"] == [] and abs(results["shells"]["fermi_energy_eV"]) < 1
    assert results["shells"]["luttinger_electrons"] == pytest.approx(1, abs=1e-6)


@pytest.mark.long
def test_a_mott_insulator_keeps_its_gap_with_the_weighted_count_and_warns_of_the_other(tmp_path):
    """Σ = 9 eV² / (ω − 0.05 eV) has particle-hole symmetry about its pole, which lies at the band's centre."""
    shell = {"functions": [1], "shift": -9 / 0.05, "poles": [{"energy": 0.05, "coupling": 3}]}
    deck = changed(CHAIN, {"source.spin": "none", "source.electrons": 1, "moments.shells": [shell]})
    results = run_here(tmp_path, deck)
    assert results["warnings"] == [] and results["shells"]["fermi_energy_eV"] == pytest.approx(-0.05, abs=2e-3)
    assert "the charge is 0.000" in str(run_here(tmp_path, deck, "moments.electron_count=luttinger")["warnings"])


def test_properties_keep_the_level_in_a_mott_gap(tmp_path):
    shell = {"functions": 1, "shift": -180, "poles": [{"energy": 0.05, "coupling": 3}]}
    changes = {"source.spin": "none", "source.electrons": 1, "moments.shells": [shell]}
    results = run_here(
        tmp_path, changed(CHAIN, changes | {"properties.ahc": {"mesh": [20, 1, 1], "temperature": 0.02}})
    )
    # Particles and holes are alike when the pole lies at the middle of the band.
    assert results["ahc"]["fermi_energy_eV"] == results["shells"]["fermi_energy_eV"] == pytest.approx(-0.05, abs=2e-3)


@pytest.mark.long
def test_a_moment_out_of_reach_is_refused(tmp_path):
    changes = {"source.spin": "collinear", "source.electrons": 1.5, "moments.shells": [{"functions": 1}]}
    with pytest.raises(InputError, match=r"no shifts give a moment of 0\.7 μB\. The nearest is 0\.(5|49)"):
        run_here(tmp_path, changed(CHAIN, changes | {"moments.solve_shifts": {"moment": 0.7}}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"moments.shells.0.functions": [4]}, r"shells\[0\].functions: the model has only 3"),
        ({"moments.shells.0.functions": [3, 1]}, "shares orbitals with"),
        ({"moments.shells.0.site": "Ni"}, "either 'site' or 'functions'"),
        ({"moments.shells.0": {"site": "Ni", "orbitals": ["d"]}}, "Give the structure's atoms"),
        ({"moments.shells.0.shift": [0.1, 0.2]}, "↑ and ↓ differ"),
        ({"moments.shells.0.poles.0.energy": 0}, "must not be zero"),
        ({"moments.shells.0.file": "sigma.dat"}, "either this or 'file'"),
        ({"moments.self_energy": [0.1]}, "either this or moments.self_energy"),
        ({"moments.solve_shifts": {"moment": 1}}, "needs the spin of the states"),
        ({"source.fermi_energy": None}, "measured from the Fermi level"),
        ({"properties.ahc": {"mesh": [2, 2, 1], "velocity": "berry"}}, "one pole only"),
    ],
)
def test_bad_shells_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        read_problem(changed(layer(SHELLS), changes))
