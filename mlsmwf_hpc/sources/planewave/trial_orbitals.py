"""Trial orbitals on atoms and other sites: their order, their names, and how symmetry moves them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real, dagger
from mlsmwf_hpc.crystal.hybrids import MEMBERS, MIXTURES, harmonic_rotation
from mlsmwf_hpc.crystal.spin import Spin
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry, axial_rotations
from mlsmwf_hpc.planewave.confined_atom import Shell
from mlsmwf_hpc.sources.shared.header import Trials

SAME_SITE = 1e-3  # bohr
UNITARY = 1e-3


@dataclass(frozen=True)
class TrialSite:
    """The trial orbitals that share one position, as mixtures of real harmonics."""

    position: Real
    """The fractional position (3,)."""
    atom: int | None
    """The index of the atom that lies there and lends its radial functions, or None between the atoms."""
    names: list[str]
    mixtures: Real
    """The orbitals as orthonormal rows (orbital, 16) over the real harmonics up to l = 3."""
    shell: Shell | None = None
    """The shell that the orbitals are, if the run has chosen them. An atom is then the site of several."""

    @property
    def shells(self) -> list[int]:
        """The angular momenta l that occur in the site's orbitals."""
        return [ell for ell in range(4) if np.abs(self.mixtures[:, ell**2 : (ell + 1) ** 2]).max() > 1e-12]


def shell_sites(crystal: Crystal, shells: Sequence[Shell]) -> list[TrialSite]:
    """One site for each shell of each atom, then of each void. A second shell of one letter gets a prime."""
    owners: list[tuple[str, Real, int | None]] = [
        (element, crystal.positions[atom], atom) for atom, element in enumerate(crystal.elements)
    ]
    voids = {shell.element: shell.places for shell in shells if shell.places}
    owners += [(void, np.array(place), None) for void, places in voids.items() for place in places]
    sites = []
    for number, (kind, position, atom) in enumerate(owners):
        label = f"site{number + 1 - len(crystal.elements)}" if atom is None else f"{kind}{atom + 1}"
        own = [shell for shell in shells if shell.element == kind]
        for place, shell in enumerate(own):
            primes, members = "′" * [other.letter for other in own[:place]].count(shell.letter), MEMBERS[shell.letter]
            mixtures = np.array([MIXTURES[member] for member in members])
            sites.append(
                TrialSite(position, atom, [f"{label} {member}{primes}" for member in members], mixtures, shell)
            )
    return sites


def orbital_count(spin: Spin, sites: Sequence[TrialSite]) -> int:
    """The number of trial orbitals in one spin channel."""
    return spin.components * sum(len(site.names) for site in sites)


def atomic_trials(crystal: Crystal, spin: Spin, sites: Sequence[TrialSite], symmetry: Symmetry) -> Trials:
    """The trial orbitals of all sites, ordered by site, orbital and spin, with how each operation moves them."""
    if not sites:
        return Trials([], np.zeros((0, 3)), np.zeros((len(symmetry), 0, 0)), np.zeros((len(symmetry), 0, 3), dtype=int))
    positions, sizes = np.array([site.position for site in sites]), [len(site.names) for site in sites]
    owners, edges = np.repeat(np.arange(len(sites)), sizes), np.cumsum([0, *sizes])
    is_alike = np.array([[one.shell == other.shell for other in sites] for one in sites])
    matrices, cells = [], []
    for g, axial in enumerate(axial_rotations(symmetry.rotations, crystal.lattice)):
        offsets = (positions @ symmetry.rotations[g].T + symmetry.translations[g])[:, None] - positions
        misses = np.linalg.norm((offsets - np.rint(offsets)) @ crystal.lattice.vectors, axis=-1)
        misses[~is_alike] = np.inf
        targets, turn = misses.argmin(axis=1), harmonic_rotation(round(np.linalg.det(symmetry.rotations[g])) * axial)
        matrix = np.zeros((edges[-1], edges[-1]))
        for start, end in enumerate(targets):
            block = sites[end].mixtures @ turn @ sites[start].mixtures.T
            matrix[edges[end] : edges[end + 1], edges[start] : edges[start + 1]] = block * (
                misses[start, end] < SAME_SITE
            )
        is_closed = np.abs(dagger(matrix) @ matrix - np.eye(len(matrix))).max() < UNITARY
        matrices.append(is_closed * np.kron(matrix, spin.turn(axial, symmetry.reverses_time[g])))
        cells.append(
            np.rint(offsets[np.arange(len(sites)), targets]).astype(int)[owners].repeat(spin.components, axis=0)
        )
    arrows = ("",) if spin.components == 1 else (" ↑", " ↓")
    names = [f"{name}{arrow}" for site in sites for name in site.names for arrow in arrows]
    centres = positions[owners].repeat(spin.components, axis=0) @ crystal.lattice.vectors
    return Trials(names, centres, np.array(matrices, dtype=complex), np.array(cells))
