"""Bands that nearly meet: noise must not show in a response, and a narrow gap must not be missed."""

import numpy as np
import pytest
from chern import QUANTUM, chern_insulator
from close_bands import Z, cone, deck_of, hoppings_of, narrow_layer, spin_orbit_cube, with_noise
from scipy.linalg import block_diag

from mlsmwf_hpc import NotConvergedError, load_results
from mlsmwf_hpc.interpolation import kernel
from mlsmwf_hpc.interpolation.kernel import available_kernels
from mlsmwf_hpc.interpolation.numpy_kernel import DEGENERACY_THRESHOLD, KernelLayout, pack
from tests.helpers.decks import changed, run_here

pytestmark = pytest.mark.usefixtures("without_figures")

SQUARE = np.diag([3, 3, 10])
TO_FIVE, ON_MESH = {"tolerance": 5}, {"mesh": [60, 60, 1]}


def hall(folder, blocks, ahc, **source):
    results = run_here(
        folder, deck_of(blocks, SQUARE, **(source or {"fermi_energy": 0})) | {"properties": {"ahc": ahc}}
    )
    return results["ahc"]["sigma_S_per_cm"][2], results["ahc"]["error_S_per_cm"][2], results["warnings"]


def side_by_side(*models):
    return {cell: block_diag(*(own[cell] for own in models)) for cell in models[0]}


@pytest.mark.parametrize("name", available_kernels())
def test_curvature_is_continuous_as_two_bands_meet_and_exact_once_they_are_apart(name):
    gaps = np.linspace(0, 2 * DEGENERACY_THRESHOLD, 2001)
    matrices = np.zeros((len(gaps), 4, 2, 2), dtype=complex)
    matrices[:, 0], matrices[:, 1:3] = gaps[:, None, None] * Z / 2, [[[0, 1], [1, 0]], [[0, -1j], [1j, 0]]]
    curvature = available_kernels()[name](pack(matrices), KernelLayout(vectors=3)).curvatures[:, 2, 0]
    assert curvature[0] == 0 and np.abs(np.diff(curvature)).max() < 0.01 * np.abs(curvature).max()
    np.testing.assert_allclose(curvature[1000:], 2 / gaps[1000:] ** 2)


def test_noise_in_the_hoppings_of_kramers_pairs_moves_no_response(tmp_path):
    rng, mesh = np.random.default_rng(0), {"mesh": [8, 8, 8]}
    deck, blocks = spin_orbit_cube(rng)
    warm = mesh | {"temperature": "600 K"}
    spectrum = warm | {"photon_energies": {"from": 0, "to": 2, "count": 3}}
    deck["properties"] = {"ahc": warm, "nernst": warm, "spin_hall": warm, "optical": spectrum, "torkance": mesh}
    for name, own in (("clean", blocks), ("noisy", with_noise(blocks, rng))):
        run_here(tmp_path / name, changed(deck, {"source.hoppings": hoppings_of(own)}))
    clean, noisy = (load_results(tmp_path / name / "out") for name in ("clean", "noisy"))
    for section, name, most in [
        ("spin_hall", "sigma_S_per_cm", 2),
        ("ahc", "sigma_S_per_cm", 2),
        ("nernst", "alpha_A_per_m_K", 0.02),
        ("optical", "real_S_per_cm", 20),
        ("torkance", "even_eA", 1e-3),
    ]:
        np.testing.assert_allclose(noisy[section][name], clean[section][name], atol=most, err_msg=section)
    assert np.abs(clean["spin_hall"]["sigma_S_per_cm"]).max() > 200


def test_weak_rashba_splitting_is_kept_on_request_and_never_cut_in_silence(tmp_path):
    """Its spin Hall conductivity does not depend on the coupling."""

    def spin_hall(coupling, **keys):
        x, y = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])
        blocks = {
            (0, 0, 0): 0 * x,
            (1, 0, 0): -np.eye(2) - 1j * coupling * y,
            (0, 1, 0): -np.eye(2) + 1j * coupling * x,
        }
        settings = {"mesh": [48, 48, 1], "temperature": 0.2} | keys
        deck = deck_of(blocks, SQUARE, spin="spinor", fermi_energy=-2) | {"properties": {"spin_hall": settings}}
        results = run_here(tmp_path, deck)
        return results["spin_hall"]["sigma_S_per_cm"][2][0][1], results

    strong, _ = spin_hall(0.02)
    assert abs(strong) > 50
    assert spin_hall(1e-4, degeneracy_threshold="0.001 meV")[0] == pytest.approx(strong, rel=0.01)
    assert "taken as degenerate" in spin_hall(1e-4)[1]["log"]
    assert "count in part as degenerate" in spin_hall(2.2e-4)[1]["warnings"][-1]


@pytest.mark.parametrize("seed", [4, 11])
def test_refinement_finds_narrow_gaps_among_other_bands(tmp_path, seed):
    deck, truth = narrow_layer(np.random.default_rng(seed))
    results = run_here(tmp_path, deck | {"properties": {"ahc": TO_FIVE}})
    assert abs(results["ahc"]["sigma_S_per_cm"][2] - truth) < 5 and not results["warnings"]


def test_gap_of_two_meV_is_found_with_the_fermi_level_counted_off_centre(tmp_path):
    blocks = cone(-1e-3)
    blocks[1, 0, 0] = blocks[1, 0, 0] + 0.3 * np.eye(2)
    value, error, warnings = hall(tmp_path, blocks, TO_FIVE, electrons=1)
    assert abs(value - QUANTUM) < error <= 5 and not warnings


def test_gap_that_hides_behind_a_band_of_another_cone_is_found(tmp_path):
    shifted = cone(0.002)
    shifted[0, 0, 0] = shifted[0, 0, 0] + 0.02 * np.eye(2)
    together = hall(tmp_path, side_by_side(cone(-1e-3), shifted), TO_FIVE)
    alone = hall(tmp_path, shifted, {"tolerance": 1})
    assert together[0] == pytest.approx(alone[0] + QUANTUM, abs=6)


def test_mesh_that_misses_a_gap_says_so_and_widens_its_error(tmp_path):
    value, error, (warning,) = hall(tmp_path, cone(-1e-3), ON_MESH)
    assert abs(value - QUANTUM) == pytest.approx(error, rel=0.1) and error > 150
    assert "too coarse for a gap at the Fermi level of 2 meV near k = (0.047" in warning


def test_mesh_with_a_point_on_the_tip_names_the_gap_too(tmp_path):
    value, error, (warning,) = hall(tmp_path, cone(-1e-3, tip=(0, 0)), ON_MESH)
    assert error > value > 10 * QUANTUM and "too coarse for a gap" in warning


def test_gap_at_a_shift_of_the_fermi_level_widens_the_error_there(tmp_path):
    hall(tmp_path, cone(-1e-3), ON_MESH | {"fermi_shifts": [0, 0.5]}, fermi_energy=-0.5)
    at_level, in_gap = load_results(tmp_path / "out")["ahc"]["scan_error_S_per_cm"][:, 2]
    assert at_level < 20 and in_gap > 150


def test_peaks_that_cancel_raise_no_alarm(tmp_path):
    value, error, warnings = hall(tmp_path, side_by_side(cone(-1e-3), cone(-1e-3, (1, -1), (2, 1))), ON_MESH)
    assert abs(value) < 20 and error < 20 and not warnings


def test_valleys_of_gapped_graphene_raise_no_alarm(tmp_path):
    hop = np.array([[0, -2.7], [0, 0]])
    blocks = {(0, 0, 0): 0.002 * Z + hop + hop.T, (1, 0, 0): hop.T, (0, 1, 0): hop}
    value, error, warnings = hall(tmp_path, blocks, {"mesh": [13, 13, 1]})
    assert abs(value) + error < 1e-6 and not warnings


def test_unlike_peaks_that_a_mesh_hits_in_part_do_not_cancel(tmp_path):
    deck, truth = narrow_layer(np.random.default_rng(29))
    found = run_here(tmp_path, deck | {"properties": {"ahc": {"mesh": [200, 200, 1]}}})["ahc"]
    assert 100 < abs(found["sigma_S_per_cm"][2] - truth) < found["error_S_per_cm"][2]


def test_gap_within_the_noise_is_in_the_error_unless_the_deck_says_that_it_is_real(tmp_path):
    value, error, (warning,) = hall(tmp_path, cone(-1e-4), TO_FIVE)
    assert "noise" in warning and 150 < abs(value - QUANTUM) < error < 220
    value, error, warnings = hall(
        tmp_path, cone(-1e-4, (0.2, 0.2)), {"tolerance": 20, "degeneracy_threshold": "0.02 meV"}
    )
    assert abs(value - QUANTUM) < error <= 20 and not warnings


@pytest.mark.parametrize(("mass", "cancel"), [(-1e-4, False), (-4.5e-4, True)])
def test_opposite_gaps_within_the_noise_cancel_only_if_they_fade_alike(tmp_path, mass, cancel):
    slow = side_by_side(cone(mass, (0.02, 0.02)), cone(-4.5e-4, (0.02, -0.02), (-0.3, 0.7)))
    value, error, warnings = hall(tmp_path, slow, TO_FIVE)
    assert abs(value) < error + 1e-6 and (error < 10) == cancel == (not warnings)


def test_fourfold_crossing_that_noise_has_split_is_in_the_error(tmp_path):
    pair = side_by_side(cone(0, (0.1, 0.1)), cone(0, (0.1, -0.1)))
    far = {(i, j, 0): np.zeros((4, 4)) for i in range(1, 6) for j in range(-5, 6)}
    noisy = with_noise(far | pair, np.random.default_rng(1))
    value, error, warnings = hall(tmp_path, noisy, {"tolerance": 20}, electrons=2)
    assert 50 < abs(value) < error and "noise" in warnings[-1]


def test_response_that_vanishes_by_symmetry_gets_no_warning_for_its_rounding(tmp_path):
    deck = deck_of(cone(-0.03), SQUARE, fermi_energy=1e-9) | {"properties": {"nernst": {"mesh": [12, 12, 1]}}}
    results = run_here(tmp_path, deck)
    assert abs(results["nernst"]["alpha_A_per_m_K"][2]) < 1e-6 and not results["warnings"]


def test_gap_that_no_division_resolves_is_refused_after_one_round(tmp_path):
    with pytest.raises(NotConvergedError, match=r"as close as 0\.002 meV"):
        hall(tmp_path, cone(-1e-6), TO_FIVE | {"degeneracy_threshold": "0.0005 meV"})
    assert "\n      2 " not in (tmp_path / "out" / "run.log").read_text()


def test_line_of_narrow_gaps_in_a_crystal_is_in_the_error(tmp_path):
    blocks = cone(-1.5e-3) | {(0, 0, 1): 0.02 * np.array([[0, 1], [1, 0]])}
    value, error, (warning,) = hall(tmp_path, blocks, {"mesh": [40, 40, 12]})
    assert "too coarse" in warning and abs(value - QUANTUM) == pytest.approx(error, rel=0.2)


def test_search_costs_no_more_than_a_small_mesh_with_many_bands(tmp_path, monkeypatch):
    solved, solve = [], kernel.solve
    monkeypatch.setattr(kernel, "solve", lambda packed, layout: solved.append(len(packed)) or solve(packed, layout))
    ladder = {cell: np.kron(np.eye(36), block) for cell, block in cone(-0.5).items()}
    ladder[0, 0, 0] = ladder[0, 0, 0] + np.diag(np.arange(72) / 10)
    hall(tmp_path, ladder, {"mesh": [4, 4, 1]}, fermi_energy=3)
    assert 16 < sum(solved) < 50


def test_curvature_on_a_path_through_a_faded_gap_gets_a_warning(tmp_path):
    path = [{"label": "X", "point": [0.5, 0, 0]}, {"label": "M", "point": [0.5, 0.5, 0]}]
    deck = changed(chern_insulator([1], mass=1.9999), {"properties.berry_path": {"path": path, "count": 5}})
    assert "At 1 of the points" in run_here(tmp_path, deck)["warnings"][0]
