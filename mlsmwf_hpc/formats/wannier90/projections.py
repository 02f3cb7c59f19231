"""What the projections block of a .win says about the trial orbitals: where they lie, and how many there are."""

import re
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.formats.wannier90.keyword_file import KeywordFile, fortran_numbers

# Wannier90's l for the names of whole shells. Hybrids have negative ones. Any other name is a single orbital.
SHELL_CODES = {"s": 0, "p": 1, "d": 2, "f": 3, "sp": -1, "sp2": -2, "sp3": -3, "sp3d": -4, "sp3d2": -5}


@dataclass(frozen=True)
class ProjectionsBlock:
    """The sites and the number of the trial orbitals that a .win lists."""

    sites: Real
    """(site, 3), Cartesian, in bohr."""
    orbitals: int | None
    """Their number, not counting the two spins of spinors. None where the block does not tell."""


def read_projections_block(win: KeywordFile, crystal: Crystal, angstrom: float, bohr: float) -> ProjectionsBlock:
    """Read the projections block. `angstrom` and `bohr` are the sizes in atomic units of the file's two units.

    The .amn decides what the projections are, so a line that cannot be understood is passed over.
    """
    sites: list[Real] = []
    count, is_counted, unit = 0, "projections" in win.blocks, angstrom
    for line in win.blocks.get("projections", []):
        place, _, rest = "".join(line.text.split()).partition(":")
        if not rest and place.startswith(("ang", "bohr")):
            unit = bohr if place.startswith("bohr") else angstrom
            continue
        if place.startswith(("c=", "f=")) and len(numbers := fortran_numbers(place[2:], 3)) == 3:
            here = [np.array(numbers) * unit if place[0] == "c" else np.array(numbers) @ crystal.lattice.vectors]
        else:
            atoms = [element.lower() == place for element in crystal.elements]
            here = list(crystal.positions[np.array(atoms, dtype=bool)] @ crystal.lattice.vectors)
        sites += here
        count += len(here) * _orbital_count(rest.partition(":")[0])
        is_counted &= bool(here) and not re.search(r"[(\[]", rest)
    return ProjectionsBlock(np.reshape(sites, (-1, 3)), count if is_counted else None)


def _orbital_count(text: str) -> int:
    """The number of orbitals in a list such as `sp3d2;dxy,dxz` or `l=2,mr=1,4;l=0`."""
    count = 0
    for part in text.split(";"):
        if "mr=" in part:
            count += part.partition("mr=")[2].count(",") + 1
            continue
        whole = re.fullmatch(r"l=(-?\d)", part)
        shells = [int(whole[1])] if whole else [SHELL_CODES.get(name, 0) for name in part.split(",") if name]
        count += sum(2 * shell + 1 if shell >= 0 else 1 - shell for shell in shells)
    return count
