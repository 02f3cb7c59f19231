"""The fine-mesh kernel in NumPy: its definition, its test oracle, and the fallback without a compiler."""

from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, expectation_values, in_basis
from mlsmwf_hpc.units import MEV

# Noise in the hoppings opens gaps of up to half of this, and the curvature in those is the noise's.
DEGENERACY_THRESHOLD = 1 * MEV


@dataclass(frozen=True)
class KernelLayout:
    """Which matrices the kernel gets at each k-point: the Hamiltonian, then `scalars`, `vectors` and `transformed`."""

    scalars: int = 0
    """The number of matrices whose expectation values are wanted."""
    vectors: int = 0
    """The number of matrices for the Berry curvature: 0, 3 for the velocity, or 6 for it and the connection."""
    window: tuple[float, float] = (-np.inf, np.inf)
    """Energies in Ha. States below are full and states above empty, so pairs on one side cancel and are skipped."""
    transformed: int = 0
    """The number of matrices that are wanted whole, in the basis of the bands."""
    threshold: float = DEGENERACY_THRESHOLD
    """The mutual curvature of two bands fades out below this gap, in Ha. See `distinctness`."""


class Eigensystem(NamedTuple):
    """The bands at some k-points, and the values of operators in them, each in the unit of its operator."""

    energies: Real
    """The eigenvalues (k, band) in Ha, ascending."""
    expectations: Real
    """The expectation values (k, operator, band) of the scalar operators."""
    curvatures: Real
    """The interband part of the Berry curvature (k, 3, band) in bohr², or (k, 0, band) without a velocity."""
    elements: Complex
    """The matrices (k, matrix, band, band) of the transformed operators. A vector operator has three in a row."""


def pack(matrices: Complex) -> Complex:
    """The upper triangles (..., n(n + 1)/2) of Hermitian matrices (..., n, n), row by row."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return np.ascontiguousarray(matrices[..., rows, columns], dtype=complex)


def matrix_size(packed: Complex) -> int:
    """The size n of the matrices whose packed upper triangles (..., n(n + 1)/2) these are."""
    return isqrt(2 * packed.shape[-1])


def unpack(packed: Complex) -> Complex:
    """The Hermitian matrices (..., n, n) whose packed upper triangles (..., n(n + 1)/2) these are."""
    size = matrix_size(packed)
    rows, columns = np.triu_indices(size)
    matrices = np.empty((*packed.shape[:-1], size, size), dtype=complex)
    matrices[..., columns, rows] = packed.conj()
    matrices[..., rows, columns] = packed
    return matrices


def distinctness(gaps: Real, threshold: float) -> Real:
    """How far two bands count as distinct: a smooth step from 0, at half the threshold, to 1 at the threshold.

    The gaps between them, of any shape, and the threshold are in Ha.
    """
    rise = np.clip(2 * gaps / threshold - 1, 0, 1)
    return rise**2 * (3 - 2 * rise)


def inverse_gaps(energies: Real, window: tuple[float, float], threshold: float) -> Real:
    """1 / (E_m − E_n) as (k, n, m) in 1/Ha, for energies (k, band) in Ha.

    It is zero unless m is the higher band, and zero if both lie on one side of the window, where occupations are equal.

    It goes smoothly to zero as the bands meet, so that nothing depends on how noise mixes two degenerate states.
    """
    low, high = energies[:, :, None], energies[:, None, :]
    counts = (high >= window[0]) & (low <= window[1])
    return counts * distinctness(high - low, threshold) / np.maximum(high - low, threshold / 2)


def solve(packed: Complex, layout: KernelLayout) -> Eigensystem:
    """Diagonalise the Hamiltonian at each k-point, and evaluate the other matrices in its eigenstates.

    `packed` (k, operator, triangle) holds the upper triangles of the matrices, in the order that the layout gives.
    """
    matrices = unpack(packed)
    energies, states = np.linalg.eigh(matrices[:, 0])
    expectations = expectation_values(matrices[:, 1 : 1 + layout.scalars], states[:, None])
    vectors, whole = np.split(in_basis(matrices[:, 1 + layout.scalars :], states[:, None]), [layout.vectors], axis=1)
    if not layout.vectors:
        return Eigensystem(energies, expectations, expectations[:, :0], whole)

    # Wang, Yates, Souza and Vanderbilt, Phys. Rev. B 74, 195118 (2006), call this D.
    mixing = vectors[:, :3] * inverse_gaps(energies, layout.window, layout.threshold)[:, None]
    pairs = -np.cross(mixing, mixing.conj(), axis=1).imag
    if layout.vectors == 6:
        pairs -= 2 * np.cross(mixing, vectors[:, 3:].conj(), axis=1).real
    return Eigensystem(energies, expectations, pairs.sum(axis=3) - pairs.sum(axis=2), whole)
