"""Settings that suit a crystal well enough for a first run."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import NamedTuple

import gemmi
import numpy as np
import spglib

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import POSITION_TOLERANCE, quiet_spglib
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.structures.chemistry import beyond_noble_gas
from mlsmwf_hpc.formats.upf import Pseudopotential, read_upf
from mlsmwf_hpc.planewave.pseudo_atom import advised_cutoff
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.units import RYDBERG

STARTING_MOMENTS = {"Cr": 2.0, "Mn": 3.0, "Fe": 2.5, "Co": 2.0, "Ni": 1.0}  # μB
LEAST_CUTOFF, CUTOFF_STEP = 30, 5  # Ry


class _Candidate(NamedTuple):
    priority: int
    """The index of the file or folder that it comes from among those searched. Lower ones are preferred."""
    path: Path
    pseudo: Pseudopotential


@dataclass(frozen=True)
class Species:
    """A chemical element with the pseudopotential that was chosen for it, and the settings that follow from both."""

    path: Path
    pseudo: Pseudopotential
    number: int
    """The atomic number."""

    @property
    def outer_electrons(self) -> int:
        """The number of the atom's electrons beyond the last noble gas and a full f shell."""
        count = beyond_noble_gas(self.number)
        return count - 14 if count > 16 and self.number > 54 else count

    @property
    def shells(self) -> list[str]:
        """The shells of its trial orbitals, among `s`, `p`, `d` and `f`."""
        if self.number <= 2:
            return ["s"]
        if 57 <= self.number <= 71 or self.number >= 89:
            return (
                ["s", "p", "d", "f"]
                if any(p.angular_momentum == 3 for p in self.pseudo.projectors)
                else ["s", "p", "d"]
            )
        has_d = self.number > 18 and (self.outer_electrons <= 12 or self.pseudo.valence > 12)
        return ["s", "p", "d"] if has_d else ["s", "p"]

    @property
    def semicore_electrons(self) -> int:
        """How many of the pseudopotential's valence electrons lie below the atom's outer shells."""
        lacks_d = self.outer_electrons > 12 and self.pseudo.valence < 10
        return max(0, round(self.pseudo.valence) - self.outer_electrons + 10 * lacks_d)

    @property
    def has_deep_semicore(self) -> bool:
        """Whether the semicore is the p, or s and p, shell under a d metal, which lies below all valence states."""
        return self.number > 18 and 4 <= self.outer_electrons <= 12 and self.semicore_electrons in (6, 8)

    @property
    def cutoff(self) -> int:
        """The plane-wave cutoff in Ry that the pseudopotential needs, rounded up."""
        return max(LEAST_CUTOFF, CUTOFF_STEP * ceil(advised_cutoff(self.pseudo) / RYDBERG / CUTOFF_STEP))


def primitive_cell(crystal: Crystal) -> Crystal:
    """The crystal in its primitive cell, in the same orientation. Atoms with different moments stay different."""
    atom_types = list(dict.fromkeys(zip(crystal.elements, crystal.moments.tolist(), strict=True)))
    numbers = [
        atom_types.index(atom_type) for atom_type in zip(crystal.elements, crystal.moments.tolist(), strict=True)
    ]
    cell = (crystal.lattice.vectors.tolist(), crystal.positions.tolist(), numbers)
    with quiet_spglib():
        found = spglib.standardize_cell(cell, to_primitive=True, no_idealize=True, symprec=POSITION_TOLERANCE)
    if found is None or len(found[2]) == len(numbers):
        return crystal
    elements, moments = zip(*(atom_types[number] for number in found[2]), strict=True)
    return Crystal(Lattice(np.array(found[0])), elements, np.array(found[1]), np.array(moments))


def starting_moments(crystal: Crystal) -> list[float]:
    """A moment in μB for each atom: the crystal's if it has any, else usual values for the magnetic 3d elements."""
    if crystal.moments.any():
        return crystal.moments.tolist()
    return [STARTING_MOMENTS.get(element, 0.0) for element in crystal.elements]


def mesh_for(crystal: Crystal, length: float) -> list[int]:
    """The k-points along each axis that put the supercell's planes at least `length` bohr apart. A vacuum gets one."""
    spacings = 2 * np.pi / np.linalg.norm(crystal.lattice.reciprocal, axis=1)
    return np.where(crystal.vacuum_axes(), 1, np.ceil(length / spacings - 1e-6)).astype(int).tolist()


def find_species(elements: Sequence[str], places: Sequence[Path], wants_spinors: bool = True) -> dict[str, Species]:
    """Choose a pseudopotential for each element, all with one functional.

    They come from these files and folders, then from $ESPRESSO_PSEUDO, then from those shipped. Spinors get
    relativistic files if every element has one. Otherwise scalar files are taken where there is a choice.
    """
    for place in (place for place in places if not place.exists()):
        raise InputError(f"{place}: No such file or folder.")
    searched = [*places, *map(Path, filter(None, [os.environ.get("ESPRESSO_PSEUDO")])), BUILTIN_FOLDER]
    refusals: list[str] = []
    candidates = {element: list(_candidates(element, searched, refusals)) for element in elements}
    for element in (element for element in elements if not candidates[element]):
        raise InputError(
            f"There is no usable pseudopotential for {element}. Name a norm-conserving UPF file, or a folder of "
            f"them, with --pseudopotentials. PseudoDojo and SG15 have such files. {' '.join(refusals[:3])}".strip()
        )
    # The functional of the files that the user named comes first.
    for first in sorted((file for found in candidates.values() for file in found), key=lambda file: file.priority):
        fitting = {
            element: [file for file in found if file.pseudo.functional == first.pseudo.functional]
            for element, found in candidates.items()
        }
        if all(fitting.values()):
            has_spinors = wants_spinors and all(found[0].pseudo.has_spin_orbit for found in fitting.values())
            chosen = {e: found[0] if has_spinors else _scalar_choice(found, places) for e, found in fitting.items()}
            return {
                element: Species(file.path, file.pseudo, gemmi.Element(element).atomic_number)
                for element, file in chosen.items()
            }
    offered = "; ".join(
        f"{e}: {', '.join(sorted({file.pseudo.functional for file in found}))}" for e, found in candidates.items()
    )
    raise InputError(f"The pseudopotentials must all have one functional, and there are {offered}.")


def _scalar_choice(candidates: list[_Candidate], named: Sequence[Path]) -> _Candidate:
    """A scalar file from the first candidate's folder or from a named place. A file that the user named is kept."""
    first = candidates[0]
    last_place = max(first.priority, len(named) - 1)
    rivals = [] if first.path in named else [file for file in candidates if file.priority <= last_place]
    return next((file for file in rivals if not file.pseudo.has_spin_orbit), first)


def _candidates(element: str, places: Sequence[Path], refusals: list[str]) -> Iterator[_Candidate]:
    """The element's usable files, place by place and relativistic ones first. The others' faults go to `refusals`."""
    for priority, place in enumerate(places):
        is_named = re.compile(rf"{element}(?![a-z]).*upf(\.\w+)?", re.IGNORECASE).fullmatch
        found = []
        for path in sorted(path for path in place.iterdir() if is_named(path.name)) if place.is_dir() else [place]:
            try:
                found.append(_Candidate(priority, path, read_upf(path)))
            except InputError as error:
                refusals.append(str(error))
        yield from sorted(
            (file for file in found if file.pseudo.element == element), key=lambda file: not file.pseudo.has_spin_orbit
        )
