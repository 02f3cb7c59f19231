"""Settings that suit a crystal well enough for a first run."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path

import gemmi
import numpy as np
import spglib

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import POSITION_TOLERANCE, quiet_spglib
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.listed_atoms import beyond_noble_gas
from mlsmwf_hpc.formats.upf import Pseudopotential, read_upf
from mlsmwf_hpc.planewave.pseudo_atom import advised_cutoff
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.units import RYDBERG

STARTING_MOMENTS = {"Cr": 2.0, "Mn": 3.0, "Fe": 2.5, "Co": 2.0, "Ni": 1.0}  # μB
LEAST_CUTOFF, CUTOFF_STEP = 30, 5  # Ry

Candidate = tuple[int, Path, Pseudopotential]


@dataclass(frozen=True)
class Species:
    path: Path
    pseudo: Pseudopotential
    number: int
    """Atomic."""

    @property
    def outer_electrons(self) -> int:
        """Beyond the last noble gas and a full f shell."""
        count = beyond_noble_gas(self.number)
        return count - 14 if count > 16 and self.number > 54 else count

    @property
    def shells(self) -> list[str]:
        """Of its trial orbitals."""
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
        """Those of the file's valence that lie below the outer shells."""
        lacks_d = self.outer_electrons > 12 and self.pseudo.valence < 10
        return max(0, round(self.pseudo.valence) - self.outer_electrons + 10 * lacks_d)

    @property
    def has_deep_semicore(self) -> bool:
        """The s and p shells under a d metal lie below all valence states of other atoms."""
        return self.number > 18 and 4 <= self.outer_electrons <= 12 and self.semicore_electrons in (6, 8)

    @property
    def cutoff(self) -> int:
        """In Ry."""
        return max(LEAST_CUTOFF, CUTOFF_STEP * ceil(advised_cutoff(self.pseudo) / RYDBERG / CUTOFF_STEP))


def primitive(crystal: Crystal) -> Crystal:
    """In the same orientation. Atoms with different moments stay different."""
    kinds = list(dict.fromkeys(zip(crystal.elements, crystal.moments.tolist(), strict=True)))
    numbers = [kinds.index(kind) for kind in zip(crystal.elements, crystal.moments.tolist(), strict=True)]
    cell = (crystal.lattice.vectors.tolist(), crystal.positions.tolist(), numbers)
    with quiet_spglib():
        found = spglib.standardize_cell(cell, to_primitive=True, no_idealize=True, symprec=POSITION_TOLERANCE)
    if found is None or len(found[2]) == len(numbers):
        return crystal
    elements, moments = zip(*(kinds[number] for number in found[2]), strict=True)
    return Crystal(Lattice(np.array(found[0])), elements, np.array(found[1]), np.array(moments))


def starting_moments(crystal: Crystal) -> list[float]:
    if crystal.moments.any():
        return crystal.moments.tolist()
    return [STARTING_MOMENTS.get(element, 0.0) for element in crystal.elements]


def mesh_for(crystal: Crystal, length: float) -> list[int]:
    """Points along each axis, so that the supercell's planes are `length` bohr apart. One, across a vacuum."""
    spacings = 2 * np.pi / np.linalg.norm(crystal.lattice.reciprocal, axis=1)
    return np.where(crystal.vacuum_axes(), 1, np.ceil(length / spacings - 1e-6)).astype(int).tolist()


def find_species(elements: Sequence[str], places: Sequence[Path], wants_spinors: bool = True) -> dict[str, Species]:
    """From these files and folders, then from $ESPRESSO_PSEUDO, then from those shipped. All have one functional.

    Spinors get relativistic files if every element has one. Otherwise scalar files are taken where there is a choice.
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
    for _, _, first in sorted((own for found in candidates.values() for own in found), key=lambda own: own[0]):
        fitting = {
            e: [own for own in found if own[2].functional == first.functional] for e, found in candidates.items()
        }
        if all(fitting.values()):
            has_spinors = wants_spinors and all(found[0][2].has_spin_orbit for found in fitting.values())
            chosen = {e: found[0] if has_spinors else _scalar_choice(found, places) for e, found in fitting.items()}
            return {
                element: Species(*found[1:], gemmi.Element(element).atomic_number) for element, found in chosen.items()
            }
    offered = "; ".join(
        f"{e}: {', '.join(sorted({own[2].functional for own in found}))}" for e, found in candidates.items()
    )
    raise InputError(f"The pseudopotentials must all have one functional, and there are {offered}.")


def _scalar_choice(candidates: list[Candidate], named: Sequence[Path]) -> Candidate:
    """A scalar file from the first candidate's folder or from a named place. A file that the user named is kept."""
    rank, path, _ = candidates[0]
    rivals = [] if path in named else [own for own in candidates if own[0] <= max(rank, len(named) - 1)]
    return next((own for own in rivals if not own[2].has_spin_orbit), candidates[0])


def _candidates(element: str, places: Sequence[Path], refusals: list[str]) -> Iterator[Candidate]:
    """Each with the rank of its place. Within a folder, relativistic files come first."""
    for rank, place in enumerate(places):
        is_named = re.compile(rf"{element}(?![a-z]).*upf(\.\w+)?", re.IGNORECASE).fullmatch
        found = []
        for path in sorted(path for path in place.iterdir() if is_named(path.name)) if place.is_dir() else [place]:
            try:
                found.append((rank, path, read_upf(path)))
            except InputError as error:
                refusals.append(str(error))
        yield from sorted(
            (own for own in found if own[2].element == element), key=lambda own: not own[2].has_spin_orbit
        )
