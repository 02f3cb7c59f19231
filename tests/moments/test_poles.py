"""From moments to poles, for any P."""

import numpy as np
import pytest
from clusters import Cluster, ring
from hypothesis import given
from hypothesis import strategies as st

from mlsmwf_hpc.arrays import dagger, from_spectrum, in_basis
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.moments.jacobi import block_hamiltonian
from mlsmwf_hpc.moments.occupations import find_fermi_level, occupation
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.series import SpectralMoments
from tests.helpers.models import random_complex, random_hermitian, random_spectrum, random_unitary

GAMMA = np.zeros(3)
seeds, sizes, pole_counts = st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 5)


def powers_of(energies, amplitudes, poles):
    return np.array([from_spectrum(energies**order, amplitudes) for order in range(1, 2 * poles)])


def green(energies, amplitudes, frequency):
    return from_spectrum(1 / (frequency - energies), amplitudes)


@given(seeds, sizes, pole_counts)
def test_poles_of_a_spectrum_with_that_many_are_found_again(seed, size, poles):
    energies, amplitudes = random_spectrum(np.random.default_rng(seed), size, poles * size)
    found = solve_poles(SpectralMoments.from_powers(powers_of(energies, amplitudes, poles), 0.7), GAMMA)
    np.testing.assert_allclose(found.energies, energies + 0.7, atol=1e-7)
    np.testing.assert_allclose(found.weights, np.sum(np.abs(amplitudes) ** 2, axis=0), atol=1e-7)


@given(seeds, sizes, pole_counts)
def test_poles_reproduce_the_first_moments_of_a_richer_spectrum(seed, size, poles):
    powers = powers_of(*random_spectrum(np.random.default_rng(seed), size, 9 * size), poles)
    found = solve_poles(SpectralMoments.from_powers(powers), GAMMA)
    np.testing.assert_allclose(found.powers(0), powers, atol=1e-12)
    np.testing.assert_allclose(found.physical @ dagger(found.physical), np.eye(size), atol=1e-12)


@given(seeds, sizes, st.integers(2, 5), st.floats(0, 1), st.sampled_from([1e-3, 1, 30]))
def test_singular_moments_give_their_few_poles_and_weightless_others(seed, size, poles, fraction, scale):
    count = size + int(fraction * ((poles - 1) * size - 1))
    energies, amplitudes = random_spectrum(np.random.default_rng(seed), size, count)
    found = solve_poles(SpectralMoments.from_powers(powers_of(scale * energies, amplitudes, poles)), GAMMA)
    np.testing.assert_allclose(found.energies[found.weights > 1e-14] / scale, energies, atol=1e-7)


@given(seeds, sizes, pole_counts)
def test_auxiliary_components_turn_with_the_basis(seed, size, poles):
    rng = np.random.default_rng(seed)
    powers, turn = powers_of(*random_spectrum(rng, size, 9 * size), poles), random_unitary(rng, size)
    expected = in_basis(block_hamiltonian(SpectralMoments.from_powers(powers)), np.kron(np.eye(poles), turn))
    np.testing.assert_allclose(
        block_hamiltonian(SpectralMoments.from_powers(in_basis(powers, turn))), expected, atol=1e-9
    )


@given(seeds, sizes, st.integers(2, 5))
def test_self_energy_of_so_many_poles_gives_its_green_function_at_any_bandwidth(seed, size, poles):
    rng = np.random.default_rng(seed)
    levels, couplings = random_spectrum(rng, size, (poles - 1) * size)
    first, terms = (
        100 * random_hermitian(rng, size),
        [from_spectrum(levels**n, couplings) for n in range(2 * poles - 2)],
    )
    found = solve_poles(SpectralMoments.from_self_energy(first, terms), GAMMA)
    expected = np.linalg.inv(0.3j * np.eye(size) - first - green(levels, couplings, 0.3j))
    np.testing.assert_allclose(green(found.energies, found.physical, 0.3j), expected, atol=1e-10)


@given(seeds, sizes)
def test_four_moments_give_the_matrix_of_the_paper_in_its_barred_gauge(seed, size):
    rng = np.random.default_rng(seed)
    first, root, third_excess = (
        random_hermitian(rng, size),
        random_complex(rng, size, size),
        random_hermitian(rng, size),
    )
    second_excess = root @ dagger(root) + 0.1 * np.eye(size)
    second, third = first @ first + second_excess, first @ first @ first + third_excess
    variances, turn = np.linalg.eigh(second - first @ first)
    b1 = turn * np.sqrt(variances)
    b2 = (third - second @ first) @ np.linalg.inv(dagger(b1))
    paper = np.block([[first, b1], [dagger(b1), np.linalg.solve(b1, b2 - first @ b1)]])
    bar = np.block([[np.eye(size), 0 * turn], [0 * turn, turn]])
    found = block_hamiltonian(SpectralMoments.from_excess(first + 2 * np.eye(size), [second_excess, third_excess], 2.0))
    np.testing.assert_allclose(found - 2 * np.eye(2 * size), bar @ paper @ dagger(bar), atol=1e-8)


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_indefinite_moments_are_refused_with_k_and_order(order):
    powers = np.array([powers_of(*random_spectrum(np.random.default_rng(k), 3, 30), 5) for k in range(3)])
    powers[1, order - 1, 0, 0] = 0
    points = np.array([[0, 0, 0], [0.25, 0, 0.5], [0.5, 0, 0]])
    with pytest.raises(InputError, match=rf"k = \(0.25, 0, 0.5\) the moment of order {order} "):
        solve_poles(SpectralMoments.from_powers(powers), points)


@pytest.mark.parametrize(("terms", "order"), [([0, 1], 3), ([0, 0, 1, 0], 4), ([1, 2, 4, 9], 5)])
def test_moments_that_go_on_after_the_spectrum_has_ended_are_refused(terms, order):
    with pytest.raises(InputError, match=f"order {order} "):
        solve_poles(SpectralMoments.from_self_energy(np.eye(1), [term * np.eye(1) for term in terms]), GAMMA)


def test_uncorrelated_orbital_keeps_its_energy_and_full_weight():
    poles = solve_poles(
        SpectralMoments.from_excess(np.diag([1.0, 0.0]), (np.diag([2.0, 0.0]), np.zeros((2, 2)))), GAMMA
    )
    assert poles.weights[np.isclose(poles.energies, 0)] == pytest.approx([1])
    assert np.sum(poles.weights < 1e-14) == 1


@pytest.mark.parametrize("poles", [2, 3, 4, 5])
def test_half_filled_hubbard_dimer_has_its_exact_poles_and_weights(poles):
    t, u = 1.0, 4.0
    dimer = Cluster(np.kron([[0, -t], [-t, 0]], np.eye(2)), u, u / 2, 1e-3)
    found = solve_poles(SpectralMoments.from_powers(dimer.moments(poles), precision=1e-13), GAMMA)
    root = np.hypot(u, 4 * t)
    energies = u / 2 + np.array([-root / 2 - t, -root / 2 + t, root / 2 - t, root / 2 + t])
    weights = 0.5 + np.array([-1, 1, 1, -1]) * 2 * t / root
    coupled = found.weights > 1e-12
    np.testing.assert_allclose(found.energies[coupled], energies.repeat(2), atol=1e-9)
    np.testing.assert_allclose(found.weights[coupled], weights.repeat(2), atol=1e-9)


def test_green_function_of_a_hubbard_ring_is_approached_pole_by_pole():
    cluster = Cluster(ring(3, np.array([[-1, 0.3], [-0.3, -1 + 0.2j]])), 4.0, 1.0, 0.5)
    exact, errors = cluster.spectral_sum(lambda energy: 1 / (1 + 6j - energy)), []
    for poles in range(1, 6):
        found = solve_poles(SpectralMoments.from_powers(cluster.moments(poles)), GAMMA)
        np.testing.assert_allclose(found.powers(0), cluster.moments(poles), rtol=1e-9, atol=1e-7)
        errors.append(np.abs(green(found.energies, found.physical, 1 + 6j) - exact).max())
    assert errors == sorted(errors, reverse=True) and errors[-1] < 0.01 * errors[0]


def test_fermi_level_counts_spectral_weight():
    energies, weights = np.array([-1.0, 0.0, 1.0]), np.array([0.2, 0.8, 1.0])
    level = find_fermi_level(energies, weights, 0.4, 0.01)
    assert occupation(energies, level, 0.01)[1] == pytest.approx(0.25)


@pytest.mark.parametrize("temperature", [0, 1e-3, 0.1])
def test_fermi_level_of_an_insulator_is_mid_gap(temperature):
    assert find_fermi_level(np.array([1.0, 3.0]), np.ones(2), 1, temperature) == pytest.approx(2, abs=1e-6)
