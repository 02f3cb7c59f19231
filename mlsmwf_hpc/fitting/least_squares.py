"""Weighted least squares for the positions and vectors of given terms, by Levenberg and Marquardt's method.

SciPy's solvers want the Jacobian, which has 10⁸ elements for an f shell. Since every term is a function of the
frequency times a matrix of rank one, the normal equations can be had without it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from mlsmwf_hpc.arrays import Complex, Real, from_spectrum, hermitian_part
from mlsmwf_hpc.fitting.bins import Bins
from mlsmwf_hpc.fitting.terms import Terms

MOST_STEPS = 200
# The iteration ends when three steps together lower the cost by less than this share.
SLOW_PROGRESS = 0.01
LEAST_DAMPING, FIRST_DAMPING, MOST_DAMPING = 1e-14, 1e-4, 1e6


@dataclass(frozen=True)
class LeastSquares:
    """The cost Σ weights · |data − fit|². The constant of the fit is always the best one, and so is no parameter."""

    bins: Bins
    weights: Real
    """(bin, n, n), symmetric."""
    kramers: Complex | None = None
    """If given, terms come in adjacent pairs with the vectors v and J v*, and this is J (n, n)."""

    def static(self, terms: Terms) -> Complex:
        """The best Hermitian constant (n, n) in Ha beside the terms."""
        return self._constant_in(self.bins.values - terms.binned(self.bins))

    def residuals(self, terms: Terms) -> Complex:
        """Data less fit (bin, n, n) in Ha."""
        rest = self.bins.values - terms.binned(self.bins)
        return rest - self._constant_in(rest)

    def cost(self, residuals: Complex) -> float:
        """The weighted sum of the squared residuals (bin, n, n)."""
        return float(np.vdot(residuals, self.weights * residuals).real)

    def pulls(self, shapes: Complex, residuals: Complex) -> Complex:
        """For each shape f (bin, m), the Hermitian P (m, n, n) with which a small f M lowers the cost by 2 tr PM."""
        weighted = (self.weights * residuals).reshape(len(shapes), -1)
        return hermitian_part((shapes.conj().T @ weighted).reshape(-1, *residuals.shape[1:]))

    def paired(self, terms: Terms) -> Terms:
        """The terms with every second one made the exact Kramers partner of the one before, if there are such pairs."""
        if self.kramers is None:
            return terms
        pairs = terms[np.arange(len(terms)) // 2 * 2]
        pairs.vectors[1::2] = pairs.vectors[1::2].conj() @ self.kramers.T
        return pairs

    def losses(self, terms: Terms) -> Real:
        """By how much the cost (term,) rises without each term, if the others make up for it to first order."""
        unbounded = np.full(len(terms), np.inf)
        linear = _Linearised(self, terms, self.residuals(terms), (-unbounded, unbounded))
        along = linear.shrinking()
        return 1 / np.sum(along * cho_solve(linear.factor(1e-8), along), axis=0)

    def minimise(self, terms: Terms, lowest: Real, highest: Real, most_steps: int = MOST_STEPS) -> Terms:
        """The terms at the nearest minimum of the cost, with their positions within the bounds (term,)."""
        residuals, damping = self.residuals(terms), FIRST_DAMPING
        costs = [self.cost(residuals)]
        for _ in range(most_steps if len(terms) else 0):
            linear = _Linearised(self, terms, residuals, (lowest, highest))
            while True:
                trial, foreseen_gain = linear.step(damping)
                trial_residuals = self.residuals(trial)
                if (cost := self.cost(trial_residuals)) < costs[-1]:
                    break
                damping *= 10
                if foreseen_gain < 1e-4 * costs[-1] or damping > MOST_DAMPING:
                    return terms
            as_foreseen = costs[-1] - cost > 0.5 * foreseen_gain
            terms, residuals, damping = trial, trial_residuals, max(damping / (5 if as_foreseen else 1), LEAST_DAMPING)
            costs.append(cost)
            if len(costs) > 4 and costs[-4] - cost < SLOW_PROGRESS * cost:
                break
        return terms

    def _constant_in(self, values: Complex) -> Complex:
        return hermitian_part(np.sum(self.weights * values, axis=0) / np.sum(self.weights, axis=0))


class _Linearised:
    """The normal equations at one point. The parameters are all positions, then Re v, then Im v if v is complex."""

    def __init__(self, problem: LeastSquares, terms: Terms, residuals: Complex, bounds: tuple[Real, Real]) -> None:
        self.problem, self.terms, self.bounds = problem, terms, bounds
        bins = problem.bins
        self.shapes = np.hstack([bins.mean(terms.slopes(bins.nodes)), bins.mean(terms.shapes(bins.nodes))])
        self.matrices, self.is_complex = terms.matrices, np.iscomplexobj(terms.vectors)
        self.matrix, self.descent = self._normal_matrix(), self._descent(residuals)
        if bins.size > 1:  # One orbital has few weak terms, and its narrow valleys are passed faster without.
            self.matrix += self._restraint(residuals)
        outward = np.where(self.descent[: len(terms)] < 0, terms.positions <= bounds[0], terms.positions >= bounds[1])
        self.is_free = np.concatenate([~outward, np.ones(len(self.matrix) - len(terms), dtype=bool)])
        self.matrix *= self.is_free * self.is_free[:, None]
        # One scale for all elements of a vector, so that a step does not depend on the basis.
        diagonal = self.matrix.diagonal()
        of_vectors = diagonal[len(terms) :].reshape(-1, *terms.vectors.shape)
        shared = np.broadcast_to(of_vectors.mean(axis=(0, 2), keepdims=True), of_vectors.shape)
        self.scales = np.concatenate([diagonal[: len(terms)], shared.ravel()])
        self.scales += 1e-14 * self.scales.max() + 1e-200

    def factor(self, damping: float) -> tuple[Real, bool]:
        """The Cholesky factor of the damped equations."""
        return cho_factor(
            (self.matrix + np.diag(damping * self.scales)).T, lower=True, overwrite_a=True, check_finite=False
        )

    def shrinking(self) -> Real:
        """The gradients (parameter, term) of the logarithm of each term's weight |v|²."""
        vectors = self.terms.vectors
        gradients = 2 * vectors / (self.terms.weights[:, None] + 1e-100)
        columns = block_diag(*gradients).T
        rows = [np.zeros((len(vectors),) * 2), columns.real, *([columns.imag] if self.is_complex else [])]
        return np.vstack(rows)

    def step(self, damping: float) -> tuple[Terms, float]:
        """The terms after a damped step, and about what it should gain. It is bent to follow a curved valley."""
        try:
            factor = self.factor(damping)
        except np.linalg.LinAlgError:
            return self.terms, np.inf
        straight = cho_solve(factor, self.is_free * self.descent, check_finite=False)
        unforeseen = (
            self._descent(self.problem.residuals(self._moved(straight))) - self.descent + self.matrix @ straight
        )
        return self._moved(
            straight + cho_solve(factor, self.is_free * unforeseen, check_finite=False)
        ), straight @ self.descent

    def _moved(self, step: Real) -> Terms:
        terms = self.terms
        parts = step[len(terms) :].reshape(-1, *terms.vectors.shape)
        positions = np.clip(terms.positions + step[: len(terms)], *self.bounds)
        vectors = terms.vectors + (parts[0] + 1j * parts[1] if self.is_complex else parts[0])
        return self.problem.paired(replace(terms, positions=positions, vectors=vectors))

    def _descent(self, residuals: Complex) -> Real:
        count, pulls = len(self.terms), self.problem.pulls(self.shapes, residuals)
        of_positions = np.sum(pulls[:count].conj() * self.matrices, axis=(1, 2)).real
        of_vectors = 2 * (pulls[count:] @ self.terms.vectors[..., None]).ravel()
        return np.concatenate([of_positions, of_vectors.real, *([of_vectors.imag] if self.is_complex else [])])

    def _restraint(self, residuals: Complex) -> Real:
        """The size (parameter, parameter) of the curvature that Gauss and Newton's equations leave out.

        It is all the curvature that a weak term has. Without it such a term leaps, and the damping stops all others.
        """
        count, pulls = len(self.terms), self.problem.pulls(self.shapes, residuals)
        values, vectors = np.linalg.eigh(pulls if self.is_complex else pulls.real)
        of_positions = np.diag(np.abs(values[:count]).max(axis=1) * self.terms.weights)
        blocks = block_diag(*from_spectrum(2 * np.abs(values[count:]), vectors[count:]))
        of_vectors = np.block([[blocks.real, -blocks.imag], [blocks.imag, blocks.real]]) if self.is_complex else blocks
        return block_diag(of_positions, of_vectors)

    def _overlaps(self) -> Real:
        """Re Σ weights · f* g (n, n, shape, shape) of the slopes and shapes, less what the constant takes up."""
        weights = self.problem.weights.transpose(1, 2, 0)[..., None]
        means = np.sum(weights * self.shapes.real, axis=2, keepdims=True) / np.sum(weights, axis=2, keepdims=True)
        roots = np.sqrt(weights)
        stacked = np.concatenate([roots * (self.shapes.real - means), roots * self.shapes.imag], axis=2)
        return stacked.swapaxes(2, 3) @ stacked

    def _normal_matrix(self) -> Real:
        vectors, overlaps = self.terms.vectors, self._overlaps()
        count, size = vectors.shape
        slopes, shapes = slice(count), slice(count, None)
        positions = np.einsum("abjk,jab,kab->jk", overlaps[..., slopes, slopes], self.matrices.conj(), self.matrices)
        mixed = 2 * np.einsum("abjk,jab,kb->jka", overlaps[..., slopes, shapes], self.matrices, vectors)
        mixed = mixed.reshape(count, -1)
        # Two changes d and e of vectors meet as 2 Re (d† · direct · e + d† · crossed · e*).
        crossed = 2 * np.einsum("abjk,jb,ka->jakb", overlaps[..., shapes, shapes], vectors, vectors)
        direct = np.zeros_like(crossed)
        same = np.arange(size)
        direct[:, same, :, same] = 2 * np.einsum(
            "abjk,jb,kb->ajk", overlaps[..., shapes, shapes], vectors, vectors.conj()
        )
        plus, minus = ((direct + sign * crossed).reshape(count * size, -1) for sign in (1, -1))
        if not self.is_complex:
            return np.vstack([np.hstack([positions, mixed]), np.hstack([mixed.T, plus])])
        return np.block(
            [
                [positions.real, mixed.real, mixed.imag],
                [mixed.real.T, plus.real, -minus.imag],
                [mixed.imag.T, plus.imag, minus.real],
            ]
        )
