"""The example decks on coarse settings. Each is stopped inside a stage, and resumed on another number of ranks."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.helpers.decks import EXAMPLES, interrupted, run_here

COARSE_NICKEL = ("source.cutoff=36 Ry", "source.scf={mesh: [3, 3, 3], smearing: 0.01 Ry}", "moments.basis_states=30")
NICKEL_SUMS = ("wannier.check_points=2", "properties.ahc.mesh=[12, 12, 12]")
NICKEL_SUMS += ("properties.spin={mesh: [3, 3, 3], temperature: 0.01 Ry}",)


def assert_as_undisturbed(folder, deck, marker, names, *overrides):
    found, expected = interrupted(folder / "a", deck, marker, *overrides), run_here(folder / "b", deck, *overrides)
    assert [warning for warning in found["warnings"] if "Ry is too low" not in warning] == []
    for section, name in (name.split(".") for name in names.split()):
        np.testing.assert_allclose(found[section][name], expected[section][name], atol=1e-4, err_msg=name)
    return found


def read_xsf(path):
    """The points (n, 3) and the values (n,) of the grid, and the volume of one point."""
    words = path.read_text().split("BEGIN_DATAGRID_3D")[1].split("END_")[0].split()[1:]
    shape, origin, spans, values = np.split(np.array(words, dtype=float), [3, 6, 15])
    steps = spans.reshape(3, 3) / (shape[:, None] - 1)
    indices = np.indices(shape[::-1].astype(int)).reshape(3, -1)[::-1].T
    return origin + indices @ steps, values, abs(np.linalg.det(steps))


@pytest.mark.long
def test_hubbard_rashba(tmp_path):
    coarse = [
        f"{key}.mesh=[32, 32, 1]"
        for key in ("source.scf", *(f"properties.{n}" for n in ("dos", "ahc", "spin", "anisotropy")))
    ]
    coarse += ["properties.anisotropy.count=3", "properties.spectral_function.count=9", "properties.bands.colour=y"]
    names = "scf.occupations ahc.sigma_S_per_cm spin.moment_muB anisotropy.energies_meV"
    results = assert_as_undisturbed(
        tmp_path, EXAMPLES / "hubbard_rashba.yaml", "checkpoint scf: step 12", names, *coarse
    )
    np.testing.assert_allclose(results["spin"]["moment_muB"], [0, 0, results["scf"]["moment_muB"]], atol=1e-4)


@pytest.mark.long
def test_self_energy(tmp_path):
    coarse = ["properties.dos.mesh=[20, 20, 20]", "properties.spectral_function=null", "properties.bands=null"]
    assert_as_undisturbed(tmp_path, EXAMPLES / "self_energy.yaml", "checkpoint dos: sum", "points.weights", *coarse)
    np.testing.assert_allclose(*(np.loadtxt(tmp_path / run / "out" / "dos.dat") for run in "ab"), atol=1e-9)


@pytest.mark.long
def test_chern(tmp_path):
    subprocess.run([sys.executable, EXAMPLES / "chern_moments.py", tmp_path / "chern_moments.h5"], check=True)
    deck = shutil.copy(EXAMPLES / "chern.yaml", tmp_path / "chern.yaml")
    results = assert_as_undisturbed(
        tmp_path, deck, "checkpoint overlaps: ", "ahc.sigma_S_per_cm", "properties.bands=null"
    )
    assert abs(results["ahc"]["sigma_S_per_cm"][2]) == pytest.approx(387.4046, abs=1e-3)


@pytest.mark.long
def test_silicon_with_a_table(tmp_path):
    coarse = ["source.cutoff=10 Ry", "source.scf.mesh=[2, 2, 2]", "source.scf.tolerance=1e-8"]
    assert_as_undisturbed(
        tmp_path, EXAMPLES / "si_table.yaml", "checkpoint scf: step 3", "scf.gamma_energies_eV", *coarse
    )


@pytest.mark.long
def test_potassium_with_three_poles(tmp_path):
    coarse = ["source.cutoff=12 Ry", "source.scf.mesh=[3, 3, 3]", "wannier.mesh=[3, 3, 3]", "wannier.check_points=2"]
    coarse += ["properties={points: [[0, 0, 0]]}", "wannier.tolerance=1e-4"]
    results = interrupted(tmp_path, EXAMPLES / "k_three_poles.yaml", "checkpoint overlaps: ", *coarse)
    scf, points = results["scf"], results["points"]
    assert (results["wannier"]["functions"], results["wannier"]["bands"]) == (27, 57)
    assert results["wannier"]["asymmetry_meV"] < 5 and "all but miss" not in str(results["warnings"])
    direct = np.transpose([scf["gamma_energies_eV"][0], scf["gamma_weights"][0]])
    frozen = direct[np.abs(direct[:, 0] - scf["fermi_energy_eV"] + 1) < 3]
    model = np.transpose([points["energies_eV"][0], points["weights"][0]])
    assert len(frozen) and np.abs(frozen[:, None] - model).sum(axis=2).min(axis=1).max() < 1e-5


@pytest.mark.long
def test_iron_anisotropy(tmp_path):
    """On the Wannier mesh itself there is no error of interpolation."""
    coarse = ["source.cutoff=30 Ry", "source.scf={mesh: [3, 3, 3], smearing: 0.02 Ry, tolerance: 1e-4}"]
    coarse += ["wannier.mesh=[3, 3, 3]", "wannier.check_points=1", "wannier.tolerance=0.01", "moments.basis_states=24"]
    coarse += ["wannier.frozen_window=[-50, 6]"]
    coarse += [
        "properties={anisotropy: {mesh: [3, 3, 3], temperature: 0.02 Ry, to: [1, 0, 0], count: 5, symmetry: false}}"
    ]
    marker = "(checkpoint occupied: finished.*){2}checkpoint overlaps: "
    scan = interrupted(tmp_path, EXAMPLES / "fe_anisotropy.yaml", marker, *coarse)["anisotropy"]
    band_energies, torques = np.array(scan["band_energies_meV"]), np.array(scan["torques_meV"])
    assert abs(band_energies[-1]) > 0.01
    np.testing.assert_allclose(scan["energies_meV"], band_energies, atol=0.01 * abs(band_energies[-1]))
    np.testing.assert_allclose(torques[[0, -1]], 0, atol=1e-3 * abs(torques[2, 1]))


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    coarse = [*COARSE_NICKEL, *NICKEL_SUMS, "wannier.mesh=[3, 3, 3]", "properties.spectral_function.count=20"]
    coarse += ["export.xsf.spacing=0.35"]
    return interrupted(folder, EXAMPLES / "ni_export.yaml", "checkpoint functions: sum", *coarse) | {
        "out": folder / "out"
    }


@pytest.mark.long
def test_imported_nickel_has_the_conductivity_of_the_exported(tmp_path, exported):
    file = f"source.file={exported['out'] / 'moments.h5'}"
    imported = interrupted(tmp_path, EXAMPLES / "ni_import.yaml", "checkpoint overlaps: ", file, *NICKEL_SUMS)
    assert abs(exported["ahc"]["sigma_S_per_cm"][2]) > 10
    np.testing.assert_allclose(imported["ahc"]["sigma_S_per_cm"], exported["ahc"]["sigma_S_per_cm"], atol=0.01)
    np.testing.assert_allclose(imported["spin"]["moment_muB"], exported["spin"]["moment_muB"], atol=1e-6)
    assert imported["wannier"]["check_rms_meV"] == pytest.approx(exported["wannier"]["check_rms_meV"], abs=0.01)


@pytest.mark.long
def test_spin_moment_on_the_self_consistency_mesh_is_the_self_consistent_one(exported):
    np.testing.assert_allclose(exported["spin"]["moment_muB"], [0, 0, 0.6], atol=1e-4)


@pytest.mark.long
def test_functions_in_real_space_have_the_weights_and_centres_of_the_model(exported):
    """The box is the whole supercell. The components' second moments add up to the spread of the summed overlaps."""
    wannier = exported["wannier"]
    for number in (1, 9, 27):
        weight, second_moment = wannier["physical_weights"][0][number - 1], 0
        for component, share in (("physical", weight), ("auxiliary", 1 - weight)):
            points, values, volume = read_xsf(exported["out"] / "functions" / f"w{number:03d}_{component}.xsf")
            assert np.sum(values**2) * volume == pytest.approx(share, abs=2e-3)
            second_moment += volume * values**2 @ np.sum(points**2, axis=1)
        assert second_moment == pytest.approx(wannier["spreads_A2"][0][number - 1], rel=0.4)
    points, values, _ = read_xsf(exported["out"] / "functions" / "w009_physical.xsf")
    assert wannier["trial_orbitals"][8] == "Ni1 dz2 ↑"
    x, y, z = points.T
    assert abs(np.corrcoef(values, (2 * z**2 - x**2 - y**2) * np.exp(-5 * np.linalg.norm(points, axis=1)))[0, 1]) > 0.9
