"""The spread functional of Marzari and Vanderbilt, Phys. Rev. B 56, 12847 (1997)."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.wannier.descent import Landscape
from mlsmwf_hpc.wannier.share import Share


@dataclass(frozen=True)
class Spread:
    """The centres and the quadratic spreads of the Wannier functions of one spin channel."""

    centres: Real
    """(function, 3), Cartesian, in bohr."""
    spreads: Real
    """(function,) in bohr²."""
    invariant: float
    """Ω_I in bohr²."""

    @property
    def total(self) -> float:
        """The total spread Ω in bohr²."""
        return float(self.spreads.sum())


def rotated_overlaps(overlaps: Complex, share: Share, gauge: Complex) -> Complex:
    """The overlaps U_k† M U_k+b (local k, b, W, W) of M (local k, b, S, S) in a gauge U (local k, S, W)."""
    around, size = share.extended(gauge), gauge.shape[-1]
    return share.rows(
        lambda here: dagger(gauge[here, None]) @ overlaps[here] @ around[share.ahead[:, here].T],
        len(share.ahead),
        size,
        size,
    )


def identity_gauge(share: Share, functions: int) -> Complex:
    """The unit matrices (local k, W, W), which leave so many functions as they are."""
    return np.tile(np.eye(functions, dtype=complex), (len(share.local), 1, 1))


class Localisation(Landscape):
    """Ω in bohr² as a function of unitary matrices (k, W, W). A step is an anti-Hermitian generator.

    `guides` (W, 3) are rough Cartesian centres. They fix the branch of each phase, wherever the origin is.
    `constrain` projects a step onto those that are allowed.
    """

    title, symbol = "localisation", "Ω"

    def __init__(
        self, overlaps: Complex, share: Share, guides: Real, constrain: Callable[[Complex], Complex] | None = None
    ) -> None:
        self.share, self._constrain, self.keeps_symmetry = share, constrain, constrain is not None
        self._overlaps, self._vectors, self.guides = share.extended(overlaps), share.stencil.vectors, guides
        self.overlaps = self._overlaps[: len(share.local)]
        self._weights = share.stencil.weights / share.stencil.mesh.size
        self.curvature = 4 * float(self._weights.sum())

    def spread(self, point: Complex) -> Spread:
        """The centres and spreads of the functions that the unitary matrices (local k, W, W) make."""
        rotated = rotated_overlaps(self._overlaps, self.share, point)
        centres, spreads, _ = self._moments(np.einsum("kbnn->kbn", rotated))
        leaked = len(self.guides) - np.sum(np.abs(rotated) ** 2, axis=(2, 3))
        return Spread(centres, spreads, float(self.share.total(np.sum(leaked @ self._weights))))

    def evaluate(self, point: Complex) -> tuple[float, Complex]:
        share, around = self.share, self.share.extended(point)
        forward = np.empty((len(point), *self._overlaps.shape[1:]), dtype=complex)

        def diagonal(here: slice) -> Complex:
            np.matmul(self._overlaps[here], around[share.ahead[:, here].T], out=forward[here])
            return np.einsum("kmn,kbmn->kbn", point[here].conj(), forward[here])

        _, spreads, sensitivities = self._moments(share.rows(diagonal, *self._overlaps.shape[1:3]))
        sensitivities = share.extended(sensitivities)

        def generator(here: slice) -> Complex:
            """dΩ = Re Σ c dM_nn, in which U_k stands once on the left of an M, and once on the right."""
            left = np.einsum("kbmn,kbn->kmn", forward[here], sensitivities[here])
            for b, behind in enumerate(share.behind[:, here]):
                left += dagger(sensitivities[behind, b, :, None] * dagger(around[behind]) @ self._overlaps[behind, b])
            pull = dagger(point[here]) @ left
            return (pull - dagger(pull)) / 2

        gradient = share.rows(generator, *point.shape[1:])
        return float(spreads.sum()), self._allowed(gradient)

    def tangent(self, point: Complex, step: Complex) -> Complex:
        return step  # Steps are made of gradients, which are already anti-Hermitian and allowed.

    def move(self, point: Complex, step: Complex) -> Complex:
        """Cayley's form of U e^W, which is exactly unitary."""
        identity = np.eye(point.shape[-1])
        return self.share.rows(
            lambda here: point[here] @ (2 * np.linalg.inv(identity - step[here] / 2) - identity), *point.shape[1:]
        )

    def nudge(self, point: Complex, step: Complex) -> Complex:
        return self.share.rows(lambda here: point[here] + point[here] @ step[here], *point.shape[1:])

    def random_step(self, point: Complex, seed: int) -> Complex:
        noise = self.share.half_uniform_noise(seed, *point.shape[1:])
        return self._allowed(noise - dagger(noise))

    def stretched(self, step: Complex) -> Complex:
        """Mixing the functions of one cell, alike at all k, costs far less than mixing ones half a supercell apart."""
        stretch = max(self.share.stencil.mesh.shape) / 2
        # Where operations take functions to other cells, the mean of an allowed step is not allowed.
        return step if self.keeps_symmetry or stretch <= 1 else step + (stretch - 1) * self.share.mean(step)

    def breaks_symmetry(self, point: Complex, step: Complex) -> bool:
        return False  # Steps are constrained.

    def with_guides(self, guides: Real) -> "Localisation":
        """The same landscape with other rough Cartesian centres (W, 3) in bohr."""
        other = copy(self)
        other.guides = guides
        return other

    def _allowed(self, step: Complex) -> Complex:
        return self._constrain(step) if self._constrain else step

    def _moments(self, diagonal: Complex) -> tuple[Real, Real, Complex]:
        """Centres, spreads, and the c of dΩ = Re Σ c dM_nn, from the diagonals (k, b, W) of the overlaps."""
        phases = np.angle(diagonal * np.exp(1j * self._vectors @ self.guides.T))
        shifts = -self.share.total(phases.sum(axis=0)).T * self._weights @ self._vectors
        scatter = phases + self._vectors @ shifts.T
        squared = np.abs(diagonal) ** 2
        spreads = self._weights @ self.share.total(np.sum(1 - squared + scatter**2, axis=0))
        sensitivities = -2 * self._weights[:, None] * diagonal.conj() * (1 + 1j * scatter / np.maximum(squared, 1e-12))
        return self.guides + shifts, spreads, sensitivities


class SmoothLocalisation(Localisation):
    """Σ w (1 − |⟨M_nn⟩|²) with the mean over k, after Berghold et al., Phys. Rev. B 61, 10040 (2000).

    It tends to Ω on a fine mesh. Having no phases, it has no jumps where an M_nn passes through zero, at which Ω
    traps a descent from a poor start.
    """

    def _moments(self, diagonal: Complex) -> tuple[Real, Real, Complex]:
        means = self.share.mean(diagonal)
        spreads = self.share.stencil.weights @ (1 - np.abs(means) ** 2)
        return self.guides, spreads, np.broadcast_to(-2 * self._weights[:, None] * means.conj(), diagonal.shape)
