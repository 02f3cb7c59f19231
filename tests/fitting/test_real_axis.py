"""The way from the real axis to the Matsubara axis, against functions that are known in the whole plane."""

import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import EV
from tests.helpers.models import random_complex
from tests.helpers.self_energies import LEVELS, MATSUBARA, bath, fermi_liquid, fit_real, largest_error

GRID = 0.5 * np.sinh(np.linspace(-3, 3, 600))
LIQUID = fermi_liquid(GRID + 1e-12j)
BOTH_SIGNS = np.concatenate([-MATSUBARA, MATSUBARA])


def test_the_transform_takes_only_its_constant_from_the_real_part():
    result = fit_real(LIQUID + 0.02 * GRID[:, None, None] ** 2, GRID, temperature=EV / 10)
    assert largest_error(result, fermi_liquid) < 6e-3
    assert np.isclose(result.matsubara.frequencies / EV, np.pi / 10).any()
    assert result.poles.quasiparticle_weight == pytest.approx(4 / 7, abs=0.03)
    assert not result.warnings


@pytest.mark.parametrize("broadening", [0.0, 0.01])
def test_peaks_that_the_grid_misses_are_found_from_the_real_part(broadening):
    coarse = np.linspace(-5, 5, 60)
    result = fit_real(bath(coarse + 1j * broadening), coarse)
    assert result.poles.energies / EV == pytest.approx(LEVELS, abs=0.05)
    assert largest_error(result, lambda points: bath(points + 1j * broadening)) < 5e-3


@pytest.mark.long
@pytest.mark.parametrize("rate", [0.0, 0.1])
@pytest.mark.parametrize(("broadening", "digits"), [(0.01, 4), (0.05, 6), (0.2, 15)])
def test_a_common_broadening_draws_no_poles_to_the_fermi_level(broadening, digits, rate):
    levels, couplings, grid = np.array([-1.4, -0.4, 2.5]), np.array([[0.5, 0.4, 1.2]]), np.linspace(-10, 10, 151)
    values = bath(grid + 1j * broadening, levels, couplings) - 1j * rate
    poles = fit_real(values.round(digits), grid.round(digits), tolerance=1e-3).poles
    assert poles.energies / EV == pytest.approx(levels, abs=2e-3)
    assert poles.rate / EV == pytest.approx(-values[75].imag, abs=1e-3)


@pytest.mark.long
def test_wiggles_of_the_rate_draw_no_poles_to_the_fermi_level():
    def wiggle(points):
        return (1e-3 / (points - 0.025 + 0.03j))[:, None, None]

    result = fit_real(LIQUID + 0.3 * wiggle(GRID) - 0.06j, GRID, tolerance=2e-4)
    assert np.abs(result.poles.energies).min() > 0.05 * EV


@pytest.mark.long
def test_a_complex_matrix():
    couplings = 0.4 * random_complex(np.random.default_rng(0), 2, 2)

    def function(points):
        return bath(points + 0.2j, LEVELS, couplings) + fermi_liquid(points) * np.diag([0.3, 0.1])

    wide = np.linspace(-40, 40, 4001)
    assert largest_error(fit_real(function(wide + 1e-12j), wide), function) < 6e-3


@pytest.mark.long
def test_weight_beyond_the_window_is_inferred():
    inside = np.abs(GRID) < 2
    result = fit_real(LIQUID[inside], GRID[inside])
    assert "beyond its window" in result.warnings[0]
    assert result.poles.quasiparticle_weight == pytest.approx(4 / 7, abs=0.03)


@pytest.mark.long
def test_a_broadened_insulator_is_not_taken_for_a_metal_with_a_rate():
    poles = fit_real(bath(GRID + 0.1j, np.zeros(1), np.array([[2.0]])), GRID).poles
    assert poles.quasiparticle_weight < 0.01 and poles.rate / EV < 0.2


@pytest.mark.long
@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (LIQUID + 0.015j * np.exp(-10 * GRID[:, None, None] ** 2), "slightly acausal"),
        (-LIQUID.conj(), "does not match"),
    ],
)
def test_flaws_are_warned_of(values, warning):
    result = fit_real(values, GRID)
    assert warning in result.warnings[0]
    assert result.poles.quasiparticle_weight == pytest.approx(4 / 7, abs=0.03)


@pytest.mark.parametrize(
    ("values", "frequencies", "cause"),
    [
        (LIQUID.conj(), GRID, "not causal.*advanced"),
        (LIQUID + 1j * np.exp(-((GRID[:, None, None] - 5) ** 2)), GRID, "not causal.*of its weight"),
        (bath(1j * MATSUBARA), MATSUBARA, "both sides of zero.*axis: matsubara"),
        (bath(1j * BOTH_SIGNS), BOTH_SIGNS, "Im Σ is odd"),
    ],
)
def test_bad_data_are_refused_with_their_cause(values, frequencies, cause):
    with pytest.raises(InputError, match=cause):
        fit_real(values, frequencies)
