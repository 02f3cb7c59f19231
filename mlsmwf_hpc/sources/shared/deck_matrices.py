"""Checks of the matrices that a deck gives between a model's orbitals."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, dagger
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.matrices import Matrix

# A matrix that was typed with six decimals is Hermitian to this fraction of its largest element.
TYPED = 1e-5


def sized(deck: Deck, key: str, matrix: Matrix, size: int, has_pairs: bool = False) -> Complex:
    """A key's matrix as an array (size, size). With pairs of spins, one of half the size holds for both."""
    if has_pairs and matrix.size == size // 2:
        return np.kron(matrix.array(size // 2), np.eye(2))
    if matrix.size not in (None, size):
        sizes = f"{size}" + f" or, for both spins alike, {size // 2}" * has_pairs
        raise deck.error(key, f"this has size {matrix.size}. Give one number, or a list or matrix of size {sizes}.")
    return matrix.array(size)


def require_hermitian(deck: Deck, key: str, matrix: Complex) -> None:
    """Refuse a key's matrix (N, N) unless it is Hermitian to the digits that people type."""
    if np.abs(matrix - dagger(matrix)).max() > TYPED * np.abs(matrix).max():
        raise deck.error(key, "this must be Hermitian, with a real diagonal.")
