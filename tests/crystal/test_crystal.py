"""Stencils, magnetic groups, irreducible points, replicas and band paths."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.path import sample_path, standard_segments
from mlsmwf_hpc.crystal.replicas import find_replicas
from mlsmwf_hpc.crystal.stencil import find_stencil
from mlsmwf_hpc.crystal.symmetry import find_symmetry
from tests.helpers.crystals import BCC, Z, crystal
from tests.helpers.decks import FCC
from tests.helpers.models import TRICLINIC

HEXAGONAL = np.array([[1, 0, 0], [-0.5, 3**0.5 / 2, 0], [0, 0, 2]])
SKEW = np.array([[1, 0, 0], [0, 1, 0], [5, 0, 1]])


def assert_complete(stencil):
    assert np.all(stencil.weights > 0)
    resolved = np.einsum("b,bx,by->xy", stencil.weights, stencil.vectors, stencil.vectors)
    np.testing.assert_allclose(resolved, np.eye(3), atol=1e-8)


@pytest.mark.parametrize(
    ("vectors", "shape", "neighbours"),
    [
        (np.eye(3), (4, 4, 4), 6),
        (FCC, (8, 8, 8), 8),
        (SKEW @ FCC, (8, 8, 8), 8),
        (-FCC, (8, 8, 8), 8),
        (BCC, (8, 8, 8), 12),
        (HEXAGONAL, (6, 6, 1), 8),
        (HEXAGONAL.round(5), (6, 6, 1), 8),
        (np.eye(3) + 1e-6 * np.eye(3, k=1), (4, 4, 4), 10),
    ],
)
def test_stencil_of_awkward_cells(vectors, shape, neighbours):
    stencil = find_stencil(Lattice(vectors), Mesh(shape))
    assert_complete(stencil)
    assert 2 * len(stencil.steps) == neighbours


@given(st.integers(0, 2**32), st.tuples(*[st.integers(1, 9)] * 3))
def test_stencil_of_any_cell(seed, shape):
    lattice = Lattice(np.random.default_rng(seed).normal(size=(3, 3)))
    assume(lattice.volume > 0.02)
    stencil = find_stencil(lattice, Mesh(shape))
    assert_complete(stencil)
    points = stencil.mesh.points()
    reached = points[stencil.neighbours()] + stencil.wraps() - points[:, None]
    np.testing.assert_allclose(reached @ lattice.reciprocal - stencil.vectors, 0, atol=1e-9)


@pytest.mark.parametrize(
    ("structure", "axis", "operations"),
    [
        (crystal(FCC), None, 96),
        (crystal(FCC), Z, 16),
        (crystal(FCC), np.ones(3) / 3**0.5, 12),
        (crystal(FCC), np.array([1, 2, 3]) / 14**0.5, 2),
        (crystal(FCC, moments=[0]), Z, 96),
        (crystal(HEXAGONAL, [[1 / 3, 2 / 3, 0.25], [2 / 3, 1 / 3, 0.75]]), Z, 24),
        (crystal(np.eye(3), [[0, 0, 0], [0.5, 0.5, 0.5]], [1, -1]), Z, 32),
        (crystal(np.eye(3), [[0, 0, 0], [0.5, 0.5, 0.5]], [1, 2]), Z, 16),
    ],
)
def test_order_of_the_magnetic_group(structure, axis, operations):
    assert len(find_symmetry(structure, axis)) == operations


def test_hall_vector_allowed_by_symmetry():
    ferromagnet = crystal(FCC)
    projector = find_symmetry(ferromagnet, Z).projector(ferromagnet.lattice, "a", is_time_odd=True)
    np.testing.assert_allclose(projector, np.outer(Z, Z), atol=1e-12)
    assert not find_symmetry(ferromagnet, None).projector(ferromagnet.lattice, "a", is_time_odd=True).any()


def test_irreducible_points_agree_with_quantum_espresso():
    assert len(Wedge(Mesh((8, 8, 8)), find_symmetry(crystal(FCC), None)).points_and_weights()[0]) == 29


def test_replicas_are_the_nearest_images_in_a_skewed_cell():
    lattice, mesh = Lattice(SKEW @ TRICLINIC.vectors), Mesh((2, 3, 2))
    centres = np.random.default_rng(0).normal(size=(3, 3)) * 6
    replicas = find_replicas(lattice, mesh, centres)
    per_class = np.zeros((mesh.size, 3, 3))
    np.add.at(per_class, mesh.index(replicas.cells), replicas.shares)
    np.testing.assert_allclose(per_class, 1)
    np.testing.assert_array_equal(replicas.cells, -replicas.cells[::-1])

    translations = (Mesh((41, 9, 9)).addresses() - [20, 4, 4]) * mesh.shape @ lattice.vectors
    for r, m, n in np.argwhere(replicas.shares):
        separation = replicas.cells[r] @ lattice.vectors + centres[n] - centres[m]
        assert np.linalg.norm(separation) <= np.linalg.norm(separation + translations, axis=1).min() + 0.02


@pytest.mark.parametrize("vectors", [FCC, -FCC, SKEW @ FCC])
def test_band_path_does_not_depend_on_the_choice_of_cell(vectors):
    structure = crystal(vectors)
    path = sample_path(structure.lattice, standard_segments(structure), 50)
    assert path.labels == ("Γ", "X", "U|K", "Γ", "L", "W", "X")
    lengths = np.diff(path.label_distances) / (2 * np.pi / 8)
    np.testing.assert_allclose(lengths**2, [1, 1 / 8, 9 / 8, 3 / 4, 1 / 2, 1 / 4])
