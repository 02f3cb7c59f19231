"""Error estimates, and refinement to a tolerance, on integrals whose value is known."""

import re

import numpy as np
import pytest
from chern import QUANTUM, chern_insulator, doped_conductivity

from mlsmwf_hpc import NotConvergedError, WannierModel, load_results
from mlsmwf_hpc.crystal.symmetry import find_symmetry
from mlsmwf_hpc.crystal.voronoi import VoronoiCells
from mlsmwf_hpc.integration import refinement as refine
from mlsmwf_hpc.integration.cell_blocks import CellBlocks
from tests.helpers.crystals import BCC, Z, crystal
from tests.helpers.decks import CHAIN, FCC, changed, interrupted, run_here, write_deck

HEXAGONAL = np.array([[5, 0, 0], [-2.5, 2.5 * 3**0.5, 0], [0, 0, 8]])


@pytest.mark.parametrize("axes", [[True] * 3, [True, True, False]])
@pytest.mark.parametrize("vectors", [FCC, BCC, HEXAGONAL], ids=["fcc", "bcc", "hexagonal"])
def test_evenly_divided_cells_of_the_wedge_give_the_sum_over_the_whole_mesh(vectors, axes):
    structure = crystal(vectors)
    symmetry = find_symmetry(structure, Z)
    cells = VoronoiCells(structure.lattice, symmetry, np.array(axes), 40)

    def band(points):
        images = points @ symmetry.k_rotations
        return np.exp(3 * np.cos(2 * np.pi * images @ [1, 2, 0]) + np.sin(2 * np.pi * images @ [0, 1, 1])).mean(axis=0)

    def sums(old, new):
        blocks = CellBlocks(cells, old, new)
        parts = [blocks[number] for number in range(len(blocks))]
        return sum(part.weights @ band(part.addresses / part.mesh.shape) for part in parts if len(part.addresses))

    # Through uneven divisions on the way.
    first, last = np.random.default_rng(0).choice([2, 4, 8], len(cells)), np.full(len(cells), 8)
    total, surplus, _ = sums(0 * first, first) + sums(first, last)
    fine, coarse = (band(cells.mesh(division).points()).mean() for division in (8, 4))
    assert cells.wedge.order > 1
    assert (total, surplus) == pytest.approx((fine, fine - coarse), abs=1e-11)


@pytest.mark.parametrize("is_counted", [False, True])
@pytest.mark.parametrize("tolerance", [3, 0.1])
def test_true_error_at_zero_temperature_is_within_the_tolerance(tmp_path, tolerance, is_counted):
    exact, electrons = doped_conductivity(1.9, -0.25)
    level = (
        {"source.electrons": electrons, "source.fermi_energy": None} if is_counted else {"source.fermi_energy": -0.25}
    )
    deck = changed(chern_insulator([1], mass=1.9), level | {"properties.ahc.tolerance": f"{tolerance} S/cm"})
    ahc = run_here(tmp_path, deck)["ahc"]
    assert abs(ahc["sigma_S_per_cm"][2] - exact) < ahc["error_S_per_cm"][2] <= tolerance
    if tolerance < 1:
        slope = (doped_conductivity(1.9, -0.245)[0] - doped_conductivity(1.9, -0.255)[0]) / 10
        assert ahc["slope_S_per_cm_per_meV"][2] == pytest.approx(slope, abs=ahc["slope_error_S_per_cm_per_meV"][2])
        assert ahc["slope_error_S_per_cm_per_meV"][2] < slope


def test_refinement_finds_a_peak_that_the_first_mesh_misses(tmp_path):
    deck = changed(chern_insulator([1], mass=1.997), {"properties.ahc.tolerance": 0.5})
    ahc = run_here(tmp_path, deck)["ahc"]
    assert abs(ahc["sigma_S_per_cm"][2] - QUANTUM) < ahc["error_S_per_cm"][2] <= 0.5
    even = run_here(tmp_path, changed(deck, {"properties.ahc": {"mesh": [1000, 1000, 1]}}))["ahc"]
    assert even["points"] > 3 * ahc["points"]
    assert even["error_S_per_cm"][2] > abs(even["sigma_S_per_cm"][2] - QUANTUM) > 10


def test_density_of_states_is_refined_to_its_tolerance(tmp_path):
    run_here(tmp_path, changed(CHAIN, {"properties.dos": {"tolerance": 1e-4, "broadening": 1e-3, "window": [-1, 1]}}))
    dos = load_results(tmp_path / "out")["dos"]
    assert dos["error_per_eV"] <= 1e-4
    np.testing.assert_allclose(dos["up_per_eV"], 1 / (2 * np.pi * np.sqrt(4 - dos["energies_eV"] ** 2)), atol=1e-4)


def test_a_spectrum_is_refined_evenly_when_the_electrons_are_counted(tmp_path):
    optical = {"tolerance": 3, "temperature": 0.02, "photon_energies": {"from": 0, "to": 3, "count": 4}}
    changes = {
        "source.electrons": 0.8,
        "source.fermi_energy": None,
        "properties.optical": optical | {"broadening": 0.03},
    }
    log = run_here(tmp_path, changed(chern_insulator([1]), changes))["log"]
    finest = [int(edge) for edge in re.findall(r"^ +\d+ +[\d,]+ +(\d+) +\S+ +[\d.]+$", log, re.MULTILINE)]
    assert len(finest) > 1 and finest == [finest[0] * 2**n for n in range(len(finest))]


@pytest.mark.parametrize("kelvin", [0, 10])
def test_a_flat_band_at_the_fermi_level_needs_a_temperature(tmp_path, kelvin):
    source = {"spin": "spinor", "electrons": 0.3, "hoppings": [{"cell": [0, 0, 0], "value": [[-1, 0], [0, 1]]}]}
    spin = {"mesh": [10, 1, 1], "temperature": f"{kelvin} K"}
    results = run_here(tmp_path, CHAIN | {"source": CHAIN["source"] | source, "properties": {"spin": spin}})
    assert any("flat band" in warning for warning in results["warnings"]) == (kelvin == 0)
    assert kelvin == 0 or results["spin"]["moment_muB"][2] == pytest.approx(-0.3, abs=1e-3)


def test_one_point_along_a_dispersive_axis_gets_a_warning(tmp_path):
    (warning,) = run_here(tmp_path, changed(chern_insulator([1]), {"properties.ahc.mesh": [8, 1, 1]}))["warnings"]
    assert "one point along axis 2" in warning


def test_tolerance_that_cannot_be_met_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(refine, "LAST_DIVISIONS", (8,) * 4)
    deck = changed(chern_insulator([1], mass=1.9), {"properties.ahc.tolerance": 1e-3, "source.fermi_energy": -0.25})
    with pytest.raises(NotConvergedError, match=r"still .* times the tolerance"):
        run_here(tmp_path, deck)


@pytest.mark.long
def test_refinement_resumes_on_other_ranks(tmp_path):
    changes = {"source.electrons": 0.995, "source.fermi_energy": None, "properties.ahc.tolerance": 0.1}
    deck = changed(chern_insulator([1], mass=1.9), changes)
    resumed = interrupted(tmp_path, write_deck(tmp_path, deck), r"\(round 3\)", ranks=(1, 2))["ahc"]
    straight = run_here(tmp_path / "straight", deck)["ahc"]
    assert resumed["points"] == straight["points"]
    np.testing.assert_allclose(resumed["sigma_S_per_cm"], straight["sigma_S_per_cm"], atol=1e-8)


def test_error_of_a_smooth_integrand_is_not_hidden_by_cells_of_unequal_division():
    """At 300 K an even mesh converges exponentially, so a fine one is exact."""
    x, y, z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    hoppings = {(0, 0, 0): -z, (1, 0, 0): (z - 1j * x) / 2 - 0.2 * np.eye(2), (0, 1, 0): (z - 1j * y) / 2}
    model = WannierModel.from_hoppings(np.diag([3, 3, 10]), [[0, 0, 0]] * 2, hoppings, fermi_energy_eV=1.2)
    exact = model.compute("nernst", mesh=[500, 500, 1])["alpha_A_per_m_K"][2]
    refined = model.compute("nernst", tolerance=1.6e-4)
    assert abs(refined["alpha_A_per_m_K"][2] - exact) < refined["error_A_per_m_K"][2] <= 1.6e-4
