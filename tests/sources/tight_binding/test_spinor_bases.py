"""Spinor models in another order of spins, with complex orbitals, with mixed spins, or magnetised off the axis."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from mlsmwf_hpc.arrays import in_basis
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.spin import PAULI
from mlsmwf_hpc.formats.wannier90.hoppings import read_hopping_file
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.minimum import Minimum
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import changed, run_here, write_deck
from tests.helpers.models import bloch_matrices, random_hermitian, random_unitary, tight_binding
from tests.helpers.samples import hopping_file

CUBIC = Lattice(6.0 * np.eye(3))
ANGULAR_MOMENTUM = 1j * np.cross(np.eye(3)[:, None], np.eye(3)).transpose(2, 1, 0)
HARMONICS = np.kron(np.array([[-1, 0, 1], [-1j, 0, -1j], [0, 2**0.5, 0]]) / 2**0.5, np.eye(2))
BLOCKS = np.eye(6)[:, [0, 2, 4, 1, 3, 5]]
TILTED = np.array([0.6, 0, 0.8])
SUM = {"mesh": [4, 4, 4], "temperature": 0.3}


def p_bands(field=(0, 0, 0), coupling=0.2, diagonal=0.2):
    """Hoppings in eV between p orbitals with spin-orbit coupling, whose exchange also changes them by a tenth."""
    exchange = np.tensordot(field, PAULI, axes=1)
    hoppings = {(0, 0, 0): (coupling * sum(map(np.kron, ANGULAR_MOMENTUM, PAULI)) + np.kron(np.eye(3), exchange)) / 2}
    for cell, size in (
        ((1, 0, 0), 1),
        ((0, 1, 0), 0.9),
        ((0, 0, 1), 0.7),
        ((1, 1, 0), diagonal),
        ((0, 1, 1), diagonal),
    ):
        hoppings[cell] = size * np.kron(np.outer(cell, cell) - 0.25 * np.eye(3), np.eye(2) + 0.1 * exchange)
    return hoppings


def model_of(hoppings, basis=None, sites=None):
    size = len(hoppings[0, 0, 0])
    turned = {
        cell: in_basis(matrix, np.eye(size) if basis is None else basis) * EV for cell, matrix in hoppings.items()
    }
    return tight_binding(CUBIC, np.zeros((size, 3)) if sites is None else sites, turned)


def deck_of(folder, model, **source):
    folder.mkdir(exist_ok=True)
    (folder / "a_tb.dat").write_text(hopping_file(model))
    source = {"kind": "tight_binding", "file": "a_tb.dat", "spin": "spinor", "fermi_energy": -0.5, **source}
    return {"source": source, "properties": {"spin": SUM}}


def problem_of(folder, model, changes=None, **source):
    return read_problem(write_deck(folder, changed(deck_of(folder, model, **source), changes or {})))


@pytest.mark.parametrize(("field", "coupling"), [((0, 0, 0), 0.2), ((0, 0, 1), 0.2), ((0, 0, 1), 0), ((0, 0, 0), 0)])
def test_order_of_the_spins_is_recognised(tmp_path, field, coupling):
    pairs, blocks = (model_of(p_bands(field, coupling), basis) for basis in (None, BLOCKS))
    right, found = problem_of(tmp_path, pairs), problem_of(tmp_path, blocks)
    stated = problem_of(tmp_path, blocks, spin_order="blocks")
    assert right.warnings == stated.warnings == ()
    np.testing.assert_allclose(stated.hoppings.hamiltonian, right.hoppings.hamiltonian, atol=1e-14)
    used = "blocks" if coupling and not any(field) else "pairs"
    assert len(found.warnings) == 1 and f"It is read in {used}" in found.warnings[0]
    assert "'spin_order: blocks'" in found.warnings[0]
    assert found.identity == problem_of(tmp_path, blocks, spin_order=used).identity
    for model, written, meant in ((blocks, "pairs", "blocks"), (pairs, "blocks", "pairs")):
        (warning,) = problem_of(tmp_path, model, spin_order=written).warnings
        assert f"read in {written}. If that is wrong, write 'spin_order: {meant}'" in warning


def test_two_orbitals_in_blocks_are_reported_and_centres_settle_it(tmp_path):
    """Bernevig, Hughes and Zhang's model."""
    mass, spin = np.kron(np.eye(2), PAULI[2]), np.kron(PAULI[2], PAULI[0])
    hoppings = {(0, 0, 0): -mass, (1, 0, 0): mass + 0.5j * spin, (0, 1, 0): mass + 0.5j * np.kron(np.eye(2), PAULI[1])}
    assert "If that is wrong, write 'spin_order: blocks'" in problem_of(tmp_path, model_of(hoppings)).warnings[0]
    assert problem_of(tmp_path, model_of(hoppings), spin_order="blocks").warnings == ()
    apart = model_of(hoppings, sites=[[0, 0, 0], [0, 0, 0.4]] * 2)
    assert problem_of(tmp_path, apart).settings.spin_order == "blocks"


def test_altermagnetic_bilayer_stays_in_pairs(tmp_path):
    exchange, within = 0.4 * np.kron(np.eye(4), PAULI[2]), 0.1 * np.kron(PAULI[0], np.eye(4))
    hoppings = {(0, 0, 0): within, (1, 0, 0): exchange - np.eye(8), (0, 1, 0): -exchange - np.eye(8)}
    assert problem_of(tmp_path, model_of(hoppings)).settings.spin_order == "pairs"


def test_spins_written_on_both_sides_of_the_cell_are_still_partners(tmp_path):
    """Wannier90's logarithm gives +1/2 or −1/2 for a flat layer in the middle of its cell."""
    hoppings = {(0, 0, 0): np.kron(PAULI[0], np.eye(2)), (1, 0, 0): -np.eye(4)}
    sites = [[x, 0, z] for x in (0, 0.3) for z in (0.5, -0.5)]
    problem = problem_of(tmp_path, model_of(hoppings, sites=sites))
    assert (problem.settings.spin_order, problem.warnings) == ("pairs", ())


@pytest.mark.parametrize("coupling", [0, 0.2])
def test_two_like_layers_are_not_taken_for_two_spins(tmp_path, coupling):
    hoppings = {cell: np.kron(np.eye(2), matrix) for cell, matrix in p_bands((0, 0, 1), coupling).items()}
    assert problem_of(tmp_path, model_of(hoppings)).warnings == ()


@pytest.mark.parametrize(
    ("basis", "diagonal"),
    [(HARMONICS, 0.2), (HARMONICS, 0), (np.kron(random_unitary(np.random.default_rng(0), 3), np.eye(2)), 0.2)],
)
def test_torque_with_complex_orbitals_is_the_slope_of_the_grand_potential(tmp_path, basis, diagonal):
    def grand_potential(angle):
        model = model_of(p_bands(Rotation.from_rotvec([0, angle, 0]).apply(TILTED), diagonal=diagonal))
        levels = np.linalg.eigvalsh(
            bloch_matrices(model, model.hamiltonian, np.indices((4, 4, 4)).reshape(3, -1).T / 4)
        )
        return -300 * np.log1p(np.exp(-(levels / EV + 0.5) / 0.3)).sum() / 64

    deck = deck_of(tmp_path, model_of(p_bands(TILTED, diagonal=diagonal), basis), magnetization_axis=TILTED.tolist())
    results = run_here(tmp_path, deck | {"properties": {"torque": SUM}})
    slope = (grand_potential(1e-4) - grand_potential(-1e-4)) / 2e-4
    assert abs(slope) > 0.1 and "orbitals are complex" in results["log"]
    assert results["torque"]["torque_meV"][1] == pytest.approx(-slope, abs=1e-5)


def test_complex_orbitals_with_a_flux_make_the_torque_unreliable(tmp_path):
    hoppings = p_bands(TILTED) | {(1, 0, 1): 0.3j * np.eye(6)}
    options = {"changes": {"properties.torque": SUM}, "magnetization_axis": TILTED.tolist()}
    assert problem_of(tmp_path, model_of(hoppings), **options).warnings == ()
    (warning,) = problem_of(tmp_path, model_of(hoppings, HARMONICS), **options).warnings
    assert "properties.torque is unreliable" in warning and "complex orbitals" in warning


def mixed(strength):
    """A rotation among all orbitals and spins, as a localisation leaves it."""
    return expm(1j * strength * random_hermitian(np.random.default_rng(0), 6))


@pytest.mark.parametrize("field", [(0, 0, 0), (0, 0, 0.3)])
def test_slightly_mixed_spins_are_no_moment_across_the_axis(tmp_path, field):
    assert (
        problem_of(tmp_path, model_of(p_bands(field), mixed(0.03)), {"moments.self_energy": [0, 1, 2]}).warnings == ()
    )


def test_wholly_mixed_spins_are_reported_where_spin_is_asked_for(tmp_path):
    model = model_of(p_bands(), mixed(0.5))
    (warning,) = problem_of(tmp_path, model).warnings
    assert "mixed the spins" in warning
    assert problem_of(tmp_path, model, {"properties": {"ahc": SUM}}).warnings == ()


@pytest.mark.parametrize("basis", [None, mixed(0.01)])
def test_moment_across_the_axis_is_reported_with_its_direction(tmp_path, basis):
    (warning,) = problem_of(tmp_path, model_of(p_bands(TILTED), basis), magnetization_axis=[0, 1, 1]).warnings
    direction = warning.partition("mainly along (")[2].partition(")")[0].split(",")
    np.testing.assert_allclose(np.array(direction, dtype=float), TILTED, atol=0.03)


@pytest.mark.parametrize("height", [0, 0.4])
def test_opposite_moments_across_the_axis_are_not_taken_for_complex_orbitals(tmp_path, height):
    hoppings = {(0, 0, 0): np.kron(PAULI[2], PAULI[0]) / 4 + np.kron(PAULI[0], np.eye(2)), (1, 0, 0): -np.eye(4)}
    problem = problem_of(tmp_path, model_of(hoppings, sites=[[0, 0, 0]] * 2 + [[0, 0, height]] * 2))
    assert problem.hoppings.conjugation is None and "magnetised across" in problem.warnings[0]


@pytest.mark.parametrize("axis", [[0, 0, 1], TILTED.tolist()])
def test_exported_spinors_are_those_of_sigma_z(tmp_path, axis):
    model = model_of(p_bands(axis))
    deck = deck_of(tmp_path, model, magnetization_axis=axis)
    assert run_here(tmp_path, changed(deck, {"properties": None, "export.hoppings": True}))["warnings"] == []
    exported = read_hopping_file(tmp_path / "out" / "wannier90" / "model_tb.dat")
    np.testing.assert_allclose(exported.matrices[:, 0], model.hamiltonian, atol=1e-12)


@pytest.mark.parametrize("strength", [0.02, 0.5])
def test_export_warns_if_the_localisation_has_mixed_the_spins(tmp_path, monkeypatch, strength):
    def localise(descents, landscape, lattice):
        point = np.tile(mixed(strength), (27, 1, 1))
        return Minimum(point, converged=True), landscape.spread(point)

    monkeypatch.setattr("mlsmwf_hpc.wannier.gauge.localise", localise)
    deck = deck_of(tmp_path, model_of(p_bands(TILTED)), magnetization_axis=TILTED.tolist())
    results = run_here(tmp_path, changed(deck, {"wannier": {"mesh": [3, 3, 3]}, "export.hoppings": True}))
    assert any("mixed the two spins" in warning for warning in results["warnings"]) == (strength > 0.1)


def test_moment_across_the_axis_is_found_where_the_fields_of_a_site_cancel(tmp_path):
    """They do so between the physical and the auxiliary functions of a model with two poles."""
    hoppings, exchange = p_bands(), np.tensordot(TILTED, PAULI, axes=1)
    hoppings[0, 0, 0] += np.kron([[0.3, 0.2, 0], [0.2, -0.3, 0.2], [0, 0.2, 0]], exchange)
    assert "magnetised across" in problem_of(tmp_path, model_of(hoppings)).warnings[0]
    assert problem_of(tmp_path, model_of(hoppings), magnetization_axis=TILTED.tolist()).warnings == ()
