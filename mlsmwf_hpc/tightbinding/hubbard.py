"""The self-energy moments of U n↑ n↓ on every orbital, with hoppings T that may depend on spin.

With ξ = n c, the part of the equation of motion that U adds, and ñ = ⟨{ξ, c†}⟩ = tr ρ − ρ on each orbital,

    Σ0 = U ñ        Σ1 = U² ñ (1 − ñ)        Σ2 = U³ ñ (1 − ñ)² + U F U        F = ⟨{[ξ, H_T], ξ†}⟩ − ñ T ñ

All of this is exact. Blocks are 2×2 in spin, and ρ_ab = ⟨c†_b c_a⟩. docs/method/hubbard.md has F in full.
"""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger


def spin_blocks(matrices: Complex) -> Complex:
    """Matrices (..., 2n, 2n) whose spin runs fastest, as 2×2 blocks (..., n, n, 2, 2) between the orbitals."""
    *leading, size, _ = matrices.shape
    return matrices.reshape(*leading, size // 2, 2, size // 2, 2).swapaxes(-3, -2)


def from_spin_blocks(blocks: Complex) -> Complex:
    """The matrices (..., 2n, 2n), with spin running fastest, of 2×2 blocks (..., n, n, 2, 2) between orbitals."""
    *leading, count, _, _, _ = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*leading, 2 * count, 2 * count)


def on_site(matrix: Complex) -> Complex:
    """The 2×2 spin blocks (n, 2, 2) on the diagonal of a matrix (2n, 2n) whose spin runs fastest."""
    return np.einsum("iiab->iab", spin_blocks(matrix))


def opposite(blocks: Complex) -> Complex:
    """X̃ = tr X − X for spin blocks X (..., 2, 2). On the diagonal, each spin gets the element of the other."""
    return _trace(blocks) * np.eye(2) - blocks


def local_correlator(levels: Complex, density: Complex, bond: Complex, assisted_bond: Complex) -> Complex:
    """The correlator F (n, 2, 2) of Σ2 on each orbital, in Ha.

    All arguments are (n, 2, 2). `levels` is the on-site T in Ha, and `density` is ρ. With d = Σ T c over all other
    orbitals, `bond` is ⟨d†_β c_α⟩ and `assisted_bond` is ⟨d†_β ξ_α⟩, both in Ha.
    """
    other = opposite(density)
    shift = levels @ other - other @ levels @ other + opposite(2 * assisted_bond - bond)
    return (shift + dagger(shift)) / 2


def factorised_correlator(hopping: Complex, density: Complex) -> Complex:
    """The correlator F (..., 2, 2) of Σ2 between two orbitals, in Ha, by Wick's theorem.

    It takes the hopping T in Ha and the density matrix ρ between them, each (..., 2, 2).
    """
    back = dagger(density)
    charge_and_spin = (
        density @ back @ hopping
        + hopping @ back @ density
        - hopping * _trace(density @ back)
        - density * _trace(hopping @ back)
    )
    pairs = density[..., :1, :1] * density[..., 1:, 1:] - density[..., :1, 1:] * density[..., 1:, :1]
    return charge_and_spin - pairs * opposite(dagger(hopping))


def _trace(blocks: Complex) -> Real:
    return blocks[..., :1, :1] + blocks[..., 1:, 1:]
