"""The fit of a self-energy on the real axis, which goes to the Matsubara axis by the Hilbert transform of Im Σ."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline

from mlsmwf_hpc.arrays import Complex, Real, from_spectrum, hermitian_part
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.fitting.checks import ascending, energy_text, require_real_axis
from mlsmwf_hpc.fitting.extrapolation import NOTABLE_CHANGE_OF_Z
from mlsmwf_hpc.fitting.hilbert import Lorentzians, Transform, as_lorentzians
from mlsmwf_hpc.fitting.pole_fit import LEAST_NOISE, fit_with_noise
from mlsmwf_hpc.fitting.samples import PoleFit, Samples
from mlsmwf_hpc.units import EV

USUAL_TEMPERATURE = EV / 40
# The real axis tells of Z and the rate what only low frequencies can hold. But an insulator's Σ diverges there.
COLDEST = EV / 200
FREQUENCIES = 120  # at most; they thin out logarithmically
REACH = 20.0  # of the Matsubara frequencies, in units of the largest real one
# The share of the spectral weight that may have the wrong sign, as analytic continuation leaves it.
SLIGHTLY_ACAUSAL = 0.02
# Poles beyond the window are taken for real if they leave no more than this share of the real part's mismatch.
EXPLAINED = 0.1
NOTABLE_SLOPE = 0.02  # of Re Σ at the Fermi level
SHARP = 0.1  # the width of a peak that is as good as a pole, as a share of its energy or its coupling
SLOPE_REACH = 0.05 * EV  # Over less, the slope of continued data is mostly their noise.


def fit_real_axis(samples: Samples, tolerance: float, temperature: float | None = None) -> PoleFit:
    """The fit within a tolerance in Ha to the data's transform to the Matsubara frequencies of k_B · T in Ha."""
    data = ascending(samples)
    require_real_axis(data)
    grids = [_grid(data, lowest) for lowest in _lowest_frequencies(data, temperature or USUAL_TEMPERATURE)]
    causal, flaw = _causal_part(data, tolerance)
    if not flaw:
        return _fit(data, grids, tolerance)
    try:  # Noise of either sign cancels in the transform, unless one sign is cut off.
        fit, remedy = _fit(data, grids, tolerance), "The fit is causal all the same."
    except InputError:
        fit, remedy = _fit(causal, grids, tolerance), "It was set to zero wherever it is positive."
    return replace(fit, warnings=[f"The self-energy is slightly acausal: {flaw}. {remedy}", *fit.warnings])


def _grid(data: Samples, lowest: float) -> Real:
    """Matsubara frequencies in Ha from ω_0 to far beyond the data."""
    count = max(REACH * np.abs(data.frequencies).max() / (2 * lowest), FREQUENCIES)
    return lowest * (2 * np.unique(np.round(np.geomspace(1, count, FREQUENCIES))) - 1)


def _lowest_frequencies(data: Samples, temperature: float) -> list[float]:
    """ω_0 in Ha of a colder grid that holds this temperature's, unless −Im Σ(iω) grows towards zero, and of that."""
    warm = np.pi * temperature
    cold = warm / (2 * round(temperature / COLDEST / 2 - 0.49) + 1)
    at_cold, at_warm = -Transform(data, warm)(1j * np.array([cold, warm])).diagonal(axis1=1, axis2=2).imag
    return [warm] if cold == warm or np.any(at_cold > 1.1 * at_warm) else [cold, warm]


def _causal_part(data: Samples, tolerance: float) -> tuple[Samples, str]:
    """The data without any positive Im Σ, and a description of that if it exceeds the tolerance in Ha."""
    losses, directions = np.linalg.eigh(hermitian_part(1j * data.values))
    gains, worst = np.maximum(-losses, 0), np.argmin(losses[:, 0])
    if gains.max() <= tolerance:
        return data, ""
    flaw = f"Im Σ reaches +{energy_text(gains.max())} at ω = {energy_text(data.frequencies[worst])}"
    wrong, whole = (np.trapezoid(part.sum(axis=1), data.frequencies) for part in (gains, np.abs(losses)))
    if wrong > (1 - SLIGHTLY_ACAUSAL) * whole:
        raise InputError(
            f"the self-energy is not causal: {flaw}, and is hardly anywhere negative. If it is the advanced function, "
            "or the column holds −Im Σ, change the sign of that column."
        )
    if wrong > SLIGHTLY_ACAUSAL * whole:
        raise InputError(
            f"the self-energy is not causal: {flaw}, and {wrong / whole:.0%} of its weight has that sign. Check the "
            "order of the columns, or give the Matsubara data from which it was continued."
        )
    return replace(data, values=data.values - 1j * from_spectrum(gains, directions)), flaw


def _fit(data: Samples, grids: list[Real], tolerance: float) -> PoleFit:
    """The fit to the transform, which is repaired if the real part shows what the imaginary part lacks."""
    transform, warnings = Transform(data, grids[0][0]), []
    if found := as_lorentzians(data, tolerance):
        return _fit_peaks(*found, transform, grids[0], tolerance)
    lacks_weight = np.linalg.eigvalsh(transform.missing_slope)[0] < -NOTABLE_SLOPE
    if lacks_weight and (completed := transform.completed()).mismatch < EXPLAINED * transform.mismatch:
        transform = completed
        window = " to ".join(map(energy_text, data.frequencies[[0, -1]]))
        warnings.append(f"The self-energy has weight beyond its window, {window}. It was inferred from the real part.")
    fits = []
    for grid in grids:
        fits.append(_fit_exact(Samples(grid, transform(1j * grid)), tolerance))
        # A cold grid shows wiggles of the rate, which only false poles at the Fermi level can follow.
        if np.all(np.abs(fits[-1].poles.energies) > SLOPE_REACH):
            break
    fit = min(fits, key=lambda fit: np.abs(np.subtract(*_inverse_weights(fit, transform))).max())
    return replace(fit, warnings=warnings + _disagreement(fit, transform) + fit.warnings)


def _fit_peaks(constant: Complex, peaks: Lorentzians, transform: Transform, grid: Real, tolerance: float) -> PoleFit:
    """The fit to a sum of Lorentzians. A width that they share is left out, if it is small or spoils the fit."""
    data, width = Samples(grid, constant + peaks(1j * grid)), peaks.common_width
    distances = np.abs(peaks.positions.real)
    couplings = np.sqrt(np.trace(peaks.residues, axis1=1, axis2=2).real)
    if width is None or np.any(width > SHARP * np.maximum(distances, couplings)):
        fit = _fit_exact(data, tolerance)
        fit = replace(fit, warnings=_disagreement(fit, transform) + fit.warnings)
        if not fit.warnings or width is None or width > distances.min():
            return fit
    # The data at iω_n are those of the sharp poles at i(ω_n + η).
    fit = _fit_exact(Samples(grid + width, data.values), tolerance)
    poles, warnings = fit.poles, fit.warnings
    if width < distances.min():  # An insulator's peak at the Fermi level is no rate.
        poles = replace(poles, rate=poles.rate + hermitian_part(1j * poles(np.array(1j * width))))
    if np.abs(fit.poles(1j * grid) - fit.poles(1j * (grid + width))).max() > tolerance:
        warnings = [
            f"The peaks of the self-energy are all broadened by {energy_text(width)}. The poles are not.",
            *warnings,
        ]
    return replace(fit, poles=poles, matsubara=data, warnings=warnings)


def _fit_exact(data: Samples, tolerance: float) -> PoleFit:
    return fit_with_noise(data, np.full(data.values.shape, LEAST_NOISE * tolerance), tolerance)


def _inverse_weights(fit: PoleFit, transform: Transform) -> tuple[Real, Real]:
    """The ascending eigenvalues (n,) of 1/Z from the slope of the data's real part, and those of the fit."""
    data, reach = transform.data, max(transform.resolution, SLOPE_REACH)
    below, above = make_interp_spline(data.frequencies, hermitian_part(data.values), k=1)([-reach, reach])
    in_data = np.linalg.eigvalsh(np.eye(len(below)) - (above - below) / (2 * reach))
    return in_data, np.sort(1 / np.linalg.eigvalsh(fit.poles.quasiparticle_weight))


def _disagreement(fit: PoleFit, transform: Transform) -> list[str]:
    """A warning if the slope of the real part at the Fermi level gives another Z than the fit."""
    nearest, reach = np.min(np.abs(fit.poles.energies), initial=np.inf), max(transform.resolution, SLOPE_REACH)
    if nearest < 0.999 * fit.matsubara.frequencies[0]:  # That is warned of, and an insulator has no Z.
        return []
    in_data, in_fit = _inverse_weights(fit, transform)
    if np.all(np.abs(in_data - in_fit) <= NOTABLE_CHANGE_OF_Z * np.abs(in_data * in_fit)):
        return []
    worst = np.argmax(np.abs(in_data - in_fit))
    if np.linalg.norm(transform.missing_slope, 2) > 0.5 * abs(in_data - in_fit)[worst]:
        cause = "It does not match the imaginary part, which was used. The grid may be too coarse for its peaks."
    elif in_data[worst] < 1:
        cause = "Poles cannot give a Z above 1, which scattering that peaks at the Fermi level does."
    elif in_data[worst] < in_fit[worst]:
        cause = "Poles near the Fermi level may stand in for a rate that varies there. A larger tolerance needs fewer."
    else:
        cause = "A smaller tolerance resolves more of its structure near the Fermi level."
    return [
        f"The real part of the self-energy gives 1/Z = {in_data[worst]:.3g} within {energy_text(reach)} of the Fermi "
        f"level, and the fit {in_fit[worst]:.3g}. {cause}"
    ]
