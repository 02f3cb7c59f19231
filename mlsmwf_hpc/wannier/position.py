"""The position operator between Wannier functions, from their overlaps (k, b, W, W), in two forms."""

from collections.abc import Callable

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger, hermitian_part
from mlsmwf_hpc.crystal.stencil import Stencil

ToRealSpace = Callable[[Complex], Complex]


def midpoint_position(
    stencil: Stencil, overlaps: Complex, transform: ToRealSpace, cells: Real, centres: Real
) -> Complex:
    """r − τ (R, 3, W, W) by differences about the midpoint of each pair of functions, so that the origin drops out.

    The overlaps give ⟨0m|e^{−ib·r}|Rn⟩, and r − r̄ ≈ Σ_b w_b b sin(b·(r − r̄)) near the midpoint r̄.
    `cells` are Cartesian, sorted and symmetric, so that reversing them takes R to −R.
    """
    position = np.zeros((len(cells), 3, len(centres), len(centres)), dtype=complex)
    for b, (vector, weight) in enumerate(zip(stencil.vectors, stencil.weights, strict=True)):
        at_centres = np.exp(0.5j * centres @ vector)
        phases = np.exp(-0.5j * cells @ vector)[:, None, None] * np.outer(at_centres, at_centres)
        forward = 1j * weight * phases * transform(overlaps[:, b])
        position += vector[:, None, None] * (forward + dagger(forward[::-1]))[:, None] / 2
    diagonal = np.arange(len(centres))
    position[len(position) // 2, :, diagonal, diagonal] = 0  # The centres are the better estimate of ⟨r⟩.
    return position


def postw90_position(
    stencil: Stencil, overlaps: Complex, transform: ToRealSpace, centres: Real, logarithmic_diagonal: bool
) -> Complex:
    """r − τ (R, 3, W, W) in bohr as postw90 has it, from A = i Σ_b w_b b M, which depends on the origin.

    The logarithm on the diagonal is its `transl_inv`.
    """
    diagonal = np.arange(len(centres))
    connection = np.zeros((len(overlaps), 3, len(centres), len(centres)), dtype=complex)
    for b, ahead in enumerate(stencil.neighbours().T):
        slope = hermitian_part(1j * overlaps[:, b])
        if logarithmic_diagonal:
            # On the branch of each centre. postw90 takes the principal one, which fails far from the origin.
            turns = centres @ stencil.vectors[b]
            slope[:, diagonal, diagonal] = turns - np.angle(overlaps[:, b, diagonal, diagonal] * np.exp(1j * turns))
        # The opposite vector gives the same, at the other end.
        term = stencil.weights[b] / 2 * stencil.vectors[b][:, None, None] * slope[:, None]
        connection += term
        connection[ahead] += term
    position = np.stack([transform(connection[:, x]) for x in range(3)], axis=1)
    position[len(position) // 2, :, diagonal, diagonal] -= centres
    return position


def origin_error(stencil: Stencil, position: Complex, centres: Real, logarithmic_diagonal: bool) -> float:
    """How far, in bohr, postw90's r − τ (R, 3, W, W) is from that of the crystal moved to the origin, roughly.

    Moving it by t multiplies the part of r along each b by cos(b·t). The logarithm spares the diagonal.
    """
    middle, vectors = centres.mean(axis=0), stencil.vectors
    losses = stencil.weights * (1 - np.cos(vectors @ middle))
    distortion = np.einsum("b,bx,by->xy", losses, vectors, vectors)
    between = position[len(position) // 2] * (1 - np.eye(len(centres)))
    errors = np.linalg.norm(distortion @ between.reshape(3, -1), axis=0)
    if not logarithmic_diagonal:
        errors = np.append(errors, np.linalg.norm((centres - middle) @ distortion, axis=1))
    return float(errors.max())
