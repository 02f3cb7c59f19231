"""The fine-mesh kernel in NumPy: its definition, its test oracle, and the fallback without a compiler."""

from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, expectation_values, in_basis
from mlsmwf_hpc.units import MEV

# Noise in the hoppings opens gaps of up to half of this, and the curvature in those is the noise's.
DEGENERATE = 1 * MEV


@dataclass(frozen=True)
class Layout:
    """The matrices at a point: the Hamiltonian, and then so many operators of each kind."""

    scalars: int = 0
    vectors: int = 0
    """0, 3 for the velocity, or 6 for the velocity and the connection."""
    window: tuple[float, float] = (-np.inf, np.inf)
    """Every state below it is full and every state above it empty, so pairs of those cancel and are skipped."""
    transformed: int = 0
    threshold: float = DEGENERATE
    """The mutual curvature of two bands fades out below this gap, in Ha. See `distinctness`."""


class Eigensystem(NamedTuple):
    energies: Real
    """(k, band), ascending."""
    expectations: Real
    """(k, scalar operator, band)."""
    curvatures: Real
    """The interband part of the Berry curvature (k, 3, band) in bohr², or (k, 0, band) without a velocity."""
    elements: Complex
    """(k, transformed operator, band, band)."""


def pack(matrices: Complex) -> Complex:
    """The upper triangles (..., n(n + 1)/2), row by row, of (..., n, n)."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return np.ascontiguousarray(matrices[..., rows, columns], dtype=complex)


def matrix_size(packed: Complex) -> int:
    return isqrt(2 * packed.shape[-1])


def unpack(packed: Complex) -> Complex:
    size = matrix_size(packed)
    rows, columns = np.triu_indices(size)
    matrices = np.empty((*packed.shape[:-1], size, size), dtype=complex)
    matrices[..., columns, rows] = packed.conj()
    matrices[..., rows, columns] = packed
    return matrices


def distinctness(gaps: Real, threshold: float) -> Real:
    """A smooth step from 0, for gaps of up to half the threshold, to 1 for those above the threshold."""
    rise = np.clip(2 * gaps / threshold - 1, 0, 1)
    return rise**2 * (3 - 2 * rise)


def inverse_gaps(energies: Real, window: tuple[float, float], threshold: float) -> Real:
    """1 / (E_m − E_n) as (k, n, m) where m is the higher band and the occupations can differ, and else zero.

    It goes smoothly to zero as the bands meet, so that nothing depends on how noise mixes two degenerate states.
    """
    low, high = energies[:, :, None], energies[:, None, :]
    counts = (high >= window[0]) & (low <= window[1])
    return counts * distinctness(high - low, threshold) / np.maximum(high - low, threshold / 2)


def solve(packed: Complex, layout: Layout) -> Eigensystem:
    """Diagonalise at each point of (k, operator, triangle)."""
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
