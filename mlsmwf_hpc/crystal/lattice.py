"""A Bravais lattice and its reduction to short vectors."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real


@dataclass(frozen=True)
class Lattice:
    """A Bravais lattice. Its three vectors are the rows of a matrix (3, 3), in bohr, of either handedness."""

    vectors: Real

    @cached_property
    def volume(self) -> float:
        """The volume of the cell in bohr³."""
        return abs(float(np.linalg.det(self.vectors)))

    @property
    def is_flat(self) -> bool:
        """Whether the three vectors lie in one plane, or so nearly that they span no usable cell."""
        return bool(self.volume <= 1e-4 * np.linalg.norm(self.vectors, axis=1).prod())

    @cached_property
    def reciprocal(self) -> Real:
        """The reciprocal lattice vectors b_j as rows (3, 3), in 1/bohr, with a_i · b_j = 2π δ_ij."""
        return 2 * np.pi * np.linalg.inv(self.vectors).T

    @cached_property
    def superbase(self) -> Integer:
        """Integer coordinates (4, 3) of four lattice vectors that sum to zero and make no acute angle (Selling)."""
        base = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, -1, -1]])
        while True:
            cartesian = base @ self.vectors
            products = cartesian @ cartesian.T
            i, j = max(combinations(range(4), 2), key=lambda pair: products[pair])
            if products[i, j] <= 1e-13 * products.trace():
                return base
            base[[k for k in range(4) if k not in (i, j)]] += base[i]
            base[i] *= -1

    @property
    def short_basis(self) -> Integer:
        """Integer coordinates (3, 3) of a basis of short vectors: the three shortest of the superbase."""
        lengths = np.linalg.norm(self.superbase @ self.vectors, axis=1)
        return self.superbase[np.argsort(lengths, kind="stable")[:3]]

    def supercell(self, repeats: tuple[int, int, int]) -> "Lattice":
        """The lattice whose three vectors are these multiples of the present ones."""
        return Lattice(self.vectors * np.array(repeats)[:, None])

    def images_near_origin(self, points: Real) -> Integer:
        """Lattice translations (..., 125, 3) that include all that bring fractional points (..., 3) closest to 0."""
        short = self.short_basis
        nearest = np.rint(points @ np.linalg.inv(short)).astype(int)
        steps = np.array(list(product(range(-2, 3), repeat=3)))
        return (steps - nearest[..., None, :]) @ short

    def periodic_distance(self, separations: Real) -> Real:
        """The length (...) in bohr of the shortest image of fractional separations (..., 3)."""
        images = separations[..., None, :] + self.images_near_origin(separations)
        return np.linalg.norm(images @ self.vectors, axis=-1).min(axis=-1)


def points_in_sphere(vectors: Real, radius: float, shift: Real | None = None) -> Integer:
    """All integer triples n (count, 3) with |(n + shift) · vectors| ≤ radius, for basis vectors as rows (3, 3)."""
    shift = np.zeros(3) if shift is None else shift
    reach = radius * np.linalg.norm(np.linalg.inv(vectors), axis=0)
    axes = [np.arange(np.floor(-r - s), np.ceil(r - s) + 1, dtype=int) for r, s in zip(reach, shift, strict=True)]
    box = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    return box[np.sum(((box + shift) @ vectors) ** 2, axis=1) <= radius**2 * (1 + 1e-12)]
