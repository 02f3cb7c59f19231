"""The b-vectors of the finite-difference gradient on a k-point mesh."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.errors import InputError

SAME_LENGTH = 1e-4
SINGULAR_VALUE_CUTOFF = 1e-8
MOST_NEIGHBOUR_PAIRS = 100


@dataclass(frozen=True)
class Stencil:
    """The vectors b from a k-point to its neighbours, and their weights in the finite-difference gradient.

    It holds one vector of each pair ±b. The weight is that of the pair, so that Σ_b w_b b ⊗ b = 1.
    """

    mesh: Mesh
    steps: Integer
    """The vectors (b, 3) in mesh spacings."""
    vectors: Real
    """The Cartesian vectors (b, 3) in 1/bohr."""
    weights: Real
    """w_b (b,) in bohr²."""
    offset: Real = field(default_factory=lambda: np.zeros(3))
    """The fractional shift (3,) of the mesh from Γ. Only an imported mesh has one."""

    def points(self) -> Real:
        """The fractional k-points (k, 3) of the mesh, with its offset."""
        return self.mesh.points() + self.offset

    def neighbours(self) -> Integer:
        """The number (k, b) of the mesh point at k + b."""
        return self.mesh.index(self.mesh.addresses()[:, None] + self.steps)

    def wraps(self) -> Integer:
        """Integer coordinates (k, b, 3) of the reciprocal lattice vector by which k + b lies beyond its mesh point."""
        return (self.mesh.addresses()[:, None] + self.steps) // self.mesh.shape


def find_stencil(lattice: Lattice, mesh: Mesh) -> Stencil:
    """A stencil of at most six pairs ±b with positive weights, for any lattice, by Selling's decomposition.

    An obtuse superbase v of the supercell resolves the identity as Σ_{i<j} −(v_i · v_j) e_ij ⊗ e_ij, where
    e_ij is the dual vector normal to the other two. This is exact and needs no search through shells.
    """
    supercell = lattice.supercell(mesh.shape)
    base = supercell.superbase
    products = (base @ supercell.vectors) @ (base @ supercell.vectors).T
    steps, weights = [], []
    for i, j in combinations(range(4), 2):
        step = np.cross(*np.delete(base, (i, j), axis=0))
        weight = -products[i, j] / (2 * np.pi) ** 2
        if weight * np.sum((step @ supercell.reciprocal) ** 2) > 1e-10:
            steps.append(forwards(step[None])[0])
            weights.append(weight)
    return Stencil(mesh, np.array(steps), np.array(steps) @ supercell.reciprocal, np.array(weights))


def forwards(steps: Integer) -> Integer:
    """The steps (n, 3), each with the sign that makes its first non-zero coordinate positive.

    With these, most neighbours k + b are on the same rank as k.
    """
    return steps * np.sign(steps[np.arange(len(steps)), (steps != 0).argmax(axis=1)])[:, None]


def same_steps(first: Integer, second: Integer) -> bool:
    """Whether two lists of steps (n, 3) hold the same pairs ±b."""
    return np.array_equal(np.unique(forwards(first), axis=0), np.unique(forwards(second), axis=0))


def stencil_among(lattice: Lattice, mesh: Mesh, steps: Integer, offset: Real) -> tuple[Stencil, Integer]:
    """The stencil made of another program's steps (n, 3), and the rows (b,) of the steps that it uses.

    The steps are in mesh spacings, with or without their opposites. `offset` (3,) is the mesh's fractional shift.

    Vectors of one length get one weight, as far as that gives Σ w b ⊗ b = 1.
    """
    if not steps.any(axis=1).all():
        raise InputError("a step must not be zero")
    places = np.sort(np.unique(forwards(steps), axis=0, return_index=True)[1])
    if len(places) > MOST_NEIGHBOUR_PAIRS:
        raise InputError(f"there are {len(places)} pairs of neighbours, and {MOST_NEIGHBOUR_PAIRS} is the limit")
    vectors = steps[places] @ lattice.supercell(mesh.shape).reciprocal
    lengths = np.linalg.norm(vectors, axis=1)
    same_shell = np.isclose(lengths[:, None], lengths, rtol=SAME_LENGTH, atol=0)
    dyads, identity = np.einsum("bx,by->xyb", *[vectors / lengths[:, None]] * 2).reshape(9, -1), np.eye(3).ravel()
    shares = same_shell @ np.linalg.lstsq(dyads @ same_shell, identity, rcond=SAME_LENGTH)[0]
    shares += np.linalg.lstsq(dyads, identity - dyads @ shares, rcond=SINGULAR_VALUE_CUTOFF)[0]
    miss = np.abs(dyads @ shares - identity).max()
    # A cell typed with few decimals is a little off the symmetry for which its neighbours were chosen.
    if miss > SAME_LENGTH:
        raise InputError("no weights w make Σ w b ⊗ b = 1 with these b, so they do not give a gradient in k")
    return Stencil(mesh, steps[places], vectors, shares / lengths**2, offset), places
