"""The iterative eigensolver against dense diagonalisation."""

import numpy as np
import pytest

from mlsmwf_hpc.errors import NotConvergedError
from mlsmwf_hpc.planewave.eigensolver import lowest_states
from tests.helpers.models import random_complex, random_hermitian


def solved(matrix, guess, count, tolerance):
    return lowest_states(
        lambda rows: rows @ matrix.T.astype(rows.dtype),
        lambda rows: rows @ matrix.T.round(3).astype(rows.dtype),
        lambda energies, _: (1 / np.hypot(matrix.diagonal().real - energies[:, None], 3)).astype(np.float32),
        guess,
        count,
        lambda energies: np.full_like(energies, tolerance),
        rounding=2e-5,
    )


@pytest.mark.parametrize("precision", [np.complex64, np.complex128])
def test_degenerate_states_are_found_far_beyond_single_precision(precision):
    rng = np.random.default_rng(0)
    matrix = np.kron(np.eye(3), np.diag(np.arange(60.0)) + 0.3 * random_hermitian(rng, 60))
    energies, vectors = solved(
        matrix, np.linalg.qr(random_complex(rng, 180, 12))[0].T.astype(precision, "C"), 12, 1e-11
    )
    np.testing.assert_allclose(energies, np.linalg.eigvalsh(matrix)[:12], atol=1e-12)
    np.testing.assert_allclose(vectors.conj() @ vectors.T, np.eye(12), atol=1e-13)
    assert np.linalg.norm(vectors @ matrix.T - energies[:, None] * vectors, axis=1).max() < 1e-11


def test_a_trace_of_a_lower_state_in_the_guess_brings_it_in():
    rng = np.random.default_rng(0)
    matrix = np.diag(np.arange(80.0)) + 0.3 * random_hermitian(rng, 80).real
    levels, columns = np.linalg.eigh(matrix)
    guess = np.delete(columns.T[:11], 4, axis=0) + 1e-5 * rng.standard_normal((10, 80))
    np.testing.assert_allclose(solved(matrix, guess, 10, 1e-8)[0], levels[:10], atol=1e-12)


def test_a_tolerance_below_rounding_is_an_error():
    matrix = random_hermitian(np.random.default_rng(0), 12)
    with pytest.raises(NotConvergedError, match="eigensolver"):
        solved(matrix, np.eye(3, 12, dtype=complex), 3, 1e-19)
