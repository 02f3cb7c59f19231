"""The lowest eigenstates of a Hermitian operator, by Rayleigh-Ritz steps and corrections in single precision.

Each round solves (H − ε) t = −(H − ε) x roughly for every unfinished state x, outside the span of all states, as in
the Jacobi-Davidson method. A small correction t needs few digits, so nearly all the work is in single precision. The
states x + t replace the old ones, and no matrix is larger than their number.

SciPy's LOBPCG has one tolerance for all states and one preconditioner for all, and plane waves need both by state.
Vectors are rows, real or complex.
"""

from collections.abc import Callable
from functools import partial
from math import ceil

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger, hermitian_part, in_basis
from mlsmwf_hpc.errors import NotConvergedError

Operator = Callable[[Complex], Complex]

MAX_ROUNDS = 60
# States corrected at once: enough for fast matrix products, and few enough for the cache.
GROUP_SIZE = 48
# Later rounds may take more steps: what is left by then is close to states outside the block, and slow.
FIRST_STEPS, MORE_STEPS_PER_ROUND = 5, 2
# A state that needs more rounds than these is too close to others for the rough operator, or for single precision.
ROUGH_ROUNDS, SINGLE_ROUNDS = 4, 6
LEAST_ROUGH_GAP = 0.05  # Ha
REDUCTION_PER_ROUND = 0.01
# Corrections aim below the tolerance, as the next Rayleigh-Ritz step mixes the residuals.
SHARE_OF_TOLERANCE = 0.6
LONGEST_STEP = 0.5
# An image is made anew in double precision once rounding may exceed this share of the residual that is aimed at.
ROUNDING_SHARE = 0.5


def lowest_states(
    apply: Operator,
    apply_roughly: Operator,
    preconditioner: Callable[[Real, Complex], Real],
    guess: Complex,
    count: int,
    tolerances: Callable[[Real], Real],
    rounding: float,
) -> tuple[Real, Complex]:
    """The lowest eigenvalues (count,) and eigenvectors (count, n) of the operator that `apply` applies to rows.

    `apply` works in the precision of its argument. In single precision, the image of a unit vector is off by up to
    `rounding`. `guess` has at least `count` nearly orthonormal rows, and its precision is that of their first images.
    `apply_roughly` is any cheaper Hermitian likeness in single precision. It sets the speed, and not the result.

    `preconditioner(energies, vectors)` returns a positive diagonal (state, n) that resembles 1/(H − ε) for each
    state. `tolerances(energies)` gives the residual norm at which each state is done.
    """
    states, is_rough = _States(apply, guess, rounding), True
    for rounds_done in range(MAX_ROUNDS):
        if rounds_done == SINGLE_ROUNDS:
            # The rounding in other states' images leaves residuals inside the block, which no correction removes.
            states = _States(apply, states.vectors, rounding=0.0)
        energies = states.diagonalise(count)
        norms, limits = states.residual_norms(energies), tolerances(energies)
        active = np.flatnonzero(norms + states.errors > limits)
        if not len(active):
            return energies, states.vectors
        block = states.vectors.astype(states.single if rounds_done < SINGLE_ROUNDS else states.double)
        outside, aims = _complement_of(block), np.maximum(REDUCTION_PER_ROUND * norms, SHARE_OF_TOLERANCE * limits)
        for group in np.array_split(active, ceil(len(active) / GROUP_SIZE)):
            # Residuals of norm one keep all numbers well within the range of single precision.
            scales = norms[group]
            corrections_by = partial(
                _corrections,
                outside=outside,
                energies=energies[group],
                residuals=_scaled(1 / scales, states.residuals(group, energies)).astype(block.dtype),
                diagonals=preconditioner(energies[group], block[group]),
                goals=aims[group] / scales,
                longest=LONGEST_STEP / scales,
                steps=FIRST_STEPS + MORE_STEPS_PER_ROUND * rounds_done,
            )
            if is_rough := is_rough and rounds_done < ROUGH_ROUNDS:
                corrections = corrections_by(apply_roughly)
                # A correction is its residual over a gap, and across a narrow one the rough operator misleads.
                is_rough = bool(_norms(corrections).max() < 1 / LEAST_ROUGH_GAP)
            if not is_rough:
                corrections = corrections_by(apply)
            states.add(group, scales, corrections, allowed_errors=ROUNDING_SHARE * aims[group])
    raise NotConvergedError(f"The plane-wave eigensolver did not converge in {MAX_ROUNDS} rounds.")


class _States:
    """Vectors and their images under the operator in double precision, with the rounding error of each image."""

    def __init__(self, apply: Operator, guess: Complex, rounding: float) -> None:
        self._apply, self._rounding = apply, rounding
        self.single = np.dtype(np.complex64 if np.iscomplexobj(guess) else np.float32)
        self.double = np.result_type(guess, np.float64)
        self.vectors = guess.astype(self.double)
        self._images = apply(guess).astype(self.double, copy=False)
        self.errors: Real = np.full(len(guess), 0.0 if guess.dtype == self.double else rounding)

    def diagonalise(self, count: int) -> Real:
        """Replace the vectors by the `count` lowest eigenvectors within their span, and return the eigenvalues."""
        bras = self.vectors.conj()
        orthonormal = dagger(np.linalg.inv(np.linalg.cholesky(bras @ self.vectors.T)))
        matrix = bras @ self._images.T
        from_better_image = np.where(self.errors <= self.errors[:, None], matrix, dagger(matrix))
        energies, columns = np.linalg.eigh(in_basis(hermitian_part(from_better_image), orthonormal))
        mixtures = (orthonormal @ columns[:, :count]).T
        self.vectors = mixtures @ self.vectors
        self._images = mixtures @ self._images
        self.errors = np.sqrt(np.abs(mixtures) ** 2 @ self.errors**2)
        return energies[:count]

    def residuals(self, group: Integer, energies: Real) -> Complex:
        """(H − ε) x (state, n) of a group of the vectors, given the energies of all."""
        return self._images[group] - _scaled(energies[group], self.vectors[group])

    def residual_norms(self, energies: Real) -> Real:
        """|(H − ε) x| (state,), row by row, so that no further block is held."""
        triples = zip(self._images, energies, self.vectors, strict=True)
        return np.array([np.linalg.norm(image - energy * vector) for image, energy, vector in triples])

    def add(self, group: Integer, scales: Real, corrections: Complex, allowed_errors: Real) -> None:
        """Add multiples of corrections to a group of vectors. Their images follow, or are made anew if too far off."""
        self.vectors[group] += scales[:, None] * corrections
        self.errors[group] += self._rounding * scales * _norms(corrections)
        is_stale = self.errors[group] > allowed_errors
        if len(stale := group[is_stale]):
            self._images[stale], self.errors[stale] = self._apply(self.vectors[stale]), 0
        if len(sound := group[~is_stale]):
            self._images[sound] += scales[~is_stale, None] * self._apply(corrections[~is_stale])


def _corrections(
    apply: Operator,
    outside: Operator,
    energies: Real,
    residuals: Complex,
    diagonals: Real,
    *,
    goals: Real,
    longest: Real,
    steps: int,
) -> Complex:
    """The solutions t of (H − ε) t = −residual outside the block, by conjugate gradients.

    A state is done when its residual norm falls to its goal, or when a step would exceed its `longest`. That happens
    along a lower state that the block still lacks, where the curvature is negative, and so brings that state in.
    """
    corrections, directions = np.zeros_like(residuals), np.zeros_like(residuals)
    active: Integer = np.arange(len(residuals))
    last_slopes: Real = np.ones(len(residuals))
    for _ in range(steps):
        gradients = outside(diagonals * residuals)
        slopes = _products(residuals, gradients)
        directions = _scaled(slopes / last_slopes, directions) - gradients
        shifted = apply(directions) - _scaled(energies[active], directions)
        curvatures, least = _products(directions, shifted), slopes * _norms(directions) / longest[active]
        lengths = slopes / np.maximum(curvatures, least)
        corrections[active] += _scaled(lengths, directions)
        residuals = outside(residuals + _scaled(lengths, shifted))
        going = (_norms(residuals) > goals[active]) & (curvatures > least)
        if not going.any():
            break
        active, last_slopes = active[going], slopes[going]
        residuals, directions, diagonals = residuals[going], directions[going], diagonals[going]
    return corrections


def _complement_of(block: Complex) -> Operator:
    """The function that takes from rows, in place, their parts in the span of an orthonormal block."""
    bras = block.conj().T

    def outside(rows: Complex) -> Complex:
        rows -= (rows @ bras) @ block
        return rows

    return outside


def _parts(rows: Complex) -> Real:
    """The rows as real numbers, without a copy. NumPy is slower where real and complex operands meet."""
    return rows.view(rows.real.dtype)


def _scaled(factors: Real, rows: Complex) -> Complex:
    return (factors.astype(rows.real.dtype)[:, None] * _parts(rows)).view(rows.dtype)


def _products(left: Complex, right: Complex) -> Real:
    """Re ⟨left|right⟩ (row,) of each pair of rows."""
    return np.vecdot(_parts(left), _parts(right)).astype(float)


def _norms(rows: Complex) -> Real:
    return np.sqrt(_products(rows, rows))
