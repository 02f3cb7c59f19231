"""The atoms as a structure file lists them, which every reader returns, and the checks of their geometry."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice

MOST_LISTED_ATOMS = 10_000
SHORTEST_BOND = 0.5  # Å
LONGEST_VECTOR = 1e4  # Å


class StructureFault(ValueError):
    """What keeps a structure file from being read, with the line if one is to blame.

    The caller adds the file's name.
    """

    def __init__(self, line: int | None, problem: str) -> None:
        super().__init__(f"line {line}: {problem}" if line else problem)


@dataclass(frozen=True)
class ListedAtoms:
    """All atoms of a file's cell, with the file's own rounding."""

    cell: Real
    """The lattice vectors as rows (3, 3), in Å."""
    elements: list[str]
    positions: Real
    """(atom, 3), fractional."""
    lines: list[int | None]
    """The line of the file that each atom comes from, where that is known."""
    moments: Real | None = None
    """In μB: (atom,) without a direction, or Cartesian (atom, 3)."""
    moment_lines: list[int | None] | None = None
    """The line that gives each atom's moment, if the file has them apart from the positions."""
    forwards: Real | None = None
    """The Cartesian direction (3,) in which the file counts a moment as positive, if it has one."""
    has_spin_orbit: bool = False
    """Whether the file asks for spin-orbit coupling."""
    has_settings: bool = False
    """Whether the file also sets up another program's calculation."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the user on all that was left out, moved or assumed."""


def require_cell(cell: Real, line: int | None) -> None:
    """Raise StructureFault at this line unless the lattice vectors, rows (3, 3) in Å, can be those of a crystal."""
    lengths = np.linalg.norm(cell, axis=1)
    if not np.isfinite(cell).all() or Lattice(cell).is_flat:
        raise StructureFault(line, "there is no cell with a volume")
    if lengths.max() > LONGEST_VECTOR or np.linalg.norm(Lattice(cell).short_basis @ cell, axis=1).min() < SHORTEST_BOND:
        shown = ", ".join(f"{length:.4g}" for length in lengths)
        raise StructureFault(line, f"no crystal has this cell, with vectors of {shown} Å. Check its unit and scale")


def require_apart(atoms: ListedAtoms) -> None:
    """Raise StructureFault if there are too many atoms, or if two lie closer than any bond."""
    if len(atoms.elements) > MOST_LISTED_ATOMS:
        raise StructureFault(None, f"the cell has {len(atoms.elements)} atoms, and {MOST_LISTED_ATOMS} is the limit")
    for first, second in close_pairs(atoms.cell, atoms.positions, SHORTEST_BOND):
        distance = Lattice(atoms.cell).periodic_distance(atoms.positions[first] - atoms.positions[second])
        place = f"of line {atoms.lines[first]}" if atoms.lines[first] else f"that is atom {first + 1}"
        raise StructureFault(
            atoms.lines[second],
            f"an atom of {atoms.elements[second]} lies only {distance:.2f} Å from the {atoms.elements[first]} {place}. "
            "Check the positions and their unit",
        )


def close_pairs(cell: Real, positions: Real, radius: float) -> Integer:
    """The pairs (pair, 2) of atoms that have periodic images within the radius of each other, the lower index first.

    The rows of `cell` (3, 3) and the radius are in Å, and `positions` (atom, 3) are fractional.
    """
    basis = Lattice(cell).short_basis
    inside, short = (positions @ np.linalg.inv(basis)) % 1, basis @ cell
    images = (inside + np.array(list(product((-1, 0, 1), repeat=3)))[:, None]).reshape(-1, 3)
    found = KDTree(inside @ short).sparse_distance_matrix(KDTree(images @ short), radius, output_type="ndarray")
    pairs = np.transpose([found["i"], found["j"] % len(positions)])
    return np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)


def unit_vectors(polar: Real, azimuth: Real) -> Real:
    """Cartesian unit vectors (n, 3) from their polar and azimuthal angles (n,) in degrees."""
    polar, azimuth = np.radians([polar, azimuth])
    return np.transpose([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])


def cell_from_parameters(lengths: Real, cosines: Real) -> Real:
    """Lattice vectors as rows (3, 3), with a along x and b in the xy plane, in the unit of their lengths (3,).

    `cosines` (3,) are those of α, β and γ. All is zero if no cell has these lengths and angles.
    """
    alpha, beta, gamma = cosines
    metric = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    if np.linalg.eigvalsh(metric).min() < 1e-12 or lengths.min() <= 0:
        return np.zeros((3, 3))
    return np.linalg.cholesky(metric) * lengths[:, None]
