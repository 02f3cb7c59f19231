"""The smoothest subspace that holds the frozen states: Souza, Marzari and Vanderbilt, Phys. Rev. B 65, 035109."""

from collections.abc import Callable, Iterator

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, dagger, from_spectrum, nearest_isometry
from mlsmwf_hpc.wannier.descent import Landscape, dot
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.windows import Selection

# A step is symmetric if less than this part of what it changes is not.
ASYMMETRIC = 0.01


class _Picker:
    """The chosen states of each k-point, padded to one count."""

    def __init__(self, chosen: Mask, share: Share) -> None:
        self.count = int(share.largest(chosen.sum(axis=1).max(initial=0)))
        self.states: Integer = np.argsort(~chosen, axis=1, kind="stable")[:, : self.count]
        self.is_real: Mask = np.take_along_axis(chosen, self.states, axis=1)

    def rows(self, matrices: Complex, points: slice | Integer) -> Complex:
        """The rows (k, count, n) of matrices (k, state, n) that belong to the chosen states at these points."""
        return matrices[np.arange(len(matrices))[:, None], self.states[points]] * self.is_real[points, :, None]

    def columns(self, matrices: Complex, points: slice | Integer) -> Complex:
        """The columns (k, n, count) of matrices (k, n, state) that belong to the chosen states at these points."""
        return self.rows(matrices.swapaxes(1, 2), points).swapaxes(1, 2)

    def units(self, points: slice, states: int) -> Complex:
        """The unit vectors (k, state, count) of the chosen states at these points."""
        return np.eye(states)[self.states[points]].swapaxes(1, 2) * self.is_real[points, None]


class Disentanglement(Landscape):
    """Ω_I in bohr², as a function of the mixtures of free states that join the frozen ones.

    A point is an array (k, free state, mixture) with orthonormal columns. The counts differ from one
    k-point to the next, so it is padded with zeros. The overlaps and the selection are extended arrays.
    """

    title, symbol, keeps_symmetry = "disentanglement", "Ω_I", False

    def __init__(self, overlaps: Complex, share: Share, selection: Selection, functions: int) -> None:
        self.share, self._selection, self._functions = share, selection, functions
        self._weights = share.stencil.weights / share.stencil.mesh.size
        self.curvature = 4 * float(self._weights.sum())
        self._frozen, self._free = frozen, free = _Picker(selection.frozen, share), _Picker(selection.free, share)
        missing = functions - selection.frozen[: len(share.local)].sum(axis=1)
        self._is_mixture = np.arange(share.largest(missing.max(initial=0))) < missing[:, None]

        # Whatever involves a frozen state is constant or quadratic, and is summed once.
        self._pull = np.zeros((len(share.local), free.count, free.count), dtype=complex)
        between_free = np.empty((len(share.local), len(self._weights), free.count, free.count), dtype=complex)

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
            return self._leading(span @ dagger(span), here)

        return self.share.rows(best, free.count, self._is_mixture.shape[1])

    def attraction(self, point: Complex) -> Complex:
        """The matrices Z (k, free state, free state): the weighted projectors on the subspaces of the neighbours."""
        share, around = self.share, self.share.extended(point)

        def summed(here: slice) -> Complex:
            total = self._pull[here].copy()
            for weight, both in self._neighbours(around, here):
                total += weight * both @ dagger(both)
            return total

        return share.rows(summed, *self._pull.shape[1:])

    def most_attracted(self, attraction: Complex) -> Complex:
        """The mixtures that span the highest eigenvectors of Z."""
        shape = self._free.count, self._is_mixture.shape[1]
        return self.share.rows(lambda here: self._leading(attraction[here], here), *shape)

    def subspace(self, point: Complex) -> Complex:
        """The orthonormal columns (k, state, function) of a point's subspace: frozen states, then mixtures."""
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
            for weight, both in self._neighbours(around, here):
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

    def nudge(self, point: Complex, step: Complex) -> Complex:
        return point + step

    def random_step(self, point: Complex, seed: int) -> Complex:
        is_used = self._free.is_real[: len(point), :, None] & self._is_mixture[:, None]
        return self.tangent(point, self.share.noise(seed, *point.shape[1:]) * is_used)

    def stretched(self, step: Complex) -> Complex:
        return step  # The states of two k-points have unrelated phases, so no step is known to be soft.

    def breaks_symmetry(self, point: Complex, step: Complex) -> bool:
        return False

    def move(self, point: Complex, step: Complex) -> Complex:
        def orthonormal(here: slice) -> Complex:
            moved, is_mixture = point[here] + step[here], self._is_mixture[here, None]
            norms, vectors = np.linalg.eigh(dagger(moved) @ moved + np.eye(point.shape[-1]) * ~is_mixture)
            return moved @ from_spectrum(1 / np.sqrt(norms), vectors) * is_mixture

        return self.share.rows(orthonormal, *point.shape[1:])

    def _neighbours(self, around: Complex, here: slice) -> Iterator[tuple[float, Complex]]:
        """For each b, its weight and the overlaps of the free states with the mixtures at k + b and at k − b."""
        for b, (ahead, behind) in enumerate(zip(self.share.ahead[:, here], self.share.behind[:, here], strict=True)):
            backward = dagger(dagger(around[behind]) @ self._overlaps[behind, b])
            yield self._weights[b], np.concatenate([self._overlaps[here, b] @ around[ahead], backward], axis=2)

    def _leading(self, ranking: Complex, here: slice) -> Complex:
        """The mixtures of the highest eigenvalues of matrices between free states."""
        # The padding sinks below every real state.
        floor = 1 + np.linalg.norm(ranking, axis=(1, 2), keepdims=True)
        vectors = np.linalg.eigh(ranking - floor * np.eye(self._free.count) * ~self._free.is_real[here, None])[1]
        return vectors[..., ::-1][..., : self._is_mixture.shape[1]] * self._is_mixture[here, None]


class SymmetricDisentanglement(Disentanglement):
    """Ω_I of a subspace that is to keep the symmetry of its trial orbitals, as a descent from them does by itself.

    How the states move under symmetry is not known, so steps are seen through the projections (k, state, function).
    `constrain` projects matrices between the trial orbitals onto the symmetric ones.
    """

    keeps_symmetry = True

    def __init__(
        self,
        overlaps: Complex,
        share: Share,
        selection: Selection,
        projections: Complex,
        constrain: Callable[[Complex], Complex],
    ) -> None:
        super().__init__(overlaps, share, selection, projections.shape[-1])
        self._trials, self._constrain = self._free.rows(projections, slice(len(projections))), constrain

    def random_step(self, point: Complex, seed: int) -> Complex:
        noise = self._constrain(self.share.half_uniform_noise(seed, self._functions, self._functions))
        return self.tangent(point, self._trials @ (noise @ (dagger(self._trials) @ point)))

    def breaks_symmetry(self, point: Complex, step: Complex) -> bool:
        change = (dagger(self._trials) @ step) @ (dagger(point) @ self._trials)
        excess = change - self._constrain(change)
        return dot(self.share, excess, excess) >= ASYMMETRIC**2 * dot(self.share, change, change)
