"""The smoothest subspace that holds the frozen states: Souza, Marzari and Vanderbilt, Phys. Rev. B 65, 035109."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Mask, dagger, from_spectrum
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.wannier.windows import Selection


def nearest_isometry(matrices: Complex) -> Complex:
    """Löwdin's orthonormalisation of the columns of (..., m, n)."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


class Disentanglement:
    """Ω_I in bohr², as a function of the mixtures of free states that join the frozen ones.

    A point is an array (k, free state, mixture) with orthonormal columns. The counts differ from one
    k-point to the next, so it is padded with zeros.
    """

    def __init__(self, overlaps: Complex, stencil: Stencil, selection: Selection, functions: int) -> None:
        self._selection, self._functions = selection, functions
        self._neighbours = stencil.neighbours().T
        self._weights = stencil.weights / len(overlaps)
        self.curvature = 4 * float(self._weights.sum())
        self._frozen, self._free = _picker(selection.frozen), _picker(selection.free)
        missing = functions - selection.frozen.sum(axis=1)
        self._is_mixture = np.arange(missing.max()) < missing[:, None]

        # Whatever involves a frozen state is constant or quadratic, and is summed once.
        self._constant = functions * float(stencil.weights.sum())
        self._pull = np.zeros((len(overlaps), *(self._free.shape[-1],) * 2), dtype=complex)
        self._free_overlaps = []
        for b, (ahead, weight) in enumerate(zip(self._neighbours, self._weights, strict=True)):
            from_frozen, from_free = (dagger(self._frozen) @ overlaps[:, b], dagger(self._free) @ overlaps[:, b])
            self._constant -= weight * np.sum(np.abs(from_frozen @ self._frozen[ahead]) ** 2)
            forward, backward = from_free @ self._frozen[ahead], from_frozen @ self._free[ahead]
            self._pull += weight * forward @ dagger(forward)
            self._pull[ahead] += weight * dagger(backward) @ backward
            self._free_overlaps.append(from_free @ self._free[ahead])

    def start(self, projections: Complex) -> Complex:
        """The mixtures that lie most within the span of the projections (k, state, function)."""
        allowed = self._selection.frozen | self._selection.free
        span = dagger(self._free) @ nearest_isometry(projections * allowed[..., None])
        # The padding sinks to −1, below every real state.
        ranking = span @ dagger(span) + dagger(self._free) @ self._free - np.eye(span.shape[1])
        best_first = np.linalg.eigh(ranking)[1][..., ::-1]
        return best_first[..., : self._is_mixture.shape[1]] * self._is_mixture[:, None]

    def subspace(self, point: Complex) -> Complex:
        """Orthonormal columns (k, state, function): the frozen states, then the mixtures."""
        columns = np.concatenate([self._frozen, self._free @ point], axis=2)
        is_used = np.concatenate([self._frozen.any(axis=1), self._is_mixture], axis=1)
        return columns.swapaxes(1, 2)[is_used].reshape(len(point), self._functions, -1).swapaxes(1, 2)

    def evaluate(self, point: Complex) -> tuple[float, Complex]:
        pulled = self._pull @ point
        value = self._constant - np.vdot(point, pulled).real
        for ahead, weight, overlaps in zip(self._neighbours, self._weights, self._free_overlaps, strict=True):
            forward = overlaps @ point[ahead]
            shared = dagger(point) @ forward
            value -= weight * np.vdot(shared, shared).real
            pulled += weight * forward @ dagger(shared)
            pulled[ahead] += weight * dagger(dagger(point) @ overlaps) @ shared
        return float(value), -2 * self.tangent(point, pulled)

    def tangent(self, point: Complex, step: Complex) -> Complex:
        return step - point @ (dagger(point) @ step)

    def move(self, point: Complex, step: Complex) -> Complex:
        moved = point + step
        padding = np.eye(point.shape[-1]) * ~self._is_mixture[:, None]
        norms, vectors = np.linalg.eigh(dagger(moved) @ moved + padding)
        return moved @ from_spectrum(1 / np.sqrt(norms), vectors) * self._is_mixture[:, None]


def _picker(chosen: Mask) -> Complex:
    """Unit columns (k, state, count) for the chosen states (k, state), followed by zero columns."""
    place = np.cumsum(chosen, axis=1) - 1
    return (chosen[..., None] & (place[..., None] == np.arange(chosen.sum(axis=1).max()))).astype(float)
