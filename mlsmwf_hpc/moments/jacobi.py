"""The block Hamiltonian of the moments: a block Jacobi matrix, by the Lanczos recursion on matrix polynomials.

    H = [[M1, B1,  0], [B1, A1, B2], [0, B2, A2]]      for P = 3

Every B is the Hermitian root of its variance. That keeps all components in the physical basis, and smooth in k.
"""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Mask, Real, dagger, from_spectrum, hermitian_part, in_basis
from mlsmwf_hpc.moments.series import DOUBLE_PRECISION, SpectralMoments, frobenius_norm

# Directions that the moments leave uncoupled have no weight. They are put this far above the energy zero:
# clear of the bands that matter, and near enough that a trace of them in a Wannier function does no harm.
UNCOUPLED_ENERGY = 1.0  # Ha

Polynomial = list[Complex]
"""Σ_i x^i C_i, as its coefficients (..., N, N)."""


class NoSpectrum(Exception):
    """No positive spectral function has the given moments.

    `order` is that of the moment at fault, and `index` is its place on the leading axes, such as its k-point.
    """

    def __init__(self, order: int, faulty: Mask, cause: str) -> None:
        super().__init__(cause)
        self.order = order
        self.index = np.unravel_index(faulty.argmax(), faulty.shape)


def block_hamiltonian(moments: SpectralMoments) -> Complex:
    """The Hermitian matrix (..., P·N, P·N), in Ha, whose eigenvalues are the poles that have these moments.

    Measured from the energy zero, its I-th power has M_I as its first block. Raises `NoSpectrum` if there is none.
    """
    return _recursion(moments)[0]


def hidden_coupling(moments: SpectralMoments) -> float:
    """The strongest coupling to a pole, in Ha, that `block_hamiltonian` may drop as within the moments' errors."""
    return _recursion(moments)[1]


def _recursion(moments: SpectralMoments) -> tuple[Complex, float]:
    """The block Hamiltonian, and the strongest coupling that the errors may hide."""
    *leading, count, _ = moments.first.shape
    poles = len(moments.self_energy) // 2 + 1
    blocks = np.zeros((*leading, poles, count, poles, count), dtype=complex)
    blocks[..., 0, :, 0, :] = moments.shifted_first
    # The recursion runs along the eigenvectors of each variance, so that a weak direction cannot drown the others.
    frame = np.broadcast_to(np.eye(count), moments.first.shape)
    residual: Polynomial = [frame]
    current: Polynomial = []
    is_singular, hidden = False, 0.0
    for step in range(1, poles):
        roots, vectors, noise = _roots_of_variance(moments, residual, order=2 * step)
        normalised = vectors / np.where(roots > 0, roots, np.inf)[..., None, :]
        previous, current = current, [coefficient @ normalised for coefficient in residual]
        diagonal = hermitian_part(_expectation(moments.self_energy[1:], current))
        residual = [0 * frame, *current]
        for lower, factor in ((current, diagonal), (previous, vectors * roots[..., None, :])):
            for power, coefficient in enumerate(lower):
                residual[power] = residual[power] - coefficient @ factor

        frame = frame @ vectors
        parked = from_spectrum(UNCOUPLED_ENERGY * (roots == 0), frame)
        blocks[..., step, :, step, :] = in_basis(diagonal, dagger(frame)) + parked
        blocks[..., step - 1, :, step, :] = blocks[..., step, :, step - 1, :] = from_spectrum(roots, frame)
        is_singular |= not roots.all()
        hidden = max(hidden, float(np.sqrt(noise[roots == 0].max(initial=0))))
    matrix = blocks.reshape(*leading, poles * count, poles * count)
    if is_singular:
        _require_nothing_dropped(moments, matrix)
    return matrix + moments.energy_zero * np.eye(poles * count), hidden


def _expectation(terms: tuple[Complex, ...], polynomial: Polynomial) -> Complex:
    """∫ p(x)† dμ(x) p(x), where `terms` are the moments of μ."""
    images = [sum(terms[i + j] @ right for j, right in enumerate(polynomial)) for i in range(len(polynomial))]
    return np.sum([dagger(left) @ image for left, image in zip(polynomial, images, strict=True)], axis=0)


def _roots_of_variance(moments: SpectralMoments, residual: Polynomial, order: int) -> tuple[Real, Complex, Real]:
    """Diagonalise the variance ∫ p† dμ p of the Lanczos residual p.

    Returns the roots (..., N) of the eigenvalues, zero for those within their error, the eigenvectors, and the errors.
    """
    values, vectors = np.linalg.eigh(_expectation(moments.self_energy, residual))
    lengths = [np.linalg.norm(coefficient @ vectors, axis=-2) for coefficient in residual]
    noise = DOUBLE_PRECISION * len(residual) * frobenius_norm(values[..., None])[..., None]
    for i, j in np.ndindex(len(residual), len(residual)):
        noise = noise + moments.errors[i + j][..., None] * lengths[i] * lengths[j]
    if (negative := np.any(values < -noise, axis=-1)).any():
        raise NoSpectrum(order, negative, "is too small for the lower ones, so that a variance is negative")
    return np.sqrt(np.where(values > noise, values, 0.0)), vectors, noise


def _require_nothing_dropped(moments: SpectralMoments, matrix: Complex) -> None:
    """Where a variance vanishes the spectrum has ended, and the higher moments must agree with that."""
    count = moments.first.shape[-1]
    coupling, auxiliary = matrix[..., count:, :count], matrix[..., count:, count:]
    strength = frobenius_norm(moments.self_energy[0])
    width = np.maximum(frobenius_norm(matrix[..., :count, :count]), np.sqrt(strength))
    moved = coupling
    for power, (term, error) in enumerate(zip(moments.self_energy, moments.errors, strict=True)):
        scale: Real = np.maximum(frobenius_norm(term), strength * width**power)
        # A direction whose variance is within the error may still have cross terms of the size of its root.
        allowed = 100 * error + 10 * np.sqrt(np.maximum(error, DOUBLE_PRECISION * scale) * scale)
        if (misses := frobenius_norm(dagger(coupling) @ moved - term) > allowed).any():
            raise NoSpectrum(power + 2, misses, "has a part in a direction in which a lower variance vanishes")
        moved = auxiliary @ moved
