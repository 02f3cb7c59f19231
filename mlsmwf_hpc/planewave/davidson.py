"""Block Davidson iteration for the lowest eigenstates of a Hermitian operator.

SciPy's LOBPCG has one tolerance for all states and one preconditioner for all, and plane waves need both by state.
Vectors are rows.
"""

from collections.abc import Callable

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.errors import NotConvergedError

MAX_STEPS = 300
BLOCKS_BEFORE_RESTART = 3


def lowest_states(
    apply: Callable[[Complex], Complex],
    precondition: Callable[[Complex, Complex], Complex],
    guess: Complex,
    count: int,
    tolerances: Callable[[Real], Real],
) -> tuple[Real, Complex]:
    """The lowest eigenvalues (count,) and eigenvectors (count, n) of the operator that `apply` applies to rows.

    `guess` has at least `count` rows, which need not be orthogonal.

    `precondition(residuals, vectors)` returns search directions. `tolerances(energies)` gives the residual
    norm at which each state is done.
    """
    space = _SearchSpace(apply, max(BLOCKS_BEFORE_RESTART * count, len(guess) + count), guess.shape[1])
    space.extend(guess)
    everything = np.arange(count)
    active = everything
    for _ in range(MAX_STEPS):
        energies, mixtures = space.lowest(count)
        if space.size + len(active) > space.capacity:
            space.collapse(energies, mixtures)
            mixtures, active = np.eye(count), everything
        while True:
            vectors, residuals = space.vectors_and_residuals(energies[active], mixtures[active])
            unfinished = np.linalg.norm(residuals, axis=1) > tolerances(energies)[active]
            if unfinished.any():
                break
            if len(active) == count:
                return energies, vectors
            active = everything  # A state that was done may have changed places with one that was not.
        active = active[unfinished]
        if space.size + len(active) > space.capacity:
            space.collapse(energies, mixtures)
        space.extend(precondition(residuals[unfinished], vectors[unfinished]))
    raise NotConvergedError(f"The plane-wave eigensolver did not converge in {MAX_STEPS} steps.")


class _SearchSpace:
    """Orthonormal vectors, their images under the operator, and the operator's matrix between them."""

    def __init__(self, apply: Callable[[Complex], Complex], capacity: int, dimension: int) -> None:
        self.capacity = capacity
        self.size = 0
        self._apply = apply
        self._vectors = np.empty((capacity, dimension), dtype=complex)
        self._images = np.empty((capacity, dimension), dtype=complex)
        self._matrix = np.zeros((capacity, capacity), dtype=complex)

    def extend(self, directions: Complex) -> None:
        """Add the parts of the directions (row, n) that the space lacks, and apply the operator to them."""
        old = self.size
        directions = _orthonormal_complement(directions, self._vectors[:old])
        self.size = new = old + len(directions)
        if new > old:
            self._vectors[old:new] = directions
            self._images[old:new] = self._apply(directions)
            self._matrix[old:new, :new] = directions.conj() @ self._images[:new].T

    def lowest(self, count: int) -> tuple[Real, Complex]:
        energies, columns = np.linalg.eigh(self._matrix[: self.size, : self.size], UPLO="L")
        return energies[:count], columns[:, :count].T

    def vectors_and_residuals(self, energies: Real, mixtures: Complex) -> tuple[Complex, Complex]:
        vectors = mixtures @ self._vectors[: self.size]
        return vectors, mixtures @ self._images[: self.size] - energies[:, None] * vectors

    def collapse(self, energies: Real, mixtures: Complex) -> None:
        count = len(energies)
        self._vectors[:count] = mixtures @ self._vectors[: self.size]
        self._images[:count] = mixtures @ self._images[: self.size]
        self._matrix[:count, :count] = np.diag(energies)
        self.size = count


def _orthonormal_complement(directions: Complex, known: Complex) -> Complex:
    """An orthonormal basis of what the directions add to the orthonormal rows `known`."""
    directions = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    while len(directions):
        directions = directions - (directions.conj() @ known.T).conj() @ known
        norms, mixtures = np.linalg.eigh(directions.conj() @ directions.T)
        independent = norms > 1e-12
        directions = (mixtures[:, independent] / np.sqrt(norms[independent])).T @ directions
        # Rounding errors grew by 1/norm, so nearly dependent directions need another pass.
        if np.all(norms[independent] > 1e-3):
            break
    return directions
