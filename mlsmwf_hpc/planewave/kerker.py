"""Pulay mixing of spin densities, with Kerker's damping."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.mixing import PulayHistory

# Charge waves longer than this screening wavenumber slosh, so they are damped and count for more in the fit.
SCREENING = 0.8  # 1/bohr


def next_density(history: PulayHistory, wavenumbers: Real, fraction: float) -> Complex:
    """The next input density (spin, G): Pulay's best combination of past inputs, plus a `fraction` of its residual.

    `wavenumbers` (G,) are |G| in 1/bohr. Long waves of the residual's charge are damped, and its magnetisation is not.
    """
    damping = np.maximum(wavenumbers**2 / (wavenumbers**2 + SCREENING**2), 0.05)
    density, residual = history.best(_scale_charge(history.residuals, 1 / np.sqrt(damping)))
    return density + fraction * _scale_charge(residual, damping)


def _scale_charge(densities: Complex, factors: Real) -> Complex:
    """Multiply the charge of (..., spin, G) by factors (G,) and leave the magnetisation alone."""
    return densities + (factors - 1) * densities.mean(axis=-2, keepdims=True)
