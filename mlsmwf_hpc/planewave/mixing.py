"""Pulay mixing of spin densities."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real

HISTORY = 8
# Charge waves longer than this screening wavenumber slosh, so they are damped and count for more in the fit.
SCREENING = 0.8  # 1/bohr


@dataclass(frozen=True)
class History:
    """Input densities and their residuals n_out − n_in, both (step, spin, G), oldest first."""

    inputs: Complex
    residuals: Complex

    @classmethod
    def empty(cls, like: Complex) -> "History":
        nothing = np.zeros((0, *like.shape), dtype=complex)
        return cls(nothing, nothing)

    def extended(self, density: Complex, residual: Complex) -> "History":
        return History(
            np.concatenate([self.inputs, density[None]])[-HISTORY:],
            np.concatenate([self.residuals, residual[None]])[-HISTORY:],
        )


def next_density(history: History, wavenumbers: Real, fraction: float) -> Complex:
    """The combination of past inputs with the least residual, plus a Kerker-damped `fraction` of that residual."""
    damping = np.maximum(wavenumbers**2 / (wavenumbers**2 + SCREENING**2), 0.05)
    weighted = _scale_charge(history.residuals, 1 / np.sqrt(damping)).reshape(len(history.residuals), -1)
    vectors = np.concatenate([weighted.real, weighted.imag], axis=1)
    steps = np.linalg.lstsq((vectors[:-1] - vectors[-1]).T, -vectors[-1], rcond=1e-10)[0]
    mixture = np.append(steps, 1 - steps.sum())
    residual = np.tensordot(mixture, history.residuals, axes=1)
    return np.tensordot(mixture, history.inputs, axes=1) + fraction * _scale_charge(residual, damping)


def _scale_charge(densities: Complex, factors: Real) -> Complex:
    """Multiply the charge of (..., spin, G) by factors (G,) and leave the magnetisation alone."""
    return densities + (factors - 1) * densities.mean(axis=-2, keepdims=True)
