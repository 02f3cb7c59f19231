"""Keeping the crystal's symmetry while the spread is minimised.

The symmetric gauge is often a saddle point. Without this, rounding decides whether and where a minimiser leaves it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mlsmwf_hpc.arrays import Complex, Integer, dagger, in_basis
from mlsmwf_hpc.crystal.stars import Stars
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.wannier.share import Share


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

    def __init__(self, representation: Representation, share: Share) -> None:
        self._representation, self._share = representation, share
        self._points, self._stars = share.stencil.mesh.points(), Stars(share.stencil.mesh, representation.symmetry)
        places, local = self._stars.places, np.array(share.local, dtype=int)
        shape = (len(self._stars.parents), len(local))
        self._star_mean = csr_array(
            (1 / np.bincount(places)[places[local]], (places[local], np.arange(len(local)))), shape
        )
        self._local, self._operations = local, self._stars.operations[local]

    def __call__(self, matrices: Complex) -> Complex:
        stars, share, shape = self._stars, self._share, matrices.shape[1:]
        at_parents = share.rows(
            lambda here: self._pulled_back(matrices[here], self._operations[here], self._local[here]), *shape
        )
        means = share.total((self._star_mean @ at_parents.reshape(len(at_parents), shape[0] ** 2)).view(float))
        means = means.view(complex).reshape(-1, *shape)

        # Each parent must also be invariant under the operations that leave it where it is.
        stays = stars.images == stars.parents
        invariant = np.zeros_like(means)
        for g, places in enumerate(map(np.flatnonzero, stays)):
            invariant[places] += self._pulled_back(means[places], np.full(len(places), g), stars.parents[places])
        invariant /= stays.sum(axis=0)[:, None, None]

        def unfolded(here: slice) -> Complex:
            operations, points = self._operations[here], self._local[here]
            return in_basis(
                self._conjugated(invariant[stars.places[points]], operations), dagger(self._turn(operations, points))
            )

        return share.rows(unfolded, *shape)

    def _pulled_back(self, matrices: Complex, operations: Integer, images: Integer) -> Complex:
        return self._conjugated(in_basis(matrices, self._turn(operations, images)), operations)

    def _conjugated(self, matrices: Complex, operations: Integer) -> Complex:
        """In place, where the operation reverses time."""
        reverses = self._representation.symmetry.reverses_time[operations, None, None]
        return np.conjugate(matrices, out=matrices, where=reverses)

    def _turn(self, operations: Integer, images: Integer) -> Complex:
        """D (k, W, W), which takes the Bloch sums at a point to those at its image."""
        phases = np.exp(
            -2j * np.pi * np.einsum("kx,knx->kn", self._points[images], self._representation.cells[operations])
        )
        return self._representation.matrices[operations] * phases[:, None, :]
