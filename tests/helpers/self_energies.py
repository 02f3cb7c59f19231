"""Self-energies with known poles in eV, and their fits."""

import numpy as np

from mlsmwf_hpc.fitting.pole_fit import fit_matsubara
from mlsmwf_hpc.fitting.real_axis import fit_real_axis
from mlsmwf_hpc.fitting.samples import Samples
from mlsmwf_hpc.units import EV

MATSUBARA = np.pi / 40 * (2 * np.arange(200) + 1)
LEVELS, COUPLINGS, STATIC = np.array([-2.0, 0.8]), np.array([[1.0, 0.6]]), 0.3
Z = 1 / (1 + np.sum(COUPLINGS**2 / LEVELS**2))


def bath(points, levels=LEVELS, couplings=COUPLINGS):
    """Σ (point, n, n) at complex frequencies."""
    return STATIC * np.eye(len(couplings)) + couplings / (points[:, None, None] - levels) @ couplings.conj().T


def fermi_liquid(points):
    """Σ (point, 1, 1) whose spectrum is ω² times a semicircle of radius 4 eV. Σ(0) = 0 and Z = 4/7."""
    semicircle = (points - np.sqrt(points - 4) * np.sqrt(points + 4)) / 8
    return (0.75 * points * (points * semicircle - 1))[:, None, None]


def noisy(values, noise, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, *values.shape))
    return values + np.reshape(noise, (-1, 1, 1)) * (parts[0] + 1j * parts[1])


def fit(values, frequencies=MATSUBARA, errors=None, tolerance=5e-3):
    errors = None if errors is None else np.reshape(errors, (-1, 1, 1)) * np.full(values.shape, EV)
    return fit_matsubara(Samples(frequencies * EV, values * EV, errors), tolerance * EV)


def fit_real(values, frequencies, tolerance=5e-3, **options):
    return fit_real_axis(Samples(frequencies * EV, values * EV), tolerance * EV, **options)


def largest_error(result, function):
    """How far in eV a fit is from a function of the complex frequency in eV."""
    return np.abs(result.fitted / EV - function(1j * result.matsubara.frequencies / EV)).max()
