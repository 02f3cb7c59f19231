"""The smoothest subspace that holds the frozen states: Souza, Marzari and Vanderbilt, Phys. Rev. B 65, 035109."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, dagger, from_spectrum, nearest_isometry
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.windows import Selection


class _Picker:
    """The chosen states of each k-point, padded to one count."""

    def __init__(self, chosen: Mask, share: Share) -> None:
        self.count = int(share.largest(chosen.sum(axis=1).max(initial=0)))
        self.states: Integer = np.argsort(~chosen, axis=1, kind="stable")[:, : self.count]
        self.is_real: Mask = np.take_along_axis(chosen, self.states, axis=1)

    def rows(self, matrices: Complex, points: slice | Integer) -> Complex:
        """(k, count, n) of (k, state, n)."""
        return matrices[np.arange(len(matrices))[:, None], self.states[points]] * self.is_real[points, :, None]

    def columns(self, matrices: Complex, points: slice | Integer) -> Complex:
        return self.rows(matrices.swapaxes(1, 2), points).swapaxes(1, 2)

    def units(self, points: slice, states: int) -> Complex:
        """Unit columns (k, state, count)."""
        return np.eye(states)[self.states[points]].swapaxes(1, 2) * self.is_real[points, None]


class Disentanglement:
    """Ω_I in bohr², as a function of the mixtures of free states that join the frozen ones.

    A point is an array (k, free state, mixture) with orthonormal columns. The counts differ from one
    k-point to the next, so it is padded with zeros. The overlaps and the selection are extended arrays.
    """

    def __init__(self, overlaps: Complex, share: Share, selection: Selection, functions: int) -> None:
        self.share, self._selection, self._functions = share, selection, functions
        self._weights = share.stencil.weights / share.stencil.mesh.size
        self.curvature = 4 * float(self._weights.sum())
        self._frozen, self._free = frozen, free = _Picker(selection.frozen, share), _Picker(selection.free, share)
        missing = functions - selection.frozen[: len(share.own)].sum(axis=1)
        self._is_mixture = np.arange(share.largest(missing.max(initial=0))) < missing[:, None]

        # Whatever involves a frozen state is constant or quadratic, and is summed once.
        self._pull = np.zeros((len(share.own), free.count, free.count), dtype=complex)
        between_free = np.empty((len(share.own), len(self._weights), free.count, free.count), dtype=complex)

        def prepare(here: slice) -> float:
            kept = 0.0
            for b, (weight, ahead, behind) in enumerate(
                zip(self._weights, share.ahead[:, here], share.behind[:, here], strict=True)
            ):
                to_frozen = frozen.columns(overlaps[here, b], ahead)
                kept += weight * np.sum(np.abs(frozen.rows(to_frozen, here)) ** 2)
                forward, backward = (
                    free.rows(to_frozen, here),
                    free.columns(frozen.rows(overlaps[behind, b], behind), here),
                )
                self._pull[here] += weight * (forward @ dagger(forward) + dagger(backward) @ backward)
                between_free[here, b] = free.columns(free.rows(overlaps[here, b], here), ahead)
            return kept

        self._constant = functions * float(share.stencil.weights.sum()) - float(share.total(np.sum(share.map(prepare))))
        self._overlaps = share.extended(between_free)

    def start(self, projections: Complex) -> Complex:
        """The mixtures that lie most within the span of the projections (k, state, function)."""
        allowed, free = self._selection.frozen | self._selection.free, self._free

        def best(here: slice) -> Complex:
            span = free.rows(nearest_isometry(projections[here] * allowed[here, :, None]), here)
            # The padding sinks to −1, below every real state.
            ranking = span @ dagger(span) - np.eye(free.count) * ~free.is_real[here, None]
            return (
                np.linalg.eigh(ranking)[1][..., ::-1][..., : self._is_mixture.shape[1]] * self._is_mixture[here, None]
            )

        return self.share.rows(best, free.count, self._is_mixture.shape[1])

    def subspace(self, point: Complex) -> Complex:
        """Orthonormal columns (k, state, function): the frozen states, then the mixtures."""
        states = self._selection.frozen.shape[1]

        def columns(here: slice) -> Complex:
            padded = np.concatenate(
                [self._frozen.units(here, states), self._free.units(here, states) @ point[here]], axis=2
            )
            is_used = np.concatenate([self._frozen.is_real[here], self._is_mixture[here]], axis=1)
            return padded.swapaxes(1, 2)[is_used].reshape(-1, self._functions, states).swapaxes(1, 2)

        return self.share.rows(columns, states, self._functions)

    def evaluate(self, point: Complex) -> tuple[float, Complex]:
        share, around, gradient = self.share, self.share.extended(point), np.empty_like(point)

        def gain(here: slice) -> float:
            adjoint, pulled = dagger(point[here]), self._pull[here] @ point[here]
            kept = np.vdot(point[here], pulled).real
            for b, (weight, ahead, behind) in enumerate(
                zip(self._weights, share.ahead[:, here], share.behind[:, here], strict=True)
            ):
                backward = dagger(dagger(around[behind]) @ self._overlaps[behind, b])
                both = np.concatenate([self._overlaps[here, b] @ around[ahead], backward], axis=2)
                shared = adjoint @ both
                kept += weight / 2 * np.vdot(shared, shared).real
                pulled += both @ dagger(weight * shared)
            gradient[here] = 2 * (point[here] @ (adjoint @ pulled) - pulled)
            return kept

        return self._constant - float(share.total(np.sum(share.map(gain)))), gradient

    def tangent(self, point: Complex, step: Complex) -> Complex:
        return self.share.rows(
            lambda here: step[here] - point[here] @ (dagger(point[here]) @ step[here]), *point.shape[1:]
        )

    def move(self, point: Complex, step: Complex) -> Complex:
        def orthonormal(here: slice) -> Complex:
            moved, is_mixture = point[here] + step[here], self._is_mixture[here, None]
            norms, vectors = np.linalg.eigh(dagger(moved) @ moved + np.eye(point.shape[-1]) * ~is_mixture)
            return moved @ from_spectrum(1 / np.sqrt(norms), vectors) * is_mixture

        return self.share.rows(orthonormal, *point.shape[1:])
