"""Array types, and matrix operations over any number of leading axes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[Any]  # Real arrays are welcome wherever complex ones are.
Integer = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Window = tuple[float, float]
"""A range of energies in Ha, from the lower to the upper end."""

EVERYTHING: Window = (-np.inf, np.inf)


def dagger(matrices: Complex) -> Complex:
    """The Hermitian conjugates (..., n, m) of matrices (..., m, n)."""
    return matrices.conj().swapaxes(-1, -2)


def hermitian_part(matrices: Complex) -> Complex:
    """The Hermitian part (A + A†) / 2 of square matrices (..., n, n)."""
    return (matrices + dagger(matrices)) / 2


def from_spectrum(values: Real, vectors: Complex) -> Complex:
    """The matrices V · diag(values) · V† (..., m, m), for values (..., n) and column vectors V (..., m, n)."""
    return (vectors * values[..., None, :]) @ dagger(vectors)


def in_basis(operator: Complex, vectors: Complex) -> Complex:
    """The matrix V† · O · V (..., n, n) of an operator O (..., m, m) between column vectors V (..., m, n)."""
    return dagger(vectors) @ operator @ vectors


def expectation_values(operator: Complex, vectors: Complex) -> Real:
    """⟨v|O|v⟩ (..., n) of a Hermitian operator O (..., m, m) for each of the column vectors (..., m, n)."""
    return np.sum(vectors.conj() * (operator @ vectors), axis=-2).real


def nearest_isometry(matrices: Complex) -> Complex:
    """The orthonormal columns (..., m, n) that are closest to the given ones: Löwdin's orthonormalisation."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def point_text(point: Real) -> str:
    """A point (3,) as text for a message, such as "(0.5, 0, 0.25)"."""
    return "({:.4g}, {:.4g}, {:.4g})".format(*point)


def within(energies: Real, window: Window) -> Mask:
    """Whether each of the energies (...) lies in the window, ends included."""
    return (energies >= window[0]) & (energies <= window[1])


def unit_vector(direction: ArrayLike) -> Real:
    """The vector of length one along a direction (3,)."""
    return np.array(direction) / np.linalg.norm(np.array(direction))


def direction_text(axis: Real) -> str:
    """A direction (3,) for a message, without its rounding errors."""
    return point_text(np.round(axis, 12) + 0.0)
