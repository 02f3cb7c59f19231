"""What data must be like before they are fitted."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import Real, dagger
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.fitting.samples import Samples
from mlsmwf_hpc.units import EV, MEV

FEWEST_FREQUENCIES = 5
SAME_FREQUENCY = 1e-9  # relative
ROUNDING = 1e-3  # relative, of a frequency that is printed with few digits


def energy_text(energy: float) -> str:
    """An energy in Ha for a message, in eV or meV."""
    return f"{energy / EV:.3g} eV" if abs(energy) >= 0.9995 * EV else f"{energy / MEV:.3g} meV"


def ascending(samples: Samples) -> Samples:
    """Finite data in the order of their frequencies, with the mean of the rows that share one."""
    is_finite = np.isfinite(samples.frequencies) & np.isfinite(samples.values).all(axis=(1, 2))
    if samples.errors is not None:
        is_finite &= (np.isfinite(samples.errors) & (samples.errors >= 0)).all(axis=(1, 2))
    if not is_finite.all():
        raise InputError(
            f"row {np.argmin(is_finite) + 1} of the self-energy holds a number that is not finite, or a negative "
            "error bar. Remove that row, or write the file again."
        )
    order = np.argsort(samples.frequencies, kind="stable")
    frequencies = samples.frequencies[order]
    starts = np.flatnonzero(np.diff(frequencies, prepend=-np.inf) > SAME_FREQUENCY * np.abs(frequencies))
    if len(starts) < FEWEST_FREQUENCIES:
        raise InputError(
            f"the self-energy has {len(starts)} different frequencies, and a fit needs at least {FEWEST_FREQUENCIES}. "
            "Give more of them."
        )
    counts = np.diff(starts, append=len(order))[:, None, None]
    values = np.add.reduceat(samples.values[order].astype(complex), starts) / counts
    errors = None if samples.errors is None else np.add.reduceat(samples.errors[order], starts) / counts
    return Samples(frequencies[starts], values, errors)


def positive_half(samples: Samples) -> Samples:
    """Matsubara data at ascending positive frequencies. Negative ones are mirrored by Σ(−iω) = Σ(iω)†."""
    is_negative = samples.frequencies < 0
    mirror = is_negative[:, None, None]
    values = np.where(mirror, dagger(samples.values), samples.values)
    errors = None if samples.errors is None else np.where(mirror, samples.errors.swapaxes(1, 2), samples.errors)
    return ascending(Samples(np.abs(samples.frequencies), values, errors))


def unrounded(samples: Samples) -> Samples:
    """Ascending data with the exact ω_n in place of printed ones, whose rounding acts as noise where Σ is steep."""
    odd = 2.0 * np.arange(len(samples.frequencies)) + 1
    exact = odd * (odd @ samples.frequencies) / (odd @ odd)
    return replace(samples, frequencies=exact) if np.allclose(samples.frequencies, exact, ROUNDING, 0) else samples


def loss(samples: Samples) -> Real:
    """−Im Σ (frequency,) in Ha, as the mean over the orbitals."""
    return -np.trace(samples.values, axis1=1, axis2=2).imag / samples.values.shape[1]


def require_real_axis(samples: Samples) -> None:
    """Refuse ascending data that cannot be a retarded function on both sides of the Fermi level."""
    frequencies, losses = samples.frequencies, loss(samples)
    if not frequencies[1] < 0 < frequencies[-2]:
        raise InputError(
            f"the frequencies of the self-energy run from {energy_text(frequencies[0])} to "
            f"{energy_text(frequencies[-1])}, but real ones must lie on both sides of zero, the Fermi level. "
            "If they are Matsubara frequencies, set `axis: matsubara`. Otherwise subtract the chemical potential."
        )
    mirrored = np.interp(-frequencies, frequencies, losses, left=np.nan, right=np.nan)
    if np.nansum(np.abs(losses + mirrored)) < 0.2 * np.nansum(np.abs(losses - mirrored)):
        raise InputError(
            "the self-energy is not on the real axis: Im Σ is odd in the frequency, as on the Matsubara axis. "
            "Set `axis: matsubara`. If it is a time-ordered function, give the retarded one."
        )


def require_matsubara_axis(samples: Samples) -> None:
    """Refuse ascending data whose frequencies cannot be fermionic Matsubara frequencies."""
    frequencies = samples.frequencies
    if frequencies[0] < 0 < frequencies[-1]:
        below, above = (np.mean(loss(samples)[side]) for side in (frequencies < 0, frequencies > 0))
        is_symmetric = np.allclose(frequencies, -frequencies[::-1], rtol=1e-4)
        if below * above > 0 or not (is_symmetric or below * above < 0):
            raise InputError(
                "the self-energy is not on the Matsubara axis, where Im Σ changes its sign with the frequency. "
                "If its frequencies are real, set `axis: real`."
            )
    in_ev = frequencies / EV
    if np.allclose(in_ev, np.round(in_ev), rtol=0, atol=1e-9) and np.isclose(np.diff(in_ev).min(), [1, 2]).any():
        raise InputError(
            "the frequencies of the self-energy are whole numbers, and so seem to count the rows. "
            "Give the Matsubara frequencies ω_n = (2n + 1) π k_B T themselves."
        )
    positive = frequencies[frequencies > 0]
    is_bosonic = len(positive) > 3 and np.allclose(positive[:4] / positive[0], [1, 2, 3, 4], rtol=1e-3)
    if is_bosonic or np.abs(frequencies).min() < SAME_FREQUENCY * EV:
        raise InputError(
            "the frequencies of the self-energy include zero or are the multiples of one step, as bosonic or real "
            "frequencies are. Give it at ω_n = (2n + 1) π k_B T, or set `axis: real`."
        )
