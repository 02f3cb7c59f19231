"""The fit of matrices, which must keep their symmetry exactly in spite of noise."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import unitary_group

from mlsmwf_hpc.units import EV
from tests.helpers.models import random_complex
from tests.helpers.self_energies import MATSUBARA, bath, fit, largest_error, noisy

LEVELS = np.array([-2.0, 0.7, 3.0])
COUPLINGS = np.array([[1.0, 0.6j, 1.2 + 0.5j], [0.5 + 0.4j, 0.3, -0.9]])
SPINORS = 0.4 * random_complex(np.random.default_rng(2), 4, 3)
TIME_REVERSAL = np.kron(np.eye(2), [[0, 1], [-1, 0]])
DOUBLED = {
    "equal orbitals": block_diag(COUPLINGS[:1], COUPLINGS[:1]),
    "equal blocks": block_diag(COUPLINGS, COUPLINGS),
    "reversed blocks": block_diag(COUPLINGS, COUPLINGS.conj()),
    "Kramers pairs": np.hstack([SPINORS, TIME_REVERSAL @ SPINORS.conj()]),
}


def fit_bath(levels, couplings, rate=0.0):
    def function(points):
        return bath(points, levels, couplings) - 1j * rate

    result = fit(noisy(function(1j * MATSUBARA), 3e-4))
    assert largest_error(result, function) < 1e-3
    assert np.sort(result.poles.energies) / EV == pytest.approx(np.sort(levels), abs=0.03)
    return result.poles


def test_complex_residues_of_rank_one_take_one_orbital_each():
    poles = fit_bath(LEVELS, COUPLINGS)
    assert poles(np.array([0.1 * EV])) / EV == pytest.approx(bath(np.array([0.1]), LEVELS, COUPLINGS), abs=2e-3)


@pytest.mark.long
def test_a_rate_on_one_orbital_of_a_matrix():
    rate = np.diag([0.05, 0])
    assert fit_bath(LEVELS, COUPLINGS, rate).rate / EV == pytest.approx(rate, abs=1e-3)


def test_noise_does_not_break_time_reversal_of_real_orbitals():
    assert not fit_bath(LEVELS, COUPLINGS.real + COUPLINGS.imag).couplings.imag.any()


@pytest.mark.parametrize("case", DOUBLED)
def test_pairs_stay_degenerate_in_any_basis(case):
    couplings = unitary_group.rvs(len(DOUBLED[case]), random_state=3) @ DOUBLED[case]
    poles = fit_bath(np.tile(LEVELS, 2), couplings)
    hamiltonian = np.block([[poles.static, poles.couplings], [poles.couplings.conj().T, np.diag(poles.energies)]])
    levels = np.linalg.eigvalsh(hamiltonian)
    assert levels[::2] == pytest.approx(levels[1::2], abs=1e-13)


def test_a_splitting_below_the_tolerance_is_kept_if_the_noise_shows_it():
    values = bath(1j * MATSUBARA, np.tile(LEVELS, 2), DOUBLED["equal orbitals"]) + np.diag([0, 2e-3])
    static = fit(noisy(values, 3e-4)).poles.static / EV
    assert static[1, 1] - static[0, 0] == pytest.approx(2e-3, abs=3e-4)
