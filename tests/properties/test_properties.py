"""Observables of models with known answers."""

import numpy as np
import pytest
from integrands import hall_integrand

from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.moments.occupations import occupation
from mlsmwf_hpc.properties.dos import StateHistogram
from mlsmwf_hpc.units import EV, KELVIN, SIEMENS_PER_CM
from tests.helpers.models import (
    bloch_matrices,
    chain,
    chern_number,
    haldane,
    random_model,
    whole_mesh,
)

QUANTUM_PER_NANOMETRE = 387.4046  # e²/h over 10 Å, in S/cm


def integral(observable, model, shape, level=0.0):
    points, weights = whole_mesh(shape)
    levels = np.array([level])
    window = observable.window(levels)
    bands = Interpolator(model, observable.operators(model)._replace(window=window)).at_points(points)
    sums = observable.summed(bands.energies, observable.terms(bands, window), weights[None], levels)
    return observable.finished(sums[0, 0])


def sigma(model, levels, shape=(48, 48, 1), temperature=0.0, velocity="berry"):
    observable = hall_integrand(model, np.array(levels) * EV, temperature, velocity)
    return integral(observable, model, shape) / SIEMENS_PER_CM


@pytest.mark.parametrize("velocity", ["berry", "first_moment", "direct"])
@pytest.mark.parametrize("flux", [np.pi / 2, -np.pi / 2])
def test_haldane_model_is_quantised_with_the_sign_of_its_chern_number(flux, velocity):
    model = haldane(flux)
    assert abs(chern_number(model)) == 1
    expected = [0, 0, -chern_number(model) * QUANTUM_PER_NANOMETRE]
    np.testing.assert_allclose(sigma(model, [0], velocity=velocity)[0], expected, atol=1e-3)


@pytest.mark.parametrize("temperature", [0, 300 * KELVIN])
def test_one_level_alone_equals_that_level_in_a_wide_uneven_scan(temperature):
    model, levels = haldane(1.0), [5, 1.31, -0.9, -0.97, -7]
    alone = [sigma(model, [level], temperature=temperature)[0] for level in levels]
    np.testing.assert_allclose(sigma(model, levels, temperature=temperature), alone, atol=1e-8)
    assert abs(alone[2][2]) > 10


def test_degenerate_pair_at_the_fermi_level_gives_no_spike():
    single, double = haldane(1.0), haldane(1.0, copies=2)
    level = np.linalg.eigvalsh(bloch_matrices(single, single.hamiltonian, np.array([15, 30, 0]) / 48))[0] / EV
    np.testing.assert_allclose(sigma(double, [level]), 2 * sigma(single, [level]), atol=1e-4)


def test_conductivity_is_the_kubo_sum_of_the_paper():
    model, shape, level, temperature = random_model(np.random.default_rng(0), 4, 0.2), (5, 4, 3), 1.3, 0.05
    points, weights = whole_mesh(shape)
    energies, states = np.linalg.eigh(bloch_matrices(model, model.hamiltonian, points))
    v = np.einsum(
        "kin,kxij,kjm->xknm", states.conj(), bloch_matrices(model, model.operators["velocity"], points), states
    )
    f = occupation(energies, level, temperature)
    factor = (f[:, :, None] - f[:, None, :]) / ((energies[:, :, None] - energies[:, None, :]) ** 2 + 1e-30)
    tensor = np.einsum("k,knm,xknm,ykmn->xy", weights, factor, v, v).imag / model.lattice.volume / SIEMENS_PER_CM
    found = sigma(model, [level / EV], shape, temperature, "first_moment")[0]
    np.testing.assert_allclose(found, tensor[[1, 2, 0], [2, 0, 1]], rtol=1e-9)


def test_density_of_states_of_a_chain():
    observable = StateHistogram((-1.5 * EV, 1.5 * EV), 0.01 * EV)
    total = integral(observable, chain(), (5000, 1, 1)).sum(axis=1) * EV
    energies = observable.energies / EV
    assert energies[[0, -1]] == pytest.approx([-1.5, 1.5])
    np.testing.assert_allclose(total, 1 / (np.pi * np.sqrt(4 - energies**2)), rtol=1e-3)
