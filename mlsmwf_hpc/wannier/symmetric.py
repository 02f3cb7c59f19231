"""Keeping the crystal's symmetry while the spread is minimised.

The symmetric gauge is often a saddle point. Without this, rounding decides whether and where a minimiser leaves it.
"""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, dagger
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.symmetry import Symmetry


@dataclass(frozen=True)
class Representation:
    """Operation g takes function n of the home cell to Σ_m matrices[g, m, n] · function m of cell cells[g, n]."""

    symmetry: Symmetry
    matrices: Complex
    """(operation, W, W)."""
    cells: Integer
    """(operation, W, 3)."""


class Symmetriser:
    """Projects matrices A (k, W, W) between the functions onto those with A(gk) = D A(k) D†.

    Every operation must map the mesh on itself.
    """

    def __init__(self, representation: Representation, mesh: Mesh) -> None:
        self._representation = representation
        self._points = mesh.points()
        forward = np.linalg.inv(representation.symmetry.k_rotations)
        images = mesh.index(np.rint(self._points @ forward * mesh.shape).astype(int))
        self._images = images[:, images.min(axis=0) == np.arange(mesh.size)]  # (operation, irreducible k)

    def __call__(self, matrices: Complex) -> Complex:
        operations = list(enumerate(self._representation.symmetry.reverses_time))
        mean = np.zeros((self._images.shape[1], *matrices.shape[1:]), dtype=complex)
        for g, reverses_time in operations:
            turn = self._turn(g)
            pulled_back = dagger(turn) @ matrices[self._images[g]] @ turn
            mean += (pulled_back.conj() if reverses_time else pulled_back) / len(operations)
        symmetric = np.empty_like(matrices)
        for g, reverses_time in operations:
            turn = self._turn(g)
            symmetric[self._images[g]] = turn @ (mean.conj() if reverses_time else mean) @ dagger(turn)
        return symmetric

    def _turn(self, g: int) -> Complex:
        """D (irreducible k, W, W), which takes the Bloch sums at k to those at gk."""
        phases = np.exp(-2j * np.pi * self._points[self._images[g]] @ self._representation.cells[g].T)
        return self._representation.matrices[g] * phases[:, None, :]
