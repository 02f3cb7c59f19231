"""Pulay mixing (DIIS): extrapolating from the last steps of a self-consistency to its fixed point."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex

HISTORY_LENGTH = 8
"""The number of past steps that are kept."""


@dataclass(frozen=True)
class PulayHistory:
    """The last inputs of a self-consistency and their residuals, output minus input: (step, ...), oldest first."""

    inputs: Complex
    residuals: Complex

    @classmethod
    def empty(cls, like: Complex) -> "PulayHistory":
        """A history without steps, for inputs of the shape of `like`."""
        nothing = np.zeros((0, *like.shape), dtype=complex)
        return cls(nothing, nothing)

    def extended(self, given: Complex, residual: Complex) -> "PulayHistory":
        """The history with one more input and its residual. Once it is full, the oldest step is dropped."""
        return PulayHistory(
            np.concatenate([self.inputs, given[None]])[-HISTORY_LENGTH:],
            np.concatenate([self.residuals, residual[None]])[-HISTORY_LENGTH:],
        )

    def only(self, step: int) -> "PulayHistory":
        """The history of one of these steps alone."""
        return PulayHistory(self.inputs[[step]], self.residuals[[step]])

    def best(self, weighted_residuals: Complex) -> tuple[Complex, Complex]:
        """The combination of past inputs with the least weighted residual, and its residual without the weights.

        `weighted_residuals` (step, ...) are this history's residuals, scaled by how much each entry should count. The
        coefficients of the combination are real and sum to one.
        """
        weighted = weighted_residuals.reshape(len(self.residuals), -1)
        vectors = np.concatenate([weighted.real, weighted.imag], axis=1)
        steps = np.linalg.lstsq((vectors[:-1] - vectors[-1]).T, -vectors[-1], rcond=1e-10)[0]
        mixture = np.append(steps, 1 - steps.sum())
        return np.tensordot(mixture, self.inputs, axes=1), np.tensordot(mixture, self.residuals, axes=1)
