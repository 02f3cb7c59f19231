"""The automatic band path of layers, wires and rounded cells."""

import numpy as np
import pytest

import mlsmwf_hpc
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.layers import upright
from mlsmwf_hpc.crystal.path import is_rounded, standard_segments
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.units import ANGSTROM
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import write_deck

PLANE = np.array([True, True, False])
HONEYCOMB = [[2.46, 0, 0], [-1.23, 2.1304225, 0]]


def crystal(cell, *atoms):
    positions = np.array([at for _, at in atoms]).reshape(-1, 3) @ np.linalg.inv(cell)
    return Crystal(
        Lattice(np.array(cell) * ANGSTROM), tuple(name for name, _ in atoms), positions, np.zeros(len(atoms))
    )


def labels(segments):
    return " ".join([segments[0][0][0], *(end[0] for _, end in segments)])


def graphene(cell, cells=((0, 0, 0), (-1, 0, 0), (0, 1, 0))):
    hoppings = [{"cell": list(own), "between": [1, 2], "value": -2.7} for own in cells]
    return {
        "structure": {"unit": "angstrom", "cell": cell},
        "source": {"kind": "tight_binding", "orbitals": [[0, 0, 0], [0.3, 0.3, 0]], "hoppings": hoppings},
        "properties": {"bands": {"count": 12}},
    }


@pytest.mark.parametrize(
    "deck",
    [
        graphene([*HONEYCOMB, [0.82, 0, 20]]),
        # The second orbital is listed in the next cell up, and then the plane is not that of two cell vectors.
        graphene([*HONEYCOMB, [0.01, 0, 20]], [(0, 0, 1), (-1, 0, 1), (0, 1, 1)]),
        graphene([[2.46, 0, 20], HONEYCOMB[1], [0, 0, 20]], [(0, 0, 0), (-1, 0, 1), (0, 1, 0)]),
    ],
)
def test_graphene_has_its_path_in_any_cell(tmp_path, deck):
    bands = mlsmwf_hpc.run(write_deck(tmp_path, deck), tmp_path / "out", quiet=True)["bands"]
    assert list(bands["labels"]) == ["Γ", "M", "K", "Γ"]
    np.testing.assert_allclose(np.diff(bands["label_distances_per_A"]) * 2.46 / np.pi, [2 / 3**0.5, 2 / 3, 4 / 3], 1e-6)
    corners = np.searchsorted(bands["distances_per_A"], bands["label_distances_per_A"] - 1e-9)
    np.testing.assert_allclose(bands["energies_eV"][corners, 1], [8.1, 2.7, 0, 8.1], atol=1e-9)


@pytest.mark.parametrize(
    ("plane", "expected", "vertices"),
    [
        (HONEYCOMB, "Γ M K Γ", "K"),
        ([[3, 0, 0], [0, 3, 0]], "Γ X M Γ", "M"),
        ([[3, 0, 0], [0, 4, 0]], "Γ X S Y Γ", "S"),
        ([[2, 1.5, 0], [2, -1.5, 0]], "Γ Y C S Σ Γ", "C Σ"),
        ([[3, 1, 0], [3, -1, 0]], "Γ Y C S Σ Γ", "C Σ"),
        ([[3, 0, 0], [0.7, 4, 0]], "Γ X H Y H_1 C Γ", "H H_1"),
    ],
)
@pytest.mark.parametrize("mixing", [[[1, 0], [0, 1]], [[3, 1], [1, 0]]])
def test_corners_lie_on_the_zone_of_the_plane_lattice(plane, expected, vertices, mixing):
    layer = crystal([*np.dot(mixing, plane), [0.9, -0.4, 2]])
    segments = standard_segments(layer, PLANE)
    assert labels(segments) == expected
    reciprocal = upright(layer, PLANE).lattice.reciprocal
    neighbours = (np.indices((15, 15)).reshape(2, -1).T - 7) @ reciprocal[:2]
    for _, (label, point) in segments[:-1]:
        distances = np.linalg.norm(neighbours - point @ reciprocal, axis=1)
        assert np.linalg.norm(point @ reciprocal) == pytest.approx(distances.min())
        assert (np.isclose(distances, distances.min()).sum() > 2) == (label in vertices.split())


def test_atoms_choose_the_path_also_across_the_boundary_of_a_tilted_cell():
    cell, lower = [[3, 0, 0], [0, 3, 0], [1, 0.3, 15]], [1, 0.3, 14]
    assert labels(standard_segments(crystal(cell, ("Fe", [0, 0, 1]), ("Si", lower)), PLANE)) == "Γ X M Γ"
    assert labels(standard_segments(crystal(cell, ("Fe", [1.5, 0, 1]), ("Si", lower)), PLANE)) == "Γ X S Y Γ"


def test_wire_goes_along_its_axis():
    assert standard_segments(crystal(3 * np.eye(3)), (False, False, True))[0][1] == ("X", [0, 0, 0.5])


def test_rounded_hexagonal_cell_has_the_hexagonal_path_and_a_note(tmp_path):
    rounded = [[2.46, 0, 0], [-1.23, 2.13, 0], [0, 0, 4]]
    assert labels(standard_segments(crystal(rounded))).startswith("Γ M K Γ A L H A")
    assert "as if its numbers were rounded" in "".join(read_problem(write_deck(tmp_path, graphene(rounded))).notices)
    assert not is_rounded(crystal([*HONEYCOMB, [0, 0, 4]])) and not is_rounded(crystal(np.diag([4, 4, 4.002])))
