"""Whole runs: what must not change the answer."""

import json
import shutil

import h5py
import numpy as np
import pytest

from tests.helpers.decks import (
    FCC,
    HEXAGONAL_ANTIFERROMAGNET,
    NICKEL,
    SILICON,
    changed,
    interrupted,
    launch,
    run,
    run_here,
)

pytestmark = pytest.mark.long

CARTESIAN_POINTS = np.array([[0, 0, 0], [0.21, 0.13, 0.4]])
WANNIER = {"mesh": [4, 4, 4], "projections": {"Ni": ["s", "p", "d"]}, "frozen_window": [-50, 4], "check_points": 2}


def with_cell(deck, cell):
    points = CARTESIAN_POINTS @ cell.T / (2 * np.pi)
    return changed(deck, {"structure.cell": cell.tolist(), "properties.points": points.tolist()})


ONE_POLE = with_cell(
    changed(NICKEL, {"wannier": WANNIER, "properties.ahc": {"mesh": [16, 16, 16], "temperature": "1000 K"}}),
    3.325 * FCC,
)
TWO_POLES = changed(
    ONE_POLE,
    {
        "moments": {
            "poles": 2,
            "basis_states": 30,
            "potential": {"d2": 20},
            "spin_exponent": {"fit_moment": 0.6},
            "energy_zero": {"offset": -1.2},
        },
        "properties.bands": {"count": 30},
        "properties.dos": {"mesh": [12, 12, 12], "window": [-150, 100], "broadening": 0.1},
        "properties.ahc.fermi_shifts": [0.1, 0, -0.3],
    },
)


@pytest.fixture(scope="module")
def one_pole(tmp_path_factory):
    return run_here(tmp_path_factory.mktemp("one_pole"), ONE_POLE)


@pytest.fixture(scope="module")
def two_poles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two_poles")
    return run(folder, TWO_POLES) | {"folder": folder}


@pytest.fixture
def finished(two_poles, tmp_path):
    """A copy of the folder of the two-pole run."""
    return shutil.copytree(two_poles["folder"], tmp_path / "copy")


def assert_same(found, expected, names, tolerance):
    for name in names.split():
        section, key = name.split(".")
        np.testing.assert_allclose(found[section][key], expected[section][key], atol=tolerance, rtol=0, err_msg=name)


def sigma(results):
    return np.array(results["ahc"]["sigma_S_per_cm"])


def dos(folder):
    with h5py.File(folder / "out" / "results.h5") as file:
        return np.array([file["dos"][name] for name in ("energies_eV", "up_per_eV", "down_per_eV")])


@pytest.mark.parametrize("ranks", [1, 3])
def test_rank_count_does_not_matter(tmp_path, two_poles, ranks):
    results = run(tmp_path, TWO_POLES, ranks)
    energies = "scf.fermi_energy_eV scf.spin_exponent scf.gamma_energies_eV points.energies_eV ahc.fermi_energy_eV"
    assert_same(results, two_poles, f"{energies} points.weights wannier.omega_i_A2 wannier.omega_total_A2", 1e-6)
    assert_same(results, two_poles, "ahc.sigma_S_per_cm ahc.error_S_per_cm wannier.check_rms_meV", 0.01)
    np.testing.assert_allclose(dos(tmp_path), dos(two_poles["folder"]), atol=1e-4)


def test_minimising_on_all_ranks_gives_the_same_functions_and_can_be_stopped(finished, two_poles):
    for path in (finished / "out" / "checkpoints").iterdir():
        if not path.name.startswith(("scf", "overlaps", "direct")):
            path.unlink()
    results = interrupted(finished, finished / "deck.yaml", r"\(localisation\), step 2", "run.minimise_on=all")
    assert_same(results, two_poles, "wannier.omega_i_A2 wannier.spreads_A2 points.energies_eV", 1e-6)
    assert_same(results, two_poles, "ahc.sigma_S_per_cm", 0.01)


def test_more_ranks_than_k_points_or_blocks(tmp_path):
    deck = changed(
        SILICON,
        {
            "source.scf.mesh": [1, 1, 1],
            "moments": {"poles": 2, "basis_states": 8, "potential": {"d2": 5}},
            "wannier": {"mesh": [2, 1, 1], "projections": {"Si": ["s", "p"]}, "check_points": 1, "max_steps": 3},
            "properties": {"points": [[0.1, 0.2, 0.3]], "dos": {"mesh": [2, 3, 3]}},
        },
    )
    alone, crowd = run_here(tmp_path / "1", deck), run(tmp_path / "4", changed(deck, {"run.minimise_on": "all"}), 4)
    assert_same(crowd, alone, "scf.gamma_energies_eV wannier.omega_total_A2 points.energies_eV points.weights", 1e-5)
    np.testing.assert_allclose(dos(tmp_path / "4"), dos(tmp_path / "1"), atol=1e-4)
    assert any("not converged" in warning for warning in crowd["warnings"])


def test_frozen_states_and_their_weights_are_reproduced_on_the_mesh(two_poles):
    scf, points = two_poles["scf"], two_poles["points"]
    assert (two_poles["wannier"]["functions"], two_poles["wannier"]["bands"]) == (36, 60)
    assert scf["moment_muB"] == pytest.approx(0.6, abs=1e-6)
    for state in zip(scf["gamma_energies_eV"][0], scf["gamma_weights"][0], strict=True):
        if -50 < state[0] - scf["fermi_energy_eV"] < 4:
            assert (
                np.abs(np.transpose([points["energies_eV"][0], points["weights"][0]]) - state).sum(axis=1).min() < 1e-5
            )


def test_density_of_states_holds_all_weight_and_the_electrons(two_poles):
    energies, up, down = dos(two_poles["folder"])
    assert np.trapezoid(up + down, energies) == pytest.approx(
        np.sum(two_poles["wannier"]["physical_weights"]), abs=1e-6
    )
    filled = energies < two_poles["ahc"]["fermi_energy_eV"]
    inside = np.trapezoid((up + down) * filled, energies)
    assert inside + two_poles["wannier"]["electrons_outside"] == pytest.approx(10, abs=0.05)
    assert np.trapezoid((up - down) * filled, energies) > 0.2


def test_count_on_the_self_consistency_mesh_gives_its_fermi_level(tmp_path):
    """The charge outside the Wannier subspace must be accounted for exactly."""
    same_mesh = {"wannier.mesh": [3, 3, 3], "properties": {"ahc": {"mesh": [3, 3, 3], "temperature": "0.01 Ry"}}}
    results = run_here(tmp_path, changed(TWO_POLES, same_mesh))
    assert results["wannier"]["electrons_outside"] > 0.01
    assert results["ahc"]["fermi_energy_eV"] == pytest.approx(results["scf"]["fermi_energy_eV"], abs=1e-5)


def test_outputs_and_the_warning_on_a_coarse_mesh(two_poles):
    out = two_poles["folder"] / "out"
    assert two_poles["complete"]
    assert any("not reliable" in warning for warning in two_poles["warnings"])
    assert (out / "run.log").read_text() == two_poles["log"]
    scan = np.loadtxt(out / "ahc.dat")
    np.testing.assert_allclose(scan[:, 1], [0.1, 0, -0.3])
    np.testing.assert_allclose(scan[1, 2:5], sigma(two_poles), atol=1e-6)
    with h5py.File(out / "results.h5") as file:
        np.testing.assert_allclose(np.loadtxt(out / "bands.dat")[:, 2], file["bands/energies_eV"][()].T.ravel())
        np.testing.assert_allclose(file["bands/energies_eV"][0], two_poles["points"]["energies_eV"][0], atol=1e-9)
    for name in ("bands", "dos", "ahc"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_second_run_reuses_every_stage(finished, two_poles):
    stored = {path: path.stat().st_ino for path in (finished / "out" / "checkpoints").iterdir()}
    check = launch(1, "check", finished / "deck.yaml", "--output", finished / "out")
    # The direct states along the path are in no plan, since their points are known only with the model.
    assert check.stdout.count("would be reused") == len(stored) - 1 == 9
    results = run(finished, TWO_POLES, 3)
    assert {path: path.stat().st_ino for path in (finished / "out" / "checkpoints").iterdir()} == stored
    assert ": finished" in two_poles["log"] and ": finished" not in results["log"]
    for section in ("scf", "wannier", "points", "ahc"):
        assert results[section] == two_poles[section]
    moved = [warning.replace(str(two_poles["folder"]), str(finished)) for warning in two_poles["warnings"]]
    assert results["warnings"] == moved


def test_damaged_checkpoint_is_computed_again_from_the_one_before(finished, two_poles):
    (model,) = (finished / "out" / "checkpoints").glob("model-*")
    model.write_bytes(model.read_bytes()[:100_000])
    results = run(finished, TWO_POLES)
    assert "is damaged" in results["log"]
    assert "disentanglement" not in results["log"]
    assert_same(results, two_poles, "points.energies_eV", 1e-10)


def test_wedge_equals_the_whole_mesh_and_stale_outputs_go(finished, two_poles):
    results = run(finished, changed(TWO_POLES, {"properties.ahc.symmetry": False, "properties.bands": None}))
    assert "1/16" in two_poles["log"].split("Hall")[1]
    assert "1/1 " in results["log"].split("Hall")[1]
    np.testing.assert_allclose(sigma(results), sigma(two_poles), atol=0.05)
    assert not (finished / "out" / "bands.dat").exists()


def test_impossible_window_keeps_the_finished_work(finished):
    deck = finished / "deck.yaml"
    deck.write_text(deck.read_text().replace("[-50, 4]", "[-200, 30]"))
    process = launch(2, "run", deck, "--output", finished / "out")
    assert (process.returncode, process.stderr.count("more than the 36 functions")) == (2, 1)
    results = json.loads((finished / "out" / "results.json").read_text())
    assert not results["complete"]
    assert "scf" in results and "ahc" not in results


def test_another_cell_and_origin_give_the_same_physics(tmp_path, one_pole):
    left_handed_and_skewed = np.array([[0, 1, 0], [1, 0, 0], [2, 0, 1]]) @ (3.325 * FCC)
    deck = changed(with_cell(ONE_POLE, left_handed_and_skewed), {"structure.atoms.0.position": [0.5, 0.5, 0.5]})
    results = run_here(tmp_path, deck)
    # The grid on which exchange and correlation are evaluated differs, and that limits the agreement.
    assert_same(results, one_pole, "scf.free_energy_eV points.energies_eV wannier.omega_total_A2", 0.005)
    np.testing.assert_allclose(sigma(results), sigma(one_pole), rtol=0.01, atol=1e-6)
    centre = left_handed_and_skewed.sum(axis=0) / 2 * 0.529177211
    np.testing.assert_allclose(np.array(results["wannier"]["centres_A"]) - centre, 0, atol=1e-5)


def test_hall_vector_follows_the_moment(tmp_path, one_pole):
    assert abs(sigma(one_pole)[2]) > 100
    results = run_here(tmp_path, changed(ONE_POLE, {"source.magnetization_axis": [-3, 0, 0]}))
    np.testing.assert_allclose(sigma(results), [-sigma(one_pole)[2], 0, 0], rtol=1e-3, atol=1e-6)


def test_spinors_without_spin_orbit_coupling_are_two_collinear_channels(tmp_path):
    common = {"properties.ahc.symmetry": False, "properties.dos": {"mesh": [8, 8, 8]}, "moments.basis_states": 60}
    common |= {"wannier.mesh": [3, 3, 3], "wannier.outer_window": [-50, 50]}
    spinors = run_here(tmp_path / "a", changed(ONE_POLE, common | {"source.spin_orbit": False}))
    collinear = run_here(
        tmp_path / "b", changed(ONE_POLE, common | {"source.spin": "collinear", "moments.basis_states": 30})
    )
    assert_same(spinors, collinear, "scf.free_energy_eV scf.moment_muB ahc.fermi_energy_eV wannier.omega_i_A2", 1e-4)
    assert_same(spinors, collinear, "points.energies_eV", 0.005)
    np.testing.assert_allclose(dos(tmp_path / "a"), dos(tmp_path / "b"), atol=0.02)
    np.testing.assert_allclose([sigma(spinors), sigma(collinear)], 0, atol=0.01)


def test_no_spin_is_spinors_with_both_spins_alike(tmp_path):
    deck = changed(
        SILICON,
        {
            "wannier": {"mesh": [2, 2, 2], "projections": {"Si": ["s", "p"]}, "check_points": 1, "tolerance": 0.1},
            "properties.dos": {"mesh": [2, 2, 2], "window": [-14, 0.2]},
        },
    )
    doubled = changed(deck, {"source.spin": "spinor", "source.spin_orbit": False, "moments.basis_states": 16})
    assert_same(
        run_here(tmp_path / "a", deck),
        run_here(tmp_path / "b", doubled),
        "scf.free_energy_eV scf.fermi_energy_eV",
        1e-4,
    )
    energies, up, down = dos(tmp_path / "a")
    assert np.trapezoid(up + down, energies) == pytest.approx(8, abs=1e-3)
    np.testing.assert_allclose(dos(tmp_path / "b"), [energies, up, down], atol=0.01)


def test_symmetry_of_a_non_symmorphic_antiferromagnet_changes_nothing(tmp_path):
    deck = HEXAGONAL_ANTIFERROMAGNET
    reduced, whole = run_here(tmp_path / "a", deck), run_here(tmp_path / "b", changed(deck, {"source.symmetry": False}))
    assert "8 irreducible" in whole["log"] and "8 irreducible" not in reduced["log"]
    assert_same(reduced, whole, "scf.free_energy_eV scf.fermi_energy_eV scf.gamma_energies_eV scf.moment_muB", 1e-3)
    assert reduced["scf"]["absolute_moment_muB"] > 1


def test_altermagnet_has_no_net_moment(tmp_path):
    """Its spins are split at each k, so the wedge alone is polarised."""
    iron = [{"element": "Fe", "position": at, "moment": m} for at, m in (([0.5, 0, 0], 3), ([0, 0.5, 0], -3))]
    changes = {
        "structure.cell": np.diag([7.6, 7.6, 4.8]).tolist(),
        "structure.atoms": [{"element": "Si", "position": [0, 0, 0]}, *iron],
        "source.pseudopotentials.Si": "builtin:Si.pz-nc.upf",
        "source.spin": "collinear",
        "source.scf": {"mesh": [2, 2, 1], "smearing": "0.02 Ry", "tolerance": 1e-3},
        "moments.basis_states": 16,
    }
    scf = run_here(tmp_path, changed(HEXAGONAL_ANTIFERROMAGNET, changes))["scf"]
    assert scf["absolute_moment_muB"] > 1
    assert scf["moment_muB"] == 0


def test_fermi_level_of_an_insulator_stays_in_the_gap_and_a_far_one_is_flagged(tmp_path):
    wannier = {"mesh": [3, 3, 3], "projections": {"Si": ["s", "p"]}, "frozen_window": [-20, 0.1], "check_points": 2}
    deck = changed(SILICON, {"moments.basis_states": 14, "wannier": wannier, "properties.ahc.mesh": [3, 3, 3]})
    results = run_here(tmp_path, deck)
    assert results["wannier"]["electrons_outside"] == pytest.approx(0, abs=1e-9)
    assert results["ahc"]["fermi_energy_eV"] > results["scf"]["gamma_energies_eV"][0][3] + 0.1
    assert "Fermi level of properties" not in results["log"]
    assert "source's own scale" in run_here(tmp_path, changed(deck, {"properties.ahc.fermi_energy": 0}))["log"]


def test_self_consistency_takes_more_states_when_its_first_few_fill(tmp_path, monkeypatch):
    hot = changed(SILICON, {"source.scf.smearing": "0.04 Ry", "moments.basis_states": 24})
    grown = run_here(tmp_path / "a", hot)["scf"]
    monkeypatch.setattr("mlsmwf_hpc.planewave.scf._first_count", lambda system: 24)
    assert grown["free_energy_eV"] == pytest.approx(run_here(tmp_path / "b", hot)["scf"]["free_energy_eV"], abs=1e-7)
