"""From the sites that a file lists to all atoms of the cell, by the operations of a space group."""

from collections.abc import Sequence
from dataclasses import dataclass

import gemmi
import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import axial_rotations
from mlsmwf_hpc.formats.structures.listed_atoms import MOST_LISTED_ATOMS, SHORTEST_BOND, StructureFault, close_pairs

# So far may a site lie from its special position, or from a repetition of itself, whatever its digits.
SAME_PLACE = 0.02  # Å
SMALLEST_NOTED_SHIFT = 5e-5  # Å
SAME_MOMENT = 0.02  # μB


@dataclass(frozen=True)
class SpaceGroupOperations:
    """The operations x → R x + t of a space group on fractional positions, the identity first."""

    rotations: Integer
    """R (operation, 3, 3)."""
    translations: Real
    """t (operation, 3), fractional."""
    time_signs: Integer | None = None
    """(operation,), −1 with time reversal. Only a magnetic group has them."""

    @classmethod
    def of(cls, group: gemmi.GroupOps) -> "SpaceGroupOperations":
        """All operations of one of gemmi's groups, centrings included."""
        seitz = np.array([operation.float_seitz() for operation in group])
        return cls(np.rint(seitz[:, :3, :3]).astype(int), seitz[:, :3, 3])

    def __len__(self) -> int:
        return len(self.rotations)

    def fit(self, cell: Real) -> bool:
        """Whether the rotations keep the lengths and angles of the cell, rows (3, 3), to about half a percent."""
        metric, lengths = cell @ cell.T, np.linalg.norm(cell, axis=1)
        change = self.rotations.swapaxes(1, 2) @ metric @ self.rotations - metric
        return bool(np.all(np.abs(change) < 0.01 * np.outer(lengths, lengths)))


@dataclass(frozen=True)
class ListedSite:
    """One row of a file's table of atoms, which stands for all its images under the space group."""

    line: int
    label: str
    element: str
    position: Real
    """(3,), fractional."""
    rounding: Real
    """(3,), by how much the digits of each coordinate may be off."""
    moment: Real | None = None
    """(3,), Cartesian in μB."""
    moment_line: int | None = None


@dataclass(frozen=True)
class Orbits:
    """All atoms of the cell that the space group makes of the listed sites."""

    sites: Integer
    """(atom,), the site that each atom is an image of."""
    positions: Real
    """(atom, 3), fractional."""
    moments: Real
    """(atom, 3), Cartesian in μB."""
    multiplicities: list[int]
    """The number of images in the cell of each listed site, also of one that repeats another."""
    notes: list[str]


def expand_sites(cell: Real, sites: Sequence[ListedSite], operations: SpaceGroupOperations) -> Orbits:
    """Apply the space group to the sites, after moving each onto the special position that it lies close to.

    The rows of `cell` (3, 3) are in Å. Sites that repeat an earlier one are left out.
    """
    orbits, shifts, count = [], [], 0
    for site in sites:
        centre = _special_position(cell, site, operations)
        shifts.append(float(np.linalg.norm((centre - site.position) @ cell)))
        orbits.append(_orbit(cell, site, centre, operations))
        if (count := count + len(orbits[-1][0])) > 20 * MOST_LISTED_ATOMS:
            raise StructureFault(site.line, f"the cell has more than {MOST_LISTED_ATOMS} atoms")
    multiplicities = [len(positions) for positions, _ in orbits]
    site_of_atom = np.repeat(np.arange(len(sites)), multiplicities)
    positions, moments = (np.concatenate(part) for part in zip(*orbits, strict=True))
    repeated = set()
    for first, second in close_pairs(cell, positions, SAME_PLACE):
        earlier, later = sites[site_of_atom[first]], sites[site_of_atom[second]]
        if earlier.element != later.element:
            raise StructureFault(
                later.line,
                f"{later.label} shares its place with {earlier.label} of line {earlier.line} or an image of it, so a "
                f"site is only partly occupied, by {earlier.element} and {later.element}. Give an ordered cell",
            )
        if np.abs(moments[first] - moments[second]).max() > SAME_MOMENT:
            raise StructureFault(later.line, f"{later.label} is an image of {earlier.label}, but has another moment")
        repeated.add(int(site_of_atom[second]))
    notes = []
    if max(shifts) > SMALLEST_NOTED_SHIFT:
        site = sites[int(np.argmax(shifts))]
        notes.append(
            f"line {site.line}: sites are moved onto their special positions, {site.label} the most, "
            f"by {max(shifts):.2g} Å."
        )
    if repeated:
        site = sites[min(repeated)]
        notes.append(
            f"line {site.line}: {site.label} is an image of an earlier site. Such sites, {len(repeated)} in all, "
            "are not counted twice."
        )
    kept = ~np.isin(site_of_atom, list(repeated))
    return Orbits(site_of_atom[kept], positions[kept], moments[kept], multiplicities, notes)


def _special_position(cell: Real, site: ListedSite, operations: SpaceGroupOperations) -> Real:
    """The mean of those images of the site that are too close to it to be other atoms."""
    centre = site.position
    for _ in range(2):  # Near the limit, the first mean may be that of only some of them.
        offsets = operations.rotations @ centre + operations.translations - centre
        offsets -= np.rint(offsets)
        centre = centre + offsets[np.linalg.norm(offsets @ cell, axis=1) < SHORTEST_BOND].mean(axis=0)
    shift = centre - site.position
    if np.linalg.norm(np.where(np.abs(shift) <= site.rounding, 0, shift) @ cell) > SAME_PLACE:
        raise StructureFault(
            site.line,
            f"{site.label} lies {np.linalg.norm(shift @ cell):.2g} Å beside a special position, so that its images "
            "overlap. Put it onto that position, or give an ordered cell",
        )
    return centre


def _orbit(cell: Real, site: ListedSite, centre: Real, operations: SpaceGroupOperations) -> tuple[Real, Real]:
    """The distinct images (atom, 3) and their moments (atom, 3)."""
    images = (operations.rotations @ centre + operations.translations + 1e-9) % 1 - 1e-9
    # The odd offset keeps simple fractions away from where rounding could go either way.
    bins = np.floor(images * 1e6 + 0.3183).astype(int) % 10**6
    _, firsts, members = np.unique(bins, axis=0, return_index=True, return_inverse=True)
    kept, moments = np.sort(firsts), np.zeros_like(images)
    if site.moment is not None and site.moment.any():
        if operations.time_signs is None and len(kept) > 1:
            raise StructureFault(
                site.moment_line,
                f"{site.label} has a moment, but no magnetic operations tell the moments of its images. "
                "List _space_group_symop_magn_operation.xyz, or all atoms in P 1",
            )
        moments[:] = site.moment
        if operations.time_signs is not None:
            moments = operations.time_signs[:, None] * axial_rotations(operations.rotations, Lattice(cell)).dot(
                site.moment
            )
        if np.abs(moments - moments[firsts[members.ravel()]]).max() > SAME_MOMENT * max(1, np.abs(moments).max()):
            raise StructureFault(site.moment_line, f"the magnetic operations forbid this moment of {site.label}")
    return images[kept], moments[kept]
