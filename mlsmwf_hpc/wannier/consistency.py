"""Measures of whether matrices between Bloch states, which come in separate files, belong to the same states.

A second diagonalisation gives the same energies, but other phases and other mixtures of degenerate states.
"""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger, point_text
from mlsmwf_hpc.crystal.stencil import Stencil

# A singular value below this share of the largest projection counts as zero. Files have six digits or more.
DEPENDENT = 1e-5
# Projections need not be normalised, but below this they are rounding.
SMALLEST_PROJECTION = 1e-7
SAMPLE_SIZE = 256
# Symmetry or topology can make projections vanish at some k-points, but not at so many.
MOST_EMPTY_POINTS = 0.25


def spin_mismatch(stencil: Stencil, overlaps: Complex, pauli: Complex) -> float:
    """From 0 to about 1: how far σ (k, 3, N, N) fails to commute with the overlaps (k, b, N, N).

    Spin commutes with e^{−ib·r}, so σ_k M − M σ_k+b comes from the bands that the files lack. The Cauchy-Schwarz
    inequality bounds each element by what σ and M take out of the two states. Only the excess counts. It is zero for
    any set of exact states, and about the off-diagonal share of σ where the phases are unrelated.
    """

    def lost(matrices: Complex, axis: int) -> Real:
        return np.sqrt(np.maximum(1 - np.sum(np.abs(matrices) ** 2, axis=axis, keepdims=True), 0))

    excess = total = 0.0
    neighbours = stencil.neighbours()
    for k in _sample(len(overlaps)):
        here, there, between = pauli[k], pauli[neighbours[k]], overlaps[k, :, None]
        left, right = here @ between, between @ there
        bound = lost(here, -1) * lost(between, -2) + lost(between, -1) * lost(there, -2)
        excess += np.sum(np.maximum(np.abs(left - right) - bound, 0) ** 2)
        total += np.sum(np.abs(left) ** 2 + np.abs(right) ** 2)
    return float(excess / total) if total else 0.0


def projection_coherence(stencil: Stencil, overlaps: Complex, projections: Complex) -> float:
    """From 0 to 1: how much of A_k† M A_k+b survives the mean over k, for projections A (k, N, W).

    It is near one for localised trial orbitals, and near 1/√k where the phases of A are unrelated to those of M.
    """
    neighbours = stencil.neighbours()
    diagonals = np.array(
        [
            np.einsum("bnm,bmn->bn", dagger(projections[k]) @ overlaps[k], projections[neighbours[k]])
            for k in _sample(len(overlaps))
        ]
    )
    return float(np.abs(diagonals.sum(axis=0)).sum() / max(np.abs(diagonals).sum(), 1e-300))


def projection_ranks(projections: Complex) -> Integer:
    """The number (k,) of independent projections (k, N, W)."""
    values = np.linalg.svd(projections, compute_uv=False)
    return np.sum(values > max(DEPENDENT * np.abs(projections).max(), SMALLEST_PROJECTION), axis=1)


def projection_fault(projections: Complex, points: Real) -> str | None:
    """Why the projections (k, N, W) at fractional points (k, 3) can give no Wannier functions, if they cannot."""
    ranks, functions = projection_ranks(projections), projections.shape[-1]
    if np.mean(ranks == 0) > MOST_EMPTY_POINTS:
        first = point_text(points[np.argmin(ranks)])
        return f"all projections are zero at {np.sum(ranks == 0)} of {len(ranks)} k-points, such as {first}"
    if ranks.max() == functions:
        return None
    if len(empty := np.flatnonzero(~projections.any(axis=(0, 1)))):
        return f"projection {empty[0] + 1} is zero at every k-point"
    return f"at no k-point are more than {ranks.max()} of the {functions} projections independent"


def has_kramers_pairs(energies: Real, tolerance: float) -> bool:
    """Whether all levels (k, N), of which there are at least two pairs, are doubly degenerate."""
    ordered = np.sort(energies, axis=1)
    count = ordered.shape[1]
    return count >= 4 and count % 2 == 0 and bool(np.all(ordered[:, 1::2] - ordered[:, ::2] < tolerance))


def _sample(count: int) -> Integer:
    """A fixed choice of k-points, without a stride that a mesh could share."""
    return np.random.default_rng(0).permutation(count)[:SAMPLE_SIZE]
