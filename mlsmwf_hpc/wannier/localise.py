"""The spread functional of Marzari and Vanderbilt, Phys. Rev. B 56, 12847 (1997)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.crystal.stencil import Stencil


@dataclass(frozen=True)
class Spread:
    centres: Real
    """(function, 3), Cartesian, in bohr."""
    spreads: Real
    """(function,) in bohr²."""
    invariant: float
    """Ω_I in bohr²."""

    @property
    def total(self) -> float:
        return float(self.spreads.sum())


def rotated_overlaps(overlaps: Complex, stencil: Stencil, gauge: Complex) -> Complex:
    """U_k† M U_k+b (k, b, W, W) for a gauge (k, S, W)."""
    return np.stack(
        [dagger(gauge) @ overlaps[:, b] @ gauge[ahead] for b, ahead in enumerate(stencil.neighbours().T)], axis=1
    )


class Localisation:
    """Ω in bohr² as a function of unitary matrices (k, W, W). A step is an anti-Hermitian generator.

    `guides` (W, 3) are rough Cartesian centres. They fix the branch of each phase, wherever the origin is.
    `constrain` projects a step onto those that are allowed.
    """

    def __init__(
        self, overlaps: Complex, stencil: Stencil, guides: Real, constrain: Callable[[Complex], Complex] | None = None
    ) -> None:
        self._constrain = constrain
        self._overlaps, self._vectors, self._guides = overlaps, stencil.vectors, guides
        self._neighbours = stencil.neighbours().T
        self._weights = stencil.weights / len(overlaps)
        self.curvature = 4 * float(self._weights.sum())

    def spread(self, point: Complex) -> Spread:
        rotated = self._rotated(point)
        centres, spreads, _ = self._moments(rotated)
        leaked = len(self._guides) - np.sum(np.abs(rotated) ** 2, axis=(2, 3))
        return Spread(centres, spreads, float(np.sum(self._weights @ leaked)))

    def evaluate(self, point: Complex) -> tuple[float, Complex]:
        rotated = self._rotated(point)
        _, spreads, sensitivities = self._moments(rotated)
        # Under U → U (1 + W), M changes by M W_k+b − W_k M.
        pull = np.zeros_like(point)
        for ahead, overlaps, sensitivity in zip(self._neighbours, rotated, sensitivities, strict=True):
            pull -= overlaps * sensitivity[:, None, :]
            pull[ahead] += sensitivity[:, :, None] * overlaps
        gradient = (dagger(pull) - pull) / 2
        return float(spreads.sum()), self._constrain(gradient) if self._constrain else gradient

    def tangent(self, point: Complex, step: Complex) -> Complex:
        return step  # Steps are made of gradients, which are already anti-Hermitian and allowed.

    def move(self, point: Complex, step: Complex) -> Complex:
        """Cayley's form of U e^W, which is exactly unitary."""
        identity = np.eye(point.shape[-1])
        return point @ np.linalg.solve(identity - step / 2, identity + step / 2)

    def _rotated(self, point: Complex) -> Complex:
        """(b, k, W, W)."""
        adjoint = dagger(point)
        return np.array([adjoint @ self._overlaps[:, b] @ point[ahead] for b, ahead in enumerate(self._neighbours)])

    def _moments(self, rotated: Complex) -> tuple[Real, Real, Complex]:
        """Centres, spreads, and the c (b, k, W) of dΩ = Re Σ c dM_nn."""
        diagonal = np.diagonal(rotated, axis1=2, axis2=3)
        phases = np.angle(diagonal * np.exp(1j * self._vectors @ self._guides.T)[:, None])
        shifts = -np.einsum("b,bx,bkn->nx", self._weights, self._vectors, phases)
        scatter = phases + (self._vectors @ shifts.T)[:, None]
        squared = np.abs(diagonal) ** 2
        spreads = np.einsum("b,bkn->n", self._weights, 1 - squared + scatter**2)
        sensitivities = (
            -2 * self._weights[:, None, None] * diagonal.conj() * (1 + 1j * scatter / np.maximum(squared, 1e-12))
        )
        return self._guides + shifts, spreads, sensitivities
