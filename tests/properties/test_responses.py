"""Torkance, spin Hall, optical and Nernst responses, Berry curvature and Fermi surfaces, against what is known."""

import numpy as np
import pytest
from chern import QUANTUM, chern_insulator
from scipy import constants

from mlsmwf_hpc import load_model, load_results
from mlsmwf_hpc.crystal.spin import PAULI
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.properties.spin_hall import SpinHall
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.schema import requested
from tests.helpers.decks import CHAIN, changed, run_here, write_deck
from tests.helpers.rashba import TILTED, rashba, rashba_field

SQUARE = {"mesh": [48, 48, 1]}
ANY_POLES = pytest.mark.parametrize("moments", [{}, {"self_energy": [0, 1.5, 3]}], ids=["one pole", "two poles"])


def results_of(folder, deck, **properties):
    run_here(folder, changed(deck, {"properties": properties}))
    return load_results(folder / "out")


def bastin_torkance(axis, level, width, edge):
    """Of the Rashba ferromagnet in eÅ, from its Green functions and the exchange torque, with no eigenstates."""
    points = np.indices((edge, edge, 1)).reshape(3, -1).T / edge
    (band, field), (x, y, _) = rashba_field(axis, points), 2 * np.pi * points.T[:, :, None, None]
    hamiltonian = band[:, None, None] * np.eye(2) + np.tensordot(field, PAULI, axes=1)
    velocity = 3 * np.array(
        [2 * np.sin(x) * np.eye(2) - 0.4 * np.cos(x) * PAULI[1], 2 * np.sin(y) * np.eye(2) + 0.4 * np.cos(y) * PAULI[0]]
    )
    torque = np.cross(0.7 * np.array(axis), PAULI, axisb=0, axisc=0)

    def green(energy):
        return np.linalg.inv(energy * np.eye(2) - hamiltonian)

    def trace(left, right):
        return np.einsum("iab,jkba->ij", torque, left @ velocity @ right) / edge**2

    at_level = green(level + 1j * width)
    surface = trace(at_level, at_level.conj().swapaxes(1, 2) - at_level)
    # The Fermi sea, along a line upwards from the level.
    nodes, weights = np.polynomial.legendre.leggauss(80)
    sea = 0
    for node, weight in zip(nodes, weights, strict=True):
        own = green(level + 1j * (width + (1 + node) / (1 - node)))
        sea += -2j * weight / (1 - node) ** 2 * (trace(own @ own, own) - trace(own, own @ own))
    return (surface + sea).real / (2 * np.pi)


def test_torkance_of_the_rashba_ferromagnet_is_that_of_its_green_functions(tmp_path):
    found = results_of(tmp_path, rashba(TILTED), torkance={"mesh": [24, 24, 1], "broadening": 0.2})["torkance"]
    along, against = (bastin_torkance(sign * TILTED, -3.0, 0.2, 24) for sign in (1, -1))
    np.testing.assert_allclose(found["even_eA"][:, :2], (along + against) / 2, atol=1e-9)
    np.testing.assert_allclose(found["odd_eA"][:, :2], (along - against) / 2, atol=1e-9)
    assert min(np.abs(found["even_eA"]).max(), np.abs(found["odd_eA"]).max()) > 1e-3


def test_odd_torkance_of_a_clean_metal_is_the_torque_of_the_shifted_fermi_surface(tmp_path):
    """Boltzmann's t = τ Σ 𝒯 v δ(E − E_F) with τ = 1/2Γ, where only the lower band is filled."""
    deck = changed(rashba([0, 0, 1]), {"source.fermi_energy": -3.8})
    found = results_of(tmp_path, deck, torkance={"mesh": [400, 400, 1], "broadening": 0.02})["torkance"]
    points = np.indices((600, 600, 1)).reshape(3, -1).T / 600

    def lower_band(shift):
        band, field = rashba_field([0, 0, 1], points + np.array([shift, 0, 0]))
        size = np.linalg.norm(field, axis=1)
        return band - size, np.cross([0, 0, 0.7], -field / size[:, None])

    # By parts, this is the sum of ∂𝒯/∂k over the filled states.
    slopes = (lower_band(1e-5)[1] - lower_band(-1e-5)[1]) / (2e-5 * 2 * np.pi / 3)
    expected = (lower_band(0)[0] < -3.8) @ slopes / len(points) / (2 * 0.02)
    np.testing.assert_allclose(found["odd_eA"][:, 0], expected, atol=0.03 * abs(expected[0]))


@ANY_POLES
def test_torkance_has_the_symmetry_of_its_parts_and_needs_spin_orbit_coupling(tmp_path, moments):
    settings = {"mesh": [12, 12, 1], "broadening": 0.2}
    along, against, uncoupled = (
        results_of(tmp_path, deck | {"moments": moments}, torkance=settings)["torkance"]
        for deck in (rashba(TILTED), rashba(-TILTED), rashba(TILTED, coupling=0))
    )
    for name, sign in (("even_eA", 1), ("odd_eA", -1)):
        assert np.abs(along[name]).max() > 1e-3
        np.testing.assert_allclose(against[name], sign * along[name], atol=1e-10)
        np.testing.assert_allclose(uncoupled[name], 0, atol=1e-10)


@ANY_POLES
def test_spin_hall_conductivity_is_half_the_difference_of_the_two_spins(tmp_path, moments):
    """Where σ_z is conserved. An electron has spin ħ/2 and charge −e."""
    settings = SQUARE | {"fermi_shifts": [0, -1.7], "temperature": 0.05}
    one = results_of(tmp_path, chern_insulator([1]) | {"moments": moments}, ahc=settings)["ahc"]["scan_S_per_cm"]
    both = results_of(tmp_path, chern_insulator([1, -1]) | {"moments": moments}, spin_hall=settings)["spin_hall"]
    assert np.abs(one[:, 2]).min() > 1
    np.testing.assert_allclose(both["scan_S_per_cm"][:, 2, 0, 1], -one[:, 2], rtol=1e-9)
    np.testing.assert_allclose(both["scan_S_per_cm"][:, 2, 1, 0], one[:, 2], rtol=1e-9)
    assert moments or abs(both["sigma_S_per_cm"][2, 0, 1]) == pytest.approx(QUANTUM, abs=1e-3)


@ANY_POLES
def test_optical_conductivity_starts_at_the_hall_conductivity(tmp_path, moments):
    settings = SQUARE | {"temperature": 0.05, "fermi_energy": 1.3}
    optical = settings | {"broadening": 1e-7, "photon_energies": {"from": 0, "to": 1e-6, "count": 2}}
    found = results_of(tmp_path, chern_insulator([1]) | {"moments": moments}, ahc=settings, optical=optical)
    sigma = found["ahc"]["sigma_S_per_cm"][2]
    assert abs(sigma) > 0.1
    np.testing.assert_allclose(found["optical"]["real_S_per_cm"][0, :2, :2], [[0, sigma], [-sigma, 0]], atol=1e-3)


def test_a_dirac_cone_absorbs_its_universal_share(tmp_path):
    """e²/16ħ for one cone, at energies where it is straight."""
    optical = {"mesh": [600, 600, 1], "broadening": 0.02, "photon_energies": {"from": 0.15, "to": 0.25, "count": 2}}
    found = results_of(tmp_path, chern_insulator([1], mass=2), optical=optical)["optical"]
    np.testing.assert_allclose(found["real_S_per_cm"][:, 0, 0], np.pi / 8 * QUANTUM, rtol=0.02)
    assert (tmp_path / "out" / "optical.png").exists()


@ANY_POLES
def test_nernst_coefficient_obeys_the_mott_relation(tmp_path, moments):
    settings = {"mesh": [300, 300, 1], "temperature": "300 K", "fermi_energy": -2.2}
    found = results_of(tmp_path, chern_insulator([1]) | {"moments": moments}, ahc=settings, nernst=settings)
    slope = found["ahc"]["slope_S_per_cm_per_meV"][2] * 1e5  # S/m per eV
    mott = -(np.pi**2) / 3 * (constants.k / constants.e) ** 2 * 300 * slope
    assert abs(mott) > 1e-3
    assert found["nernst"]["alpha_A_per_m_K"][2] == pytest.approx(mott, rel=0.02)


def test_berry_curvature_is_that_of_the_two_band_formula(tmp_path):
    corners = [{"label": "Γ", "point": [0, 0, 0]}, {"label": "P", "point": [0.5, 0.3, 0]}]
    plane = {"edges": [[1, 0, 0], [0, 1, 0]], "origin": [-0.5, -0.5, 0], "count": [41, 31]}
    found = results_of(tmp_path, chern_insulator([1]), berry_path={"path": corners}, berry_plane=plane, ahc=SQUARE)
    for name in ("berry_path", "berry_plane"):
        x, y, _ = 2 * np.pi * np.moveaxis(found[name]["k_points"], -1, 0)
        length = np.sqrt(np.sin(x) ** 2 + np.sin(y) ** 2 + (1 + np.cos(x) + np.cos(y)) ** 2)
        expected = 9 * (np.cos(x) * np.cos(y) + np.cos(x) + np.cos(y)) / (2 * length**3)
        np.testing.assert_allclose(found[name]["curvature_A2"][..., 2], expected, atol=1e-10)
        assert (tmp_path / "out" / f"{name}.png").exists()
    flux = found["berry_plane"]["curvature_A2"][1:, 1:, 2].mean() * (2 * np.pi / 3) ** 2
    assert -flux / (2 * np.pi) * QUANTUM == pytest.approx(found["ahc"]["sigma_S_per_cm"][2], abs=1e-3)


def test_fermi_surface_file_holds_the_crossing_bands_and_their_weights(tmp_path):
    deck = rashba(TILTED) | {"moments": {"self_energy": [0, 1.5, 3]}}
    results_of(tmp_path, deck, fermi_surface={"mesh": [7, 5, 2]})
    numbers = np.array((tmp_path / "out" / "fermi_surface.frmsf").read_text().split(), dtype=float)
    bands = load_model(tmp_path / "out").bands(np.moveaxis(np.indices((7, 5, 2)), 0, -1) / [7, 5, 2])
    energies, weights = (np.moveaxis(bands[name], -1, 0) for name in ("energies_eV", "weights"))
    crosses = (energies.min(axis=(1, 2, 3)) < -3) & (energies.max(axis=(1, 2, 3)) > -3)
    assert 0 < crosses.sum() < len(crosses) and weights[crosses].max() < 0.99
    head = [7, 5, 2, 1, crosses.sum(), *np.diag(2 * np.pi / np.array([3, 3, 10])).ravel()]
    np.testing.assert_allclose(numbers, [*head, *(energies[crosses] + 3).ravel(), *weights[crosses].ravel()], atol=1e-7)


def test_insulator_has_no_fermi_surface(tmp_path):
    found = results_of(tmp_path, chern_insulator([1]), fermi_surface={"mesh": [4, 4, 1]})
    assert "No band crosses" in found["warnings"][0] and not (tmp_path / "out" / "fermi_surface.frmsf").exists()


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        ({"spin_hall": SQUARE}, "needs spinors"),
        ({"torkance": SQUARE}, "needs spinors"),
        ({"torkance": SQUARE | {"broadening": 25}}, "write '25 meV'"),
        ({"nernst": SQUARE | {"temperature": 0}}, "above zero"),
        ({"optical": {}}, "either 'mesh'"),
        ({"ahc": SQUARE | {"tolerance": 1}}, "either 'mesh'"),
        ({"ahc": {"tolerance": "1 S/m"}}, "in S/cm"),
        ({"berry_plane": {"edges": [[1, 0, 0], [2, 0, 0]]}}, "span a plane"),
    ],
)
def test_impossible_responses_are_refused(tmp_path, properties, message):
    with pytest.raises(InputError, match=rf"deck.yaml:\d+: .*{message}"):
        read_problem(write_deck(tmp_path, chern_insulator([1]) | {"properties": properties}))


def test_nernst_coefficient_at_a_shift_is_that_at_the_shifted_level(tmp_path):
    deck, nernst = chern_insulator([1]), SQUARE | {"temperature": 0.1}
    scan = results_of(tmp_path, deck, nernst=nernst | {"fermi_energy": 0.5, "fermi_shifts": [-1.7, 0.6]})["nernst"]
    assert {path.name for path in (tmp_path / "out").glob("nernst.*")} == {"nernst.dat", "nernst.png"}
    alone = results_of(tmp_path, deck, nernst=nernst | {"fermi_energy": 1.1})["nernst"]["alpha_A_per_m_K"]
    assert abs(alone[2]) > 0.01
    np.testing.assert_allclose(scan["scan_A_per_m_K"][1], alone, atol=1e-10)
    assert not list((tmp_path / "out").glob("nernst.*"))


def test_spin_hall_conductivity_writes_the_files_that_it_declares(tmp_path):
    results_of(tmp_path, rashba(TILTED), spin_hall={"mesh": [6, 6, 1], "fermi_energy": -1, "fermi_shifts": [0, 0.1]})
    assert [path.name for path in (tmp_path / "out").glob("spin_hall.*")] == [file.name for file in SpinHall.files]


def test_a_given_path_depends_on_the_atoms_and_so_does_its_checkpoint(tmp_path):
    """Atoms mark a vacuum, across which a faint hopping does not count. An imported model does not change with them."""
    hoppings = [{"cell": cell, "value": value} for cell, value in (([1, 0, 0], -1), ([0, 1, 0], -1), ([0, 0, 1], 1e-4))]
    corners = [{"label": str(n), "point": point} for n, point in enumerate([[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0.5]])]
    bare = changed(CHAIN, {"structure.cell": [[3, 0, 0], [0, 3, 0], [3, 3, 20]], "source.hoppings": hoppings})
    bare["properties"] = {"berry_path": {"path": corners, "count": 20, "fermi_energy": 0}}
    lengths, inputs = [], []
    for deck in (bare, changed(bare, {"structure.atoms": [{"element": "C", "position": [0, 0, 0]}]})):
        run_here(tmp_path, deck)
        lengths.append(load_results(tmp_path / "out")["berry_path"]["distances_per_A"][-1])
        problem = read_problem(write_deck(tmp_path, deck))
        inputs.append(requested(problem.deck)["berry_path"].inputs(problem.material))
    assert lengths[0] != pytest.approx(lengths[1])
    assert inputs[0] != inputs[1]
