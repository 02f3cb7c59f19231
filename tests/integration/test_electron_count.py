"""Fermi levels of models with known answers, and sums at many levels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlsmwf_hpc.errors import RunError
from mlsmwf_hpc.integration.electron_count import ElectronCount
from mlsmwf_hpc.integration.filled_sums import filled_sums
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.moments.occupations import occupation
from mlsmwf_hpc.units import EV, KELVIN
from tests.helpers.models import (
    chain,
    whole_mesh,
)


def spectrum(count, model, shape):
    points, weights = whole_mesh(shape)
    return count.spectrum(Interpolator(model).at_points(points).energies, weights[:, None])


@pytest.mark.parametrize("temperature", [0, 10 * KELVIN])
def test_fermi_level_of_a_chain(temperature):
    count = ElectronCount(0.0, temperature)
    histogram = spectrum(count, chain(), (100_000, 1, 1))
    assert count.fermi_level(histogram, 0.3) / EV == pytest.approx(-2 * np.cos(0.3 * np.pi), abs=1e-4)
    with pytest.raises(RunError, match="nowhere within"):
        count.fermi_level(histogram, 1.2)


def test_fermi_level_above_a_full_band_stays_there():
    count = ElectronCount(3 * EV, 0.0)
    assert count.fermi_level(spectrum(count, chain(), (100, 1, 1)), 1.0) > 2 * EV


@given(seed=st.integers(0, 2**32), temperature=st.sampled_from([0, 1e-6, 1e-4, 1e-3, 0.1]), count=st.integers(1, 300))
def test_sums_at_many_levels_equal_the_plain_ones(seed, temperature, count):
    rng = np.random.default_rng(seed)
    energies, terms, levels = rng.normal(size=2000), rng.normal(size=(2000, 3)), rng.uniform(-0.5, 0.5, count)
    energies[:count] = levels + rng.choice([0, temperature], count)
    expected = occupation(energies, levels[:, None], temperature) @ terms
    np.testing.assert_allclose(filled_sums(energies, terms, levels, temperature), expected, atol=1e-10, rtol=0)
