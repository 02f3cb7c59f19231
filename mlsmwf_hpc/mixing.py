"""Pulay's extrapolation to the fixed point of a self-consistency."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex

HISTORY = 8


@dataclass(frozen=True)
class History:
    """Inputs and their residuals, output minus input. Both are (step, ...), oldest first."""

    inputs: Complex
    residuals: Complex

    @classmethod
    def empty(cls, like: Complex) -> "History":
        nothing = np.zeros((0, *like.shape), dtype=complex)
        return cls(nothing, nothing)

    def extended(self, given: Complex, residual: Complex) -> "History":
        return History(
            np.concatenate([self.inputs, given[None]])[-HISTORY:],
            np.concatenate([self.residuals, residual[None]])[-HISTORY:],
        )

    def best(self, weighted_residuals: Complex) -> tuple[Complex, Complex]:
        """The combination of the inputs whose weighted residual is least, and its plain residual."""
        weighted = weighted_residuals.reshape(len(self.residuals), -1)
        vectors = np.concatenate([weighted.real, weighted.imag], axis=1)
        steps = np.linalg.lstsq((vectors[:-1] - vectors[-1]).T, -vectors[-1], rcond=1e-10)[0]
        mixture = np.append(steps, 1 - steps.sum())
        return np.tensordot(mixture, self.inputs, axes=1), np.tensordot(mixture, self.residuals, axes=1)
