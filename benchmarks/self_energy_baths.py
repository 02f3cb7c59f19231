"""Fits to noisy Matsubara data of random baths, whose poles, Σ(0), Z and rate are known. All energies are in eV."""

import time
from typing import NamedTuple

import numpy as np
from harness import Report

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.fitting.pole_fit import fit_matsubara
from mlsmwf_hpc.fitting.samples import PoleFit, Samples
from mlsmwf_hpc.moments.pole_sum import PoleSum
from mlsmwf_hpc.units import EV

FREQUENCIES = np.pi / 40 * (2 * np.arange(500) + 1)
TOLERANCE = 5e-3
LEVELS = np.array([-4.0, -1.0, 0.6, 2.5])  # A bath has some of these, each moved by up to a third.


class Series(NamedTuple):
    """Baths of one kind."""

    noise: float
    growth: float = 0.0
    """The noise is larger by the factor 1 + growth · ω_n²."""
    has_error_bars: bool = False
    rate: float = 0.0
    orbitals: int = 1
    count: int = 100


SERIES = {
    "no noise": Series(0),
    "0.1 meV, growing as 1 + ω_n²": Series(1e-4, growth=1),
    "1 meV": Series(1e-3),
    "2 meV, with error bars": Series(2e-3, has_error_bars=True),
    "2 meV": Series(2e-3),
    "1 meV, with a rate of 50 meV": Series(1e-3, rate=0.05),
    "1 meV, complex 3 × 3": Series(1e-3, orbitals=3, count=30),
}


def random_bath(random: np.random.Generator, orbitals: int) -> PoleSum:
    count = random.integers(1, 5) if orbitals == 1 else 4
    energies = random.choice(LEVELS, count, replace=False) * random.uniform(0.75, 1.33, count)
    directions = random.normal(size=(orbitals, 2 * count)).view(complex)
    couplings = (
        directions / np.linalg.norm(directions, axis=0) * random.uniform(0.4, 0.9, count) * np.abs(energies) ** 0.5
    )
    return PoleSum(random.normal() * np.eye(orbitals), energies, couplings, np.zeros((orbitals, orbitals)))


def with_noise(values: np.ndarray, errors: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return values + errors * (random.normal(size=values.shape) + 1j * random.normal(size=values.shape))


def fit_in_ev(frequencies: np.ndarray, values: np.ndarray, errors: np.ndarray | None = None) -> PoleFit:
    return fit_matsubara(
        Samples(frequencies * EV, values * EV, None if errors is None else errors * EV), TOLERANCE * EV
    )


def outcome(series: Series, seed: int) -> list[float]:
    """The surplus of poles, the errors of Σ(0), Z and the rate, and the seconds. A refusal gives NaN."""
    random = np.random.default_rng(seed)
    bath = random_bath(random, series.orbitals)
    values = bath(1j * FREQUENCIES) - 1j * series.rate * np.eye(series.orbitals)
    errors = series.noise * (1 + series.growth * FREQUENCIES**2)[:, None, None] * np.ones(values.shape)
    began = time.process_time()
    try:
        poles = fit_in_ev(
            FREQUENCIES, with_noise(values, errors, random), errors if series.has_error_bars else None
        ).poles
    except InputError:
        return [np.nan] * 5
    return [
        len(poles.energies) - len(bath.energies),
        np.abs(poles.at_fermi_level / EV - bath.at_fermi_level).max(),
        np.abs(poles.quasiparticle_weight - bath.quasiparticle_weight).max(),
        np.abs(poles.rate / EV - series.rate * np.eye(series.orbitals)).max(),
        time.process_time() - began,
    ]


def random_baths(report: Report) -> None:
    for name, series in SERIES.items():
        print(f"  -- {name}: {series.count} baths")
        surplus, shift, weight, rate, seconds = np.transpose([outcome(series, seed) for seed in range(series.count)])
        report.below("refused", np.isnan(surplus).sum(), 1)
        report.show("right number of poles", np.sum(surplus == 0), f"fewer {sum(surplus < 0)}, more {sum(surplus > 0)}")
        for label, errors in {"Σ(0) (meV)": 1e3 * shift, "Z": weight, "the rate (meV)": 1e3 * rate}.items():
            report.show(f"rms error of {label}", np.sqrt(np.nanmean(errors**2)), f"largest {np.nanmax(errors):.2g}")
        report.show("mean processor time (s)", np.nanmean(seconds))
