"""The fewest poles that reproduce a self-energy on the Matsubara axis. docs/method/pole_fit.md has the method."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, hermitian_part
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.fitting.bins import EXCURSION, Bins
from mlsmwf_hpc.fitting.blocks import split
from mlsmwf_hpc.fitting.checks import ascending, energy_text, positive_half, require_matsubara_axis, unrounded
from mlsmwf_hpc.fitting.extrapolation import doubts
from mlsmwf_hpc.fitting.noise import estimate_noise
from mlsmwf_hpc.fitting.rate import fit_block
from mlsmwf_hpc.fitting.samples import PoleFit, Samples
from mlsmwf_hpc.fitting.trial import UNRESOLVED
from mlsmwf_hpc.moments.pole_sum import PoleSum

# As shares of the tolerance: the noise that exact data are taken to have, and a difference between blocks that is none.
LEAST_NOISE = 1e-3
NEGLIGIBLE = 1e-2
# Noise at the lowest frequencies, in tolerances, that is warned of and that is refused.
NOTABLE_NOISE, HOPELESS_NOISE = 0.5, 5.0
# Data that are farther from every causal function than this share of their range have no mere flaw.
GROSSLY_ACAUSAL = 0.1
SEARCH_PRECISION = 3e-4  # A misfit below this share of the range may be the fault of the search.
# A block is fitted in its own basis and on bins. If the file's elements are worse, it aims lower by these factors.
MARGINS = (0.95, 0.8, 0.5, 0.5, 0.5)
NOTABLE_SLOPE = 0.1  # of a rate at the Fermi level, as a share of 1/Z


def fit_matsubara(samples: Samples, tolerance: float) -> PoleFit:
    """The causal fit with the fewest auxiliary orbitals whose misfit beyond the noise is within the tolerance in Ha."""
    samples = ascending(samples)
    require_matsubara_axis(samples)
    data = unrounded(positive_half(samples))
    noise, warnings = _noise(data, LEAST_NOISE * tolerance)
    fit = fit_with_noise(data, noise, tolerance)
    warnings += fit.warnings
    if not _unresolved_poles(fit.poles, data.frequencies[0]):
        warnings += doubts(Bins.of(data.frequencies, data.values, noise), fit.poles, tolerance)
    return replace(fit, warnings=warnings)


def fit_with_noise(data: Samples, noise: Real, tolerance: float) -> PoleFit:
    """The fit to data at ascending positive frequencies, whose positive standard errors (frequency, n, n) are known."""
    bins = Bins.of(data.frequencies, data.values, noise)
    _require_causal_sign(bins, tolerance)
    aim = tolerance
    for margin in MARGINS:
        poles, fitted, is_met = _fit_blocks(bins, data.frequencies, aim)
        errors = _errors(data, fitted, noise, tolerance)
        if errors.max() <= tolerance or not is_met:
            break
        aim *= margin * tolerance / errors.max()
    if errors.max() > tolerance:
        raise _refusal(data, errors, tolerance)
    lowest, low_noise = data.frequencies[0], float(np.median(bins.errors[:3].max(axis=(1, 2))))
    warnings = _judge_noise(low_noise, tolerance) + _unresolved_poles(poles, lowest)
    warnings += _peaked_rate(poles, lowest, fitted[0])
    # A fit that leaves only noise is still no better than that noise.
    return PoleFit(poles, data, max(float(errors.max()), min(low_noise, tolerance)), warnings, fitted)


def _noise(data: Samples, floor: float) -> tuple[Real, list[str]]:
    """The standard errors (frequency, n, n) in Ha: the error bars, unless the data plainly scatter more."""
    estimate = estimate_noise(data.frequencies, data.values, floor)
    if data.errors is None:
        return estimate, []
    given = np.where(data.errors > 0, np.maximum(data.errors, floor), estimate)
    if (excess := float(np.median(estimate / given))) < 2:
        return given, []
    warning = f"The self-energy scatters {excess:.2g} times as much as its error bars say, so the scatter was used."
    return np.maximum(given, estimate), [warning]


def _fit_blocks(bins: Bins, frequencies: Real, tolerance: float) -> tuple[PoleSum, Complex, bool]:
    """The poles of all blocks, the fit (frequency, n, n), and whether every block has met the tolerance."""
    parts, columns, is_met = [], [], True
    fitted = np.zeros((len(frequencies), bins.size, bins.size), dtype=complex)
    for block in split(bins, NEGLIGIBLE * tolerance):
        trial = fit_block(block, tolerance)
        poles, values = trial.terms.pole_sum(trial.static), trial(frequencies)
        parts += [poles.time_reversed() if copy.is_reversed else poles for copy in block.copies]
        columns += [copy.columns for copy in block.copies]
        fitted += sum(copy.placed(values) for copy in block.copies)
        is_met &= trial.beyond_noise <= tolerance
    return PoleSum.side_by_side(parts).on(np.hstack(columns)), fitted, is_met


def _errors(data: Samples, fitted: Complex, noise: Real, tolerance: float) -> Real:
    """The largest misfit (frequency,) in Ha. Of one that exceeds the tolerance, what could be noise is taken off."""
    misfits = np.abs(data.values - fitted)
    if misfits.max() <= tolerance:
        return misfits.max(axis=(1, 2))
    # Among more numbers, noise has larger excursions.
    beyond = misfits - np.sqrt(EXCURSION**2 + 2 * np.log(misfits.size)) * noise
    is_precise = (EXCURSION * noise < tolerance) & (misfits <= tolerance)
    return np.maximum(np.where(is_precise, misfits, beyond), 0).max(axis=(1, 2))


def _require_causal_sign(bins: Bins, tolerance: float) -> None:
    gains = np.linalg.eigvalsh(hermitian_part(-1j * bins.values))[:, -1]
    excess = gains - EXCURSION * np.linalg.norm(bins.errors, axis=(1, 2)) - bins.size * tolerance
    if excess.max() > 0:
        worst = np.argmax(excess)
        raise InputError(
            f"the self-energy is not causal: Im Σ must be negative at positive ω_n, but reaches "
            f"+{energy_text(gains[worst])} at {energy_text(bins.frequencies[worst])}. Check the order of the columns "
            "and the sign of the imaginary part, or leave out frequencies that the solver has not converged."
        )


def _refusal(data: Samples, errors: Real, tolerance: float) -> InputError:
    best, where = energy_text(errors.max()), energy_text(data.frequencies[np.argmax(errors)])
    share = errors.max() / np.abs(data.values - data.values[-1].real).max()
    if share < SEARCH_PRECISION:
        return InputError(
            f"the tolerance of {energy_text(tolerance)} cannot be met: the best fit that was found misses the "
            f"self-energy by {best} at ω_n = {where}. That is only {share:.0e} of its range, where the file's digits "
            f"or the search for poles come to an end. Set `tolerance` above {best}."
        )
    if share > GROSSLY_ACAUSAL:
        return InputError(
            f"the self-energy is not causal: the closest causal function misses it by {best} at ω_n = {where}, "
            f"beyond its noise, and the tolerance is {energy_text(tolerance)}. Check that the columns are ω_n, Re Σ "
            "and Im Σ in one unit. If the frequencies are real, set `axis: real`."
        )
    return InputError(
        f"the tolerance of {energy_text(tolerance)} cannot be met: the best causal fit misses the self-energy by "
        f"{best} at ω_n = {where}, and more poles do not help, since the data are not causal to that precision. "
        f"A pole of negative weight, a tail that was joined on, or noise that was smoothed does that. "
        f"Set `tolerance` above {best}, give error bars, or leave such a tail out with `highest_frequency`."
    )


def _judge_noise(noise: float, tolerance: float) -> list[str]:
    """Refuse, or warn of, noise at the lowest frequencies, where no average over neighbours can lessen it."""
    if noise > HOPELESS_NOISE * tolerance:
        raise InputError(
            f"the tolerance of {energy_text(tolerance)} cannot be met: the self-energy has {energy_text(noise)} of "
            "noise at its lowest frequencies, and no fit can know it better. Set `tolerance` to about that, or "
            "sample for longer."
        )
    if noise > NOTABLE_NOISE * tolerance:
        return [
            f"The self-energy has {energy_text(noise)} of noise at its lowest frequencies. That, and not the "
            f"tolerance of {energy_text(tolerance)}, limits how well it is known."
        ]
    return []


def _unresolved_poles(poles: PoleSum, lowest_frequency: float) -> list[str]:
    distances = np.abs(poles.energies)
    if np.all(distances > 0.999 * UNRESOLVED * lowest_frequency):
        return []
    return [
        f"The self-energy has a pole {energy_text(distances.min())} from the Fermi level, which is less than its "
        f"lowest Matsubara frequency of {energy_text(lowest_frequency)}. A Mott insulator has that. Σ(0) and Z are "
        "then poorly known."
    ]


def _peaked_rate(poles: PoleSum, lowest_frequency: float, fitted: Complex) -> list[str]:
    """A warning if the poles and a constant rate miss the fit (n, n) at the lowest frequency."""
    left_out = fitted - poles(np.array(1j * lowest_frequency)) + 1j * poles.rate
    if np.linalg.norm(left_out @ poles.quasiparticle_weight, 2) < NOTABLE_SLOPE * lowest_frequency:
        return []
    return [
        "The scattering rate of the self-energy peaks at the Fermi level, unlike a Fermi liquid's. Poles cannot hold "
        "the slope that this gives to Re Σ, so their Z is too small."
    ]
