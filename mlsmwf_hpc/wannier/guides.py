"""Rough centres of functions whose trial orbitals are not known, to fix the branches of their phases."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.wannier.share import Share

POINTS_PER_TURN = 16


def estimate_centres(lattice: Lattice, share: Share, overlaps: Complex) -> Real:
    """(W, 3): the points of the supercell, nearest the origin, whose e^{−ib·r} best match the diagonal overlaps."""
    stencil = share.stencil
    supercell = lattice.supercell(stencil.mesh.shape)
    short = supercell.superbase[:3] @ supercell.vectors
    count = POINTS_PER_TURN * min(4, round(np.abs(short @ stencil.vectors.T).max() / (2 * np.pi)))
    trials = np.indices((count,) * 3).reshape(3, -1).T / count @ short
    means = share.total(np.ascontiguousarray(np.einsum("kbnn->bn", overlaps)).view(float)).view(complex)
    best = trials[(np.exp(1j * trials @ stencil.vectors.T) @ means).real.argmax(axis=0)]
    fractional = best @ np.linalg.inv(supercell.vectors)
    images = (fractional[:, None] + supercell.images_near_origin(fractional)) @ supercell.vectors
    return images[np.arange(len(images)), np.linalg.norm(images, axis=2).argmin(axis=1)]
