"""The fit of one orbital's Matsubara data."""

import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import EV
from tests.helpers.self_energies import (
    COUPLINGS,
    LEVELS,
    MATSUBARA,
    STATIC,
    Z,
    bath,
    fermi_liquid,
    fit,
    largest_error,
    noisy,
)

EXACT = bath(1j * MATSUBARA)
GRIDS = {
    "ten": MATSUBARA[:10],
    "sparse": np.pi / 100 * (2 * 2.0 ** np.arange(14) - 1),
    "both signs, unsorted": np.random.default_rng(0).permutation(np.concatenate([MATSUBARA, -MATSUBARA])),
    "long": np.pi / 40 * (2 * np.arange(20_000) + 1),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_a_bath_is_recovered_on_any_grid(grid):
    result = fit(bath(1j * GRIDS[grid]), GRIDS[grid])
    assert result.poles.energies / EV == pytest.approx(LEVELS, abs=1e-3)
    assert np.abs(result.poles.couplings) / EV == pytest.approx(COUPLINGS, abs=1e-3)
    assert not result.poles.rate.any() and not result.warnings


@pytest.mark.parametrize("has_error_bars", [False, True])
@pytest.mark.parametrize("noise", [2e-3, 1e-4 * (1 + MATSUBARA**2)], ids=["even", "growing"])
def test_noise_above_the_tolerance_gives_neither_poles_nor_a_rate(noise, has_error_bars):
    data = noisy(EXACT, noise)
    assert np.abs(data - EXACT).max() > 5e-3
    result = fit(data, errors=noise if has_error_bars else None)
    assert len(result.poles.energies) == 2 and not result.poles.rate.any()
    assert largest_error(result, bath) < 3e-3


def test_noise_that_limits_the_fit_is_warned_of():
    result = fit(noisy(EXACT, 2e-3), tolerance=1e-3)
    assert len(result.poles.energies) == 2
    assert "limits how well it is known" in result.warnings[0]


def test_error_bars_that_are_too_small_are_not_believed():
    result = fit(noisy(EXACT, 1e-3), errors=1e-5)
    assert len(result.poles.energies) == 2
    assert "as much as its error bars" in result.warnings[0]


def test_a_constant_has_no_poles():
    poles = fit(np.full((200, 1, 1), STATIC)).poles
    assert len(poles.energies) == 0 and poles.static / EV == pytest.approx(STATIC)


@pytest.mark.parametrize("width", [3.0, np.inf])
def test_a_rate_is_kept_apart_from_the_poles(width):
    poles = fit(noisy(EXACT - 0.06j / (1 + MATSUBARA[:, None, None] / width), 3e-4)).poles
    assert poles.energies / EV == pytest.approx(LEVELS, abs=0.05)
    assert poles.rate / EV == pytest.approx(0.06, abs=2e-3)
    assert poles.quasiparticle_weight == pytest.approx(Z, abs=0.01)


@pytest.mark.long
def test_a_rate_that_peaks_at_the_fermi_level_draws_no_poles_there():
    result = fit(-0.3j / (1 + MATSUBARA[:, None, None] / 2))
    assert len(result.poles.energies) == 0 and result.poles.rate / EV == pytest.approx(0.3, abs=1e-3)
    assert "peaks at the Fermi level" in result.warnings[0]


@pytest.mark.parametrize("rate", [0.0, pytest.param(0.1, marks=pytest.mark.long)])
def test_an_insulator_keeps_its_pole_at_the_fermi_level(rate):
    result = fit(noisy(bath(1j * MATSUBARA, np.zeros(1), np.array([[2.0]])) - 1j * rate, 1e-3))
    assert result.poles.energies / EV == pytest.approx([0], abs=1e-4)
    assert result.poles.rate / EV == pytest.approx(rate, abs=1e-3)
    assert "Mott insulator" in result.warnings[0]


@pytest.mark.long
def test_a_continuum_takes_more_poles_for_a_smaller_tolerance():
    fits = {tolerance: fit(fermi_liquid(1j * MATSUBARA), tolerance=tolerance) for tolerance in (5e-2, 5e-3, 1e-4)}
    assert np.all(np.diff([len(result.poles.energies) for result in fits.values()]) > 0)
    for tolerance, result in fits.items():
        assert (
            largest_error(result, fermi_liquid) == pytest.approx(result.error / EV) and result.error <= tolerance * EV
        )
    assert fits[1e-4].poles.quasiparticle_weight == pytest.approx(4 / 7, abs=0.01)


@pytest.mark.parametrize(("digits", "tolerance"), [(6, 2e-6), pytest.param(15, 1e-10, marks=pytest.mark.long)])
def test_exact_data_are_fitted_to_their_digits(digits, tolerance):
    result = fit(EXACT.round(digits), MATSUBARA.round(digits), tolerance=tolerance)
    assert result.poles.energies / EV == pytest.approx(LEVELS, abs=20 * tolerance)
    assert largest_error(result, bath) < tolerance and not result.warnings


def test_rounded_frequencies_are_no_noise():
    result = fit(bath(1j * MATSUBARA, np.zeros(1), np.array([[2.0]])), MATSUBARA.round(5), tolerance=1e-5)
    assert np.abs(result.poles.couplings) / EV == pytest.approx(2, abs=1e-5)


@pytest.mark.long
def test_a_z_that_hot_data_leave_open_is_warned_of():
    hot = 8 * MATSUBARA
    result = fit(noisy(fermi_liquid(1j * hot), 1e-3), hot)
    assert abs(result.poles.quasiparticle_weight - 4 / 7) > 0.05
    assert "does not fix Z" in result.warnings[0]
    assert not fit(bath(1j * hot), hot).warnings


@pytest.mark.long
@pytest.mark.parametrize("tolerance", [5e-3, 2e-3, 1e-6])
def test_an_exact_continuum_on_a_short_grid_is_not_refused(tolerance):
    short = 2 * MATSUBARA[:20]
    assert largest_error(fit(fermi_liquid(1j * short), short, tolerance=tolerance), fermi_liquid) <= tolerance


@pytest.mark.long
def test_a_semicircle_is_a_rate_on_a_short_grid_too():
    short = 2 * MATSUBARA[:20]
    poles = fit(-0.15j * (np.hypot(1, short / 3) - short / 3)[:, None, None], short).poles
    assert len(poles.energies) == 0 and poles.rate / EV == pytest.approx(0.15, abs=1e-3)


REAL_GRID = np.linspace(-5, 5, 200)
REFUSALS = {
    "wrong sign": (lambda: fit(EXACT.conj()), "not causal: Im Σ must be negative"),
    "negative weight": (lambda: fit(3 * EXACT - 0.5 / (1j * MATSUBARA[:, None, None] + 1)), "not causal"),
    "joined tail": (lambda: fit(EXACT + 0.03 * (MATSUBARA[:, None, None] > 4), errors=1e-4), "cannot be met: the best"),
    "noise": (lambda: fit(noisy(EXACT, 5e-3), tolerance=1e-6), "cannot be met.* of noise at its lowest"),
    "real axis": (lambda: fit(bath(REAL_GRID + 0.1j), REAL_GRID), "not on the Matsubara axis"),
    "bosonic": (lambda: fit(EXACT, MATSUBARA + MATSUBARA[0]), "bosonic"),
    "numbered": (lambda: fit(EXACT, np.arange(200.0)), "whole numbers"),
    "not finite": (lambda: fit(np.where(np.arange(200)[:, None, None] == 6, np.nan, EXACT)), "row 7 .* not finite"),
    "too few": (lambda: fit(EXACT[:3], MATSUBARA[:3]), "has 3 different frequencies"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_bad_data_are_refused_with_their_cause(case):
    attempt, cause = REFUSALS[case]
    with pytest.raises(InputError, match=cause):
        attempt()
