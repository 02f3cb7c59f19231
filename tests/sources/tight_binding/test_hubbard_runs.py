"""Self-consistent Hubbard models against their limits, sum rules and exact diagonalisation."""

import numpy as np
import pytest
from clusters import Cluster, ring

from mlsmwf_hpc.arrays import dagger
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import CHAIN, EXAMPLES, changed, run_here, write_deck

HUBBARD_CHAIN = changed(CHAIN, {"source.spin": "collinear", "source.electrons": 0.8, "source.scf.mesh": [64, 1, 1]})
COARSE_RASHBA = ("source.scf.mesh=[32, 32, 1]", "properties={}")


@pytest.mark.parametrize("level", [-0.3, 1.0, 3.9])
def test_atomic_limit_is_exact(tmp_path, level):
    u, temperature, levels = 4.0, 0.5, np.array([-0.2, 0.2])
    atom = {"source.hoppings": [{"cell": [0, 0, 0], "value": levels[::-1].tolist()}], "source.spin": "spinor"}
    atom |= {"source.fermi_energy": level, "source.scf.smearing": temperature, "moments.hubbard.u": u}
    results = run_here(tmp_path, changed(CHAIN, atom))
    cluster = Cluster(np.diag(levels), u, level, temperature)
    up, down = cluster.correlation(cluster.c, cluster.c).diagonal().real
    np.testing.assert_allclose(results["scf"]["occupations"], [up, down], atol=1e-7)
    np.testing.assert_allclose(results["scf"]["double_occupancies"], cluster.mean(cluster.pairs).real, atol=1e-7)
    np.testing.assert_allclose(results["points"]["energies_eV"][1], [*levels, *(levels + u)], atol=1e-6)
    np.testing.assert_allclose(results["points"]["weights"][1], [1 - down, 1 - up, down, up], atol=1e-7)


def test_no_interaction_leaves_the_bands_and_the_fermi_level_alone(tmp_path):
    free = run_here(tmp_path / "a", HUBBARD_CHAIN)
    results = run_here(tmp_path / "b", changed(HUBBARD_CHAIN, {"moments.hubbard": {"u": 0, "moment": 0.3}}))
    assert results["scf"]["fermi_energy_eV"] == pytest.approx(free["scf"]["fermi_energy_eV"], abs=1e-9)
    assert results["scf"]["double_occupancies"] == pytest.approx([0.4**2])
    np.testing.assert_allclose(
        np.array(results["points"]["energies_eV"])[:, :2], free["points"]["energies_eV"], atol=1e-12
    )
    np.testing.assert_allclose(results["points"]["weights"], [[1, 1, 0, 0]] * 4, atol=1e-12)


def test_one_pole_is_hartree_fock_theory(tmp_path):
    deck = changed(HUBBARD_CHAIN, {"moments": {"poles": 1, "hubbard": {"u": 9, "moment": 0.8}}})
    results = run_here(tmp_path, deck)
    assert results["scf"]["moment_muB"] == pytest.approx(0.8, abs=1e-7)
    np.testing.assert_allclose(results["points"]["energies_eV"][0], [-2, -2 + 9 * 0.8], atol=1e-6)


def test_ferromagnet_obeys_the_sum_rules(tmp_path):
    path = EXAMPLES / "hubbard_rashba.yaml"
    results = run_here(tmp_path, path, *COARSE_RASHBA, "properties.points=[[0.13, 0.31, 0]]")
    (energies,), (weights,) = (np.array(results["points"][name]) for name in ("energies_eV", "weights"))
    n, u, x, y = np.array(results["scf"]["occupations"]), 10, *(2 * np.pi * np.array([0.13, 0.31]))
    assert n.sum() == pytest.approx(0.7) and results["scf"]["moment_muB"] > 0.3
    diagonal, rashba_squared = -np.cos(x) - np.cos(y) + u * n, 0.1**2 * (np.sin(x) ** 2 + np.sin(y) ** 2)
    assert weights.sum() == pytest.approx(2)
    assert weights @ energies == pytest.approx(diagonal.sum())
    assert weights @ energies**2 == pytest.approx(np.sum(diagonal**2 + rashba_squared + u**2 * n * (1 - n)))


def test_small_starting_moment_does_not_end_in_the_unstable_paramagnet(tmp_path):
    path = EXAMPLES / "hubbard_rashba.yaml"
    large = run_here(tmp_path / "a", path, *COARSE_RASHBA)
    small = run_here(tmp_path / "b", path, *COARSE_RASHBA, "moments.hubbard.moment=0.02")
    assert small["scf"]["moment_muB"] == pytest.approx(large["scf"]["moment_muB"], abs=1e-5)


def ring_errors(folder, u, intersite="factorised"):
    """Of M1, M2 and M3 of a Rashba ring of three sites, as traces at k = 1/3."""
    bond, level, temperature = np.array([[-1, 0.3], [-0.3, -1]]), 0.2, 0.5
    source = {"spin": "spinor", "hoppings": [{"cell": [1, 0, 0], "value": bond.tolist()}], "fermi_energy": level}
    source["scf"] = {"mesh": [3, 1, 1], "smearing": temperature, "tolerance": 1e-10}
    changes = {"moments.hubbard": {"u": u, "intersite": intersite}, "properties.points": [[1 / 3, 0, 0]]}
    points = run_here(folder, changed(CHAIN, changes | {"source": CHAIN["source"] | source}))["points"]
    (energies,), (weights,) = np.array(points["energies_eV"]), np.array(points["weights"])
    wave = np.kron(np.exp(2j * np.pi * np.arange(3) / 3)[:, None] / 3**0.5, np.eye(2))
    exact = dagger(wave) @ Cluster(ring(3, bond), u, level, temperature).moments(2) @ wave
    return np.abs([weights @ energies**order - moment.trace() for order, moment in enumerate(exact, start=1)])


def test_self_consistent_moments_of_a_ring_are_exact_to_second_order_in_u(tmp_path):
    weak, weaker = ring_errors(tmp_path / "a", 0.004), ring_errors(tmp_path / "b", 0.002)
    np.testing.assert_allclose(weak / weaker, 8, rtol=0.1)
    assert ring_errors(tmp_path / "c", 0.002, "none")[2] > 10 * weaker[2]


def test_transverse_field_is_reported(tmp_path):
    hoppings = [*CHAIN["source"]["hoppings"], {"cell": [0, 0, 0], "value": [[0, 0.5], [0.5, 0]]}]
    deck = changed(HUBBARD_CHAIN, {"source.spin": "spinor", "source.hoppings": hoppings, "moments.hubbard.u": 2})
    assert "across source.magnetization_axis" in run_here(tmp_path / "a", deck)["log"]
    along = run_here(tmp_path / "b", changed(deck, {"source.magnetization_axis": [1, 0, 0]}))
    assert along["warnings"] == [] and along["scf"]["occupations"][0] > 0.45


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source.spin": "none"}, "between the two spins"),
        ({"source.electrons": None}, "need source.electrons"),
        ({"moments.poles": 3}, "two poles at most"),
        ({"moments.self_energy": [0]}, "either this or"),
        ({"moments.hubbard.u": [1, 2]}, "one value or 1, found 2"),
    ],
)
def test_impossible_requests_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"deck.yaml:\d+: .*{message}"):
        read_problem(write_deck(tmp_path, changed(HUBBARD_CHAIN, {"moments.hubbard.u": 4} | changes)))


def test_saturated_start_is_left_if_it_is_unstable(tmp_path):
    deck = changed(HUBBARD_CHAIN, {"source.electrons": 1, "moments.hubbard": {"u": 12, "moment": 1}})
    assert run_here(tmp_path, deck)["scf"]["moment_muB"] < 1e-3


@pytest.mark.parametrize("mixing", [0.1, 0.5])
def test_half_filled_chain_keeps_its_antiferromagnetic_order(tmp_path, mixing):
    hoppings = [{"cell": [x, 0, 0], "between": pair, "value": -1} for x, pair in ((0, [1, 2]), (1, [2, 1]))]
    source = {"orbitals": [[0, 0, 0], [0.5, 0, 0]], "hoppings": hoppings, "electrons": 2, "scf.mixing": mixing}
    changes = {f"source.{name}": value for name, value in source.items()}
    changes["moments.hubbard"] = {"u": 10, "moment": [1, -1], "intersite": "none"}
    scf = run_here(tmp_path, changed(HUBBARD_CHAIN, changes))["scf"]
    assert scf["moment_muB"] < 1e-6 and scf["absolute_moment_muB"] > 1.8
