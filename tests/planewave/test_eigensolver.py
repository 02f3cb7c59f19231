"""The iterative eigensolver against dense diagonalisation."""

import numpy as np
import pytest

from mlsmwf_hpc.errors import NotConvergedError
from mlsmwf_hpc.planewave.basis import Basis, LocalPotential
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.eigensolver import lowest_states
from mlsmwf_hpc.planewave.eigenstates import solve_states
from mlsmwf_hpc.planewave.first_moment import FirstMoment
from mlsmwf_hpc.planewave.real_form import centring_phases
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import SILICON, write_deck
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


@pytest.mark.parametrize("splitting", [1e-4, 1e-7, 1e-9])
def test_a_cluster_of_levels_may_reach_beyond_the_block(splitting):
    rng = np.random.default_rng(0)
    levels = np.concatenate([np.arange(4.0), 4 + splitting * np.arange(8), np.arange(6.0, 54)])
    columns = np.linalg.qr(np.eye(60) + 0.01 * rng.standard_normal((60, 60)))[0]
    energies, _ = solved((columns * levels) @ columns.T, np.eye(7, 60), 7, 1e-11)
    np.testing.assert_allclose(energies, levels[:7], rtol=0, atol=1e-12)


@pytest.fixture(scope="module")
def silicon(tmp_path_factory):
    system = read_problem(write_deck(tmp_path_factory.mktemp("silicon"), SILICON)).system
    return system, EffectivePotentials(system, system.ions.starting_density).first[0]


def assert_lowest(system, potential, states, tolerance):
    first_moment, waves = FirstMoment(system, states.basis, potential), len(states.basis)
    levels = np.linalg.eigvalsh(first_moment.apply(np.eye(waves, dtype=complex)[:, None])[:, 0])
    np.testing.assert_allclose(states.energies, levels[: len(states.energies)], rtol=0, atol=tolerance / 10)
    residuals = first_moment.apply(states.functions) - states.energies[:, None, None] * states.functions
    assert np.linalg.norm(residuals, axis=(1, 2)).max() < tolerance


@pytest.mark.parametrize("k_point", [np.zeros(3), np.array([0.11, 0.23, -0.36])])
def test_real_arithmetic_about_a_centre_off_the_origin_finds_every_state(silicon, k_point):
    system, potential = silicon
    basis = Basis(system.grid, k_point)
    assert np.abs(centring_phases(system, basis, potential).imag).max() > 0.5
    for count in (2, 7, 16):
        block = None
        for tolerance in (1e-2, 1e-4, 1e-10):
            states = solve_states(system, basis, 0, potential, tolerance, block, count=count)
            assert_lowest(system, potential, states, tolerance)
            block = states.block
    assert_lowest(system, potential, solve_states(system, basis, 0, potential, 1e-10, 1j * block, count=16), 1e-10)


def test_a_potential_that_only_nearly_has_a_centre_is_solved_as_it_is(silicon):
    system, _ = silicon
    grid, basis = system.grid, Basis(system.grid, np.array([0.11, 0.23, -0.36]))
    potential = LocalPotential(grid, system.ions.local_potential[None] * grid.structure_factor(np.full(3, 1e-7)))
    assert_lowest(system, potential, solve_states(system, basis, 0, potential, 1e-10), 1e-10)
