"""Whether the positions of the orbitals fit their hoppings."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice

SITE_RADIUS = 0.6  # bohr
# By this factor the mean square length of its hoppings must fall for a site to count as lying in another cell.
SHORTER = 2.5
# Of the sum of |H|² over all pairs of sites. Weaker bonds say nothing of where a site lies.
WEAKEST_BOND = 1e-5
STRONG_BOND = 0.01  # of the strongest


def site_members(centres: Real) -> Real:
    """A matrix (N, site) that is one where an orbital belongs to a site, and else zero.

    Orbitals share a site if their Cartesian centres (N, 3), in bohr, are close.
    """
    firsts = np.array([np.argmax(np.linalg.norm(centres - centre, axis=1) < SITE_RADIUS) for centre in centres])
    return 1.0 * (firsts[:, None] == np.unique(firsts))


def overshoots(supercell: Lattice, cells: Real, hamiltonian: Complex, centres: Real) -> Real:
    """How far (N, N), in bohr, the hoppings (R, N, N) between two orbitals reach out of the Wigner-Seitz supercell.

    `cells` (R, 3) and `centres` (N, 3) are Cartesian. Each face bisects a sum of one or two vectors of the superbase.
    """
    base = supercell.superbase @ supercell.vectors
    found = np.zeros(hamiltonian.shape[1:])
    for vector in (*base, *(base[0] + base[1:])):
        length = np.linalg.norm(vector)
        heights = centres @ vector / length
        reach = np.abs((cells @ vector / length)[:, None, None] + heights - heights[:, None]) - length / 2
        found = np.maximum(found, np.max(reach, axis=0, where=hamiltonian != 0, initial=0))
    return found


def shortening_moves(lattice: Lattice, cells: Integer, hamiltonian: Complex, centres: Real) -> Integer:
    """Integer lattice vectors (N, 3) that, added to the centres, make the hoppings (R, N, N) much shorter.

    They are zero for orbitals that are listed in the right cell. `cells` (R, 3) are integer, and `centres` (N, 3) are
    Cartesian, in bohr.

    Sites are joined one by one along the strongest bonds, each in the cell where its bonds to the others are shortest.
    """
    members, places, weights = _between_sites(hamiltonian, centres)
    bonds, vectors = weights.sum(axis=0), cells @ lattice.vectors
    first_moments = np.einsum("rab,rx->abx", weights, vectors)
    second_moments = np.einsum("rab,r->ab", weights, np.sum(vectors**2, axis=1))

    moves, is_joined = np.zeros((len(places), 3), dtype=int), np.arange(len(places)) == 0
    to_joined, weakest = bonds[0].copy(), WEAKEST_BOND * bonds.sum()
    while not is_joined.all():
        site = int(np.argmax(np.where(is_joined, -1, to_joined)))
        strengths, first = bonds[is_joined, site], first_moments[is_joined, site]
        if strengths.sum() > weakest:
            apart = places[site] - (places + moves @ lattice.vectors)[is_joined]
            mean = (first.sum(axis=0) + strengths @ apart) / strengths.sum()
            square = second_moments[is_joined, site].sum() + np.sum(apart * (2 * first + strengths[:, None] * apart))
            images = lattice.images_near_origin(mean @ np.linalg.inv(lattice.vectors))
            squares = square / strengths.sum() - mean @ mean + np.sum((mean + images @ lattice.vectors) ** 2, axis=1)
            if SHORTER * squares.min() + SITE_RADIUS**2 < square / strengths.sum():
                moves[site] = images[squares.argmin()]
        is_joined[site] = True
        to_joined += bonds[site]
    return moves[members.argmax(axis=1)]


def far_bond(cells: Real, hamiltonian: Complex, centres: Real) -> tuple[int, int, float] | None:
    """Find a strong bond that passes over several nearer images of its partner, a sign of wrong centres.

    Returns the index of an orbital on each of its two sites and its length in bohr, or None if there is no such bond.

    `cells` (R, 3) and `centres` (N, 3) are Cartesian, in bohr, and the Hamiltonian is (R, N, N).
    """
    members, places, weights = _between_sites(hamiltonian, centres)
    bonds = weights.sum(axis=0)
    for site, partner in enumerate(bonds.argmax(axis=1)):
        if bonds[site, partner] > STRONG_BOND * bonds.max():
            lengths = np.linalg.norm(cells + places[partner] - places[site], axis=1)
            usual = np.sqrt(weights[:, site, partner] @ lengths**2 / bonds[site, partner])
            if np.count_nonzero(lengths < usual / 2) >= 3:
                return int(members[:, site].argmax()), int(members[:, partner].argmax()), float(usual)
    return None


def _between_sites(hamiltonian: Complex, centres: Real) -> tuple[Real, Real, Real]:
    """The members (N, site) and the places (site, 3) of the sites, and Σ|H|² (R, site, site) between different ones."""
    members = site_members(centres)
    weights = members.T @ np.abs(hamiltonian) ** 2 @ members * (1 - np.eye(members.shape[1]))
    return members, members.T @ centres / members.sum(axis=0)[:, None], weights
