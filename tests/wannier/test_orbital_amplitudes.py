"""Operators between the orbitals of a model, whatever the gauge of its functions."""

from dataclasses import replace

import numpy as np
import pytest

from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import find_stencil
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.wannier.real_space import build_model
from mlsmwf_hpc.wannier.share import Share
from tests.helpers.models import bloch_matrices, random_complex, random_model, random_unitary, states_on_mesh

SIZE = 4


def characters(model, matrix, points):
    return Interpolator(model, Operators([model.on_orbitals(matrix)])).at_points(points).expectations[:, 0]


@pytest.mark.parametrize("offset", [0.0, 0.125])
def test_characters_are_those_of_the_eigenvectors_in_any_gauge(offset):
    rng = np.random.default_rng(3)
    exact = random_model(rng, SIZE)
    stencil = replace(find_stencil(exact.lattice, Mesh((4, 3, 3))), offset=np.array([offset, 0, 0]))
    points, matrix = stencil.points(), random_complex(rng, SIZE, SIZE)
    matrix += matrix.conj().T
    energies, vectors = np.linalg.eigh(bloch_matrices(exact, exact.hamiltonian, points))
    states = replace(
        states_on_mesh(exact, stencil, SIZE, rng),
        energies=energies,
        vectors=vectors[:, None],
        projections=vectors.conj().swapaxes(1, 2),
    )
    gauge = np.array([random_unitary(rng, SIZE) for _ in points])
    model = build_model(exact.lattice, Share(stencil), states, gauge, exact.centres)

    expected = np.einsum("kan,ab,kbn->kn", vectors.conj(), matrix, vectors).real
    np.testing.assert_allclose(characters(model, matrix, points), expected, atol=1e-10)
    np.testing.assert_allclose(characters(exact, matrix, points), expected, atol=1e-10)
    np.testing.assert_allclose(model.on_orbitals(np.eye(SIZE)), model.weight, atol=1e-12)
