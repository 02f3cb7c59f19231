import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import random_complex, random_hermitian, random_unitary

from mlsmwf_hpc.arrays import dagger, from_spectrum, in_basis
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.moments.occupations import find_fermi_level, occupation
from mlsmwf_hpc.moments.poles import Moments, block_hamiltonian, solve_poles

seeds, sizes = st.integers(0, 2**32), st.integers(1, 7)


def random_moments(rng, size):
    root = random_complex(rng, size, size)
    variance = root @ dagger(root) + 0.1 * np.eye(size)
    return Moments(random_hermitian(rng, size), (variance, random_hermitian(rng, size)), rng.normal())


@given(seeds, sizes)
def test_poles_reproduce_four_moments_and_weights_sum_to_the_basis_size(seed, size):
    moments = random_moments(np.random.default_rng(seed), size)
    poles = solve_poles(moments)
    shifted = moments.first - moments.energy_zero * np.eye(size)
    for order, excess in enumerate((0, 0, *moments.excess)):
        found = from_spectrum((poles.energies - moments.energy_zero) ** order, poles.physical)
        np.testing.assert_allclose(found, np.linalg.matrix_power(shifted, order) + excess, atol=1e-9)
    assert poles.weights.sum() == pytest.approx(size)


@given(seeds, sizes)
def test_auxiliary_components_turn_with_the_basis(seed, size):
    rng = np.random.default_rng(seed)
    moments, turn = random_moments(rng, size), random_unitary(rng, size)
    turned = Moments(
        in_basis(moments.first, turn), tuple(in_basis(m, turn) for m in moments.excess), moments.energy_zero
    )
    expected = in_basis(block_hamiltonian(moments), np.kron(np.eye(2), turn))
    np.testing.assert_allclose(block_hamiltonian(turned), expected, atol=1e-9)


def test_hubbard_atom_has_its_exact_poles():
    u, n = 4.0, 0.3
    first = n * u
    excess = tuple(np.array([[n * u**order - first**order]]) for order in (2, 3))
    poles = solve_poles(Moments(np.array([[first]]), excess))
    np.testing.assert_allclose(poles.energies, [0, u], atol=1e-12)
    np.testing.assert_allclose(poles.weights, [1 - n, n])


def test_uncorrelated_orbital_keeps_its_energy_and_full_weight():
    poles = solve_poles(Moments(np.diag([1.0, 5.0]), (np.diag([2.0, 0.0]), np.zeros((2, 2)))))
    assert poles.weights[np.isclose(poles.energies, 5)] == pytest.approx([1])
    assert np.sum(poles.weights < 1e-14) == 1


def test_negative_variance_is_refused():
    with pytest.raises(InputError, match="order 2"):
        solve_poles(Moments(np.eye(2), (np.diag([1.0, -0.1]), np.zeros((2, 2)))))


def test_fermi_level_counts_spectral_weight():
    energies, weights = np.array([-1.0, 0.0, 1.0]), np.array([0.2, 0.8, 1.0])
    level = find_fermi_level(energies, weights, 0.4, 0.01)
    assert occupation(energies, level, 0.01)[1] == pytest.approx(0.25)


@pytest.mark.parametrize("temperature", [0, 1e-3, 0.1])
def test_fermi_level_of_an_insulator_is_mid_gap(temperature):
    assert find_fermi_level(np.array([1.0, 3.0]), np.ones(2), 1, temperature) == pytest.approx(2, abs=1e-6)
