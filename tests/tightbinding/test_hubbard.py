"""The Hubbard moments and their correlators against exact diagonalisation."""

import numpy as np
import pytest
from clusters import Cluster
from scipy.special import expit

from mlsmwf_hpc.arrays import dagger
from mlsmwf_hpc.moments.series import SpectralMoments
from mlsmwf_hpc.tightbinding import hubbard
from tests.helpers.models import random_hermitian


def block_diagonal(blocks):
    return hubbard.from_spin_blocks(np.einsum("ij,iab->ijab", np.eye(len(blocks)), blocks))


def exact_correlator(cluster, hopping):
    """F = ⟨{[ξ, H_T], ξ†}⟩ − ñ T ñ, from the operators themselves."""
    other = cluster.anticommutator(cluster.xi, cluster.c)
    moved = cluster.xi @ cluster.kinetic - cluster.kinetic @ cluster.xi
    return cluster.anticommutator(moved, cluster.xi) - other @ hopping @ other


@pytest.fixture(scope="module")
def hopping():
    """Three sites, with spin flips, fields and fluxes."""
    return random_hermitian(np.random.default_rng(0), 6)


def test_self_energy_moments_are_exact_with_exact_correlators(hopping):
    strengths = np.array([3.0, 5.0, -1.0])
    cluster, u = Cluster(hopping, strengths, 0.8, 0.4), np.diag(strengths.repeat(2))
    other = block_diagonal(hubbard.opposite(hubbard.on_site(cluster.correlation(cluster.c, cluster.c))))
    empty, correlator = np.eye(6) - other, exact_correlator(cluster, hopping)
    exact = SpectralMoments.from_powers(cluster.moments(2))
    np.testing.assert_allclose(exact.first, hopping + u @ other, atol=1e-10)
    np.testing.assert_allclose(exact.self_energy[0], u @ u @ other @ empty, atol=1e-10)
    third = u @ u @ u @ other @ empty @ empty + u @ (correlator + dagger(correlator)) / 2 @ u
    np.testing.assert_allclose(exact.self_energy[1], third, atol=1e-9)


def test_local_correlator_follows_exactly_from_the_spectral_function(hopping):
    u, level, temperature = 4.0, 0.8, 0.4
    cluster = Cluster(hopping, u, level, temperature)
    density, energy = (cluster.spectral_sum(lambda e, n=n: e**n * expit((level - e) / temperature)) for n in (0, 1))
    levels = hubbard.on_site(hopping)
    bonds, assisted = hopping - block_diagonal(levels), (energy - hopping @ density) / u
    found = hubbard.local_correlator(levels, *map(hubbard.on_site, (density, density @ bonds, assisted @ bonds)))
    exact = hubbard.on_site(exact_correlator(cluster, hopping))
    np.testing.assert_allclose(found, (exact + dagger(exact)) / 2, atol=1e-11)


def test_factorised_correlator_is_exact_without_interaction(hopping):
    cluster, between = Cluster(hopping, 0.0, 0.3, 0.4), ~np.eye(3, dtype=bool)
    blocks = (hubbard.spin_blocks(matrix)[between] for matrix in (hopping, cluster.correlation(cluster.c, cluster.c)))
    exact = hubbard.spin_blocks(exact_correlator(cluster, hopping))[between]
    assert np.abs(exact).max() > 0.1
    np.testing.assert_allclose(hubbard.factorised_correlator(*blocks), exact, atol=1e-12)
