"""Array types, and matrix operations over any number of leading axes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[Any]  # Real arrays are welcome wherever complex ones are.
Integer = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Window = tuple[float, float]
"""A range of energies, from the lower to the upper end."""

EVERYTHING: Window = (-np.inf, np.inf)


def dagger(matrices: Complex) -> Complex:
    """The Hermitian conjugate of (..., m, n)."""
    return matrices.conj().swapaxes(-1, -2)


def hermitian_part(matrices: Complex) -> Complex:
    """(A + A†) / 2 of (..., n, n)."""
    return (matrices + dagger(matrices)) / 2


def from_spectrum(values: Real, vectors: Complex) -> Complex:
    """V · diag(values) · V† for values (..., n) and column vectors (..., m, n)."""
    return (vectors * values[..., None, :]) @ dagger(vectors)


def in_basis(operator: Complex, vectors: Complex) -> Complex:
    """V† · O · V for an operator (..., m, m) and column vectors (..., m, n)."""
    return dagger(vectors) @ operator @ vectors


def expectation_values(operator: Complex, vectors: Complex) -> Real:
    """The diagonal (..., n) of V† · O · V for a Hermitian operator."""
    return np.sum(vectors.conj() * (operator @ vectors), axis=-2).real


def nearest_isometry(matrices: Complex) -> Complex:
    """Löwdin's orthonormalisation of the columns of (..., m, n)."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def point_text(point: Real) -> str:
    """Three coordinates, for a message."""
    return "({:.4g}, {:.4g}, {:.4g})".format(*point)


def within(energies: Real, window: Window) -> Mask:
    """Whether each energy lies in the window, ends included."""
    return (energies >= window[0]) & (energies <= window[1])
