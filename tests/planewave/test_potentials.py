"""The forms of the moment potentials, the soft edge of the basis, and an added density."""

import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.exchange_correlation import FUNCTIONALS
from mlsmwf_hpc.sources.planewave.adapter import PlaneWaveAdapter
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import SILICON, changed, write_deck

K_POINT = np.array([0.11, 0.23, -0.36])
MAGNETIC = changed(SILICON, {"source.spin": "collinear", "structure.atoms.0.moment": 1, "moments.poles": 2})


def excess_moments(folder, deck, density=None, exponent=0.0):
    """M_I+ (channel, order, N, N), as the poles give them back."""
    system = read_problem(write_deck(folder, deck)).system
    density = system.ions.starting_density if density is None else np.outer(density, system.grid.lengths == 0)
    source, found = PlaneWaveAdapter(system, EffectivePotentials(system, density), exponent), []
    for channel in range(system.spin.channels):
        moments = source.moments(K_POINT, channel)
        powers = solve_poles(moments, K_POINT).powers(moments.energy_zero)
        found.append([power - np.linalg.matrix_power(powers[0], n) for n, power in enumerate(powers[1:], start=2)])
    return np.array(found)


@pytest.mark.parametrize("form", ["power", "correlation"])
def test_uniform_gas_has_the_potentials_of_the_formula_by_order_and_spin(tmp_path, form):
    radius, zetas, exponent = 2.0, np.array([0.8, 1.2]), -0.5
    total = 3 / (4 * np.pi * radius**3)
    letter, base = (
        ("c", 0.5 / radius)
        if form == "power"
        else ("d", FUNCTIONALS["PZ"].unpolarised_correlation_potential(np.array([total])))
    )
    coefficients = np.array([[0.1, 0.2], [0.3, 0.3], [900, 800], [0, 0]])
    potential = {"form": form, f"{letter}2": [0.1, 0.2], f"{letter}3": 0.3, f"{letter}4": [900, 800], "unit": "Ry"}
    deck = changed(MAGNETIC, {"moments.poles": 3, "moments.potential": potential})
    expected = coefficients.T * base ** np.arange(2, 6)
    expected[:, 0] *= zetas**exponent
    found = excess_moments(tmp_path, deck, total / 2 * zetas[::-1], exponent)
    np.testing.assert_allclose(found, expected[..., None, None] * np.eye(8), atol=1e-10)


@pytest.fixture(scope="module")
def formula(tmp_path_factory):
    deck = changed(MAGNETIC, {"moments.potential": {"form": "power", "c2": [20, 30], "c3": -4}})
    return excess_moments(tmp_path_factory.mktemp("formula"), deck)


@pytest.mark.parametrize(
    "spell",
    [
        lambda text: text.encode(),
        lambda text: ("# " + text).replace(" ", "\t").encode("utf-16"),
        lambda text: text.replace(" ", ",").replace("\n", "\r\n").upper().encode("utf-8-sig"),
        lambda text: text.replace(".", ",").replace(" ", ";").encode(),
    ],
    ids=["plain", "numpy and tabs", "csv", "decimal commas"],
)
def test_table_of_a_formula_gives_the_moments_of_that_formula(tmp_path, formula, spell):
    """The table ends at r_s = 3, beyond which it must continue as the formula does."""
    rows = "".join(f"{r} {-4 / r**3} {30 / r**2} {20 / r**2}\n" for r in np.geomspace(0.5, 3, 200))
    (tmp_path / "v.dat").write_bytes(spell("rs V3 V2_down V2_up\n" + rows))
    table = excess_moments(tmp_path, changed(MAGNETIC, {"moments.potential": {"form": "table", "file": "v.dat"}}))
    assert formula[0, 0, 0, 0].real > 1 * EV**2
    np.testing.assert_allclose(table, formula, atol=1e-5 * EV**2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n2 3\n", "v.dat:1: expected the names"),
        ("rs V2_up\n1 2\n2 3\n", "v.dat:1: .*one for _down"),
        ("rs V2\n1 2\n\n2 3 4\n", "v.dat:4: expected 2 finite numbers"),
        ("rs V2\n1 2\n2 nan\n", "v.dat:3: expected 2 finite numbers"),
        ("rs V2\n2 2\n1 3\n", "v.dat:3: r_s must rise"),
        ("rs V2\n1 2\n2 -3\n", "v.dat:3: .*must not be negative"),
        ("rs V3\n1 2\n2 3\n", "has no column V2"),
        ("rs V2\n2 2\n9 3\n", "begins at r_s = 2, and the density reaches"),
    ],
)
def test_bad_table_names_the_line(tmp_path, text, message):
    (tmp_path / "v.dat").write_text(text)
    with pytest.raises(InputError, match=message):
        excess_moments(tmp_path, changed(MAGNETIC, {"moments.potential": {"form": "table", "file": "v.dat"}}))


def test_soft_edge_keeps_the_symmetry_that_a_cut_multiplet_breaks(tmp_path):
    """13 states hold two of the three in the second Γ25′ level, which couples to the first."""

    def top_of_the_valence_band(edge):
        deck = changed(SILICON, {"moments": {"poles": 2, "basis_states": 13, "potential": {"d2": 20}} | edge})
        system = read_problem(write_deck(tmp_path, deck)).system
        source = PlaneWaveAdapter(system, EffectivePotentials(system, system.ions.starting_density), 0.0)
        poles = solve_poles(source.moments(np.zeros(3), 0), np.zeros(3))
        return poles.energies[poles.weights > 0.5][1:4] / EV

    hard, soft = top_of_the_valence_band({}), top_of_the_valence_band({"edge_width": 2})
    assert np.ptp(hard) > 1e-4 and np.ptp(soft) < 1e-6
    assert soft.mean() == pytest.approx(hard.mean(), abs=0.05)


def test_added_density_enters_the_moment_potentials_as_the_same_charge_would_and_nothing_else(tmp_path):
    radii = np.linspace(0, 6, 3000)
    np.savetxt(tmp_path / "n.dat", np.transpose([radii, np.exp(-(radii**2) / 2)]), header="r n")
    deck = changed(MAGNETIC, {"moments.potential.d2": 20})
    plain = read_problem(write_deck(tmp_path, deck)).system
    added = read_problem(write_deck(tmp_path, changed(deck, {"moments.potential.added_density.Si": "n.dat"}))).system
    grid, density = plain.grid, plain.ions.starting_density
    gaussians = sum(map(grid.structure_factor, plain.crystal.positions)) * np.exp(-(grid.lengths**2) / 2)
    found, without = EffectivePotentials(added, density), EffectivePotentials(plain, density)
    expected = EffectivePotentials(plain, density + gaussians * (2 * np.pi) ** 1.5 / grid.lattice.volume / 2)
    for spin in (0, 1):
        np.testing.assert_array_equal(found.first[spin].values, without.first[spin].values)
        second, *others = (own.excess(-1.0)[0][spin].values for own in (found, expected, without))
        assert np.allclose(second, others[0], rtol=1e-4) and not np.allclose(second, others[1], rtol=0.1)


@pytest.mark.parametrize(
    ("element", "text", "message"),
    [("Si", "0 1\n1 0\n", "n.dat:1: expected the names"), ("Si", "r n\n0 1\n99 0\n", "n.dat:3"), ("Ge", "", "no atom")],
)
def test_bad_added_density_is_refused(tmp_path, element, text, message):
    (tmp_path / "n.dat").write_text(text)
    deck = changed(MAGNETIC, {"moments.potential": {"d2": 20, "added_density": {element: "n.dat"}}})
    with pytest.raises(InputError, match=message):
        read_problem(write_deck(tmp_path, deck))
