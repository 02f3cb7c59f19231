"""The branches of the centres. Overlaps on a mesh fix each centre only up to a vector of the mesh's supercell."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.wannier.share import Share

POINTS_PER_TURN = 16
REFINING_STEPS = 30
# As a fraction of the period. Symmetry makes gaps equal, and puts centres at one half, so rounding must not decide.
SAME_FRACTION = 0.01


def estimate_centres(lattice: Lattice, share: Share, overlaps: Complex) -> Real:
    """Points r (W, 3) of the supercell whose e^{−ib·r} best match the diagonals of the overlaps (k, b, W, W)."""
    stencil, vectors = share.stencil, share.stencil.vectors
    supercell = lattice.supercell(stencil.mesh.shape)
    short = _short_vectors(supercell)
    count = POINTS_PER_TURN * min(4, round(np.abs(short @ vectors.T).max() / (2 * np.pi)))
    trials = (np.indices((count,) * 3).reshape(3, -1).T / count - 0.5) @ short
    means = share.total(np.ascontiguousarray(np.einsum("kbnn->bn", overlaps)).view(float)).view(complex)
    centres = trials[(np.exp(1j * trials @ vectors.T) @ means).real.argmax(axis=0)]
    # The grid is fixed in space. Climbing from it to the maximum makes the result move with the crystal.
    compliance = np.linalg.pinv(np.einsum("bn,bx,by->nxy", np.abs(means), vectors, vectors), hermitian=True)
    for _ in range(REFINING_STEPS):
        slope = -(np.exp(1j * centres @ vectors.T) * means.T).imag @ vectors
        centres = centres + np.einsum("nxy,ny->nx", compliance, slope)
    return centres


def place_centres(lattice: Lattice, mesh: Mesh, centres: Real, sites: Real) -> Real:
    """The images of Cartesian centres (W, 3) that lie together, and beside the sites (n, 3) of atoms or trial orbitals.

    Which images lie together depends on their separations alone, so it is the same wherever the origin is.
    """
    supercell = lattice.supercell(mesh.shape)
    short, inverse = _short_vectors(supercell), np.linalg.inv(supercell.vectors)
    sites = np.unique(sites, axis=0) if len(sites) else np.zeros((1, 3))
    # Of two sites that are equally near, the first is taken.
    distances = np.array([supercell.periodic_distance((centre - sites) @ inverse) for centre in centres])
    nearest = sites[np.argmax(distances < distances.min(axis=1, keepdims=True) + 1e-3, axis=1)]
    offsets = np.column_stack([unwrapped(along) for along in ((centres - nearest) @ np.linalg.inv(short)).T])
    placed = nearest + (offsets - np.ceil(offsets.mean(axis=0) - 0.5 - SAME_FRACTION)) @ short

    # The atoms of a slab may be listed on both sides of its vacuum.
    fractional = placed @ inverse
    for axis in np.flatnonzero(np.equal(mesh.shape, 1)):
        fractional[:, axis] = unwrapped(fractional[:, axis])
    return centres + np.rint(fractional - centres @ inverse) @ supercell.vectors


def _short_vectors(lattice: Lattice) -> Real:
    """The three shortest vectors (3, 3) of the obtuse superbase."""
    vectors = lattice.superbase @ lattice.vectors
    return vectors[np.sort(np.argsort(np.linalg.norm(vectors, axis=1), kind="stable")[:3])]


def unwrapped(values: Real) -> Real:
    """Values of period one, moved by whole numbers so that their widest gap lies outside them."""
    above_lowest = (values - values.min()) % 1
    ordered = np.sort(above_lowest)
    gaps = np.diff(ordered, append=1 + SAME_FRACTION)
    last = ordered[np.flatnonzero(gaps >= gaps.max() - SAME_FRACTION / 2)[-1]]
    return values.min() + above_lowest - (above_lowest > last)
