"""Writing a first deck: its template, and the values and remarks that fill it."""

import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlsmwf_hpc.crystal.mesh_choice import mesh_for
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.deck.rules import MOST_ATOMS
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.first_deck.choices import has_heavy_element, has_net_moment, primitive_cell, starting_moments
from mlsmwf_hpc.first_deck.species import Species, SpeciesSearch, Wishes
from mlsmwf_hpc.formats.structures import StructureFile, read_structure_file
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER, BUILTIN_PREFIX
from mlsmwf_hpc.pseudopotentials.dojo import DojoFile, credit_for
from mlsmwf_hpc.units import ANGSTROM, RYDBERG

# Widths of the supercells of the meshes, in bohr. A ferromagnet's moment converges slowly with the mesh.
SCF_LENGTH, FERROMAGNET_LENGTH, DOS_LENGTH = 45.0, 60.0, 250.0

TEMPLATE = """\
# {formula}, from {origin}. These settings are a start: converge the cutoff and the meshes before you publish.
{notes}structure:
  unit: angstrom
  cell:   # {cell_remark}
{cell}
  atoms:   # fractional positions{moment_remark}
{atoms}
source:
  kind: planewave
  pseudopotentials:   # {functional}
{files}
{credit}  cutoff: {cutoff} Ry{cutoff_remark}
  spin: {spin}   # none, collinear, or spinor, which needs fully relativistic files for spin-orbit coupling
{axis}  scf: {{mesh: {scf_mesh}, smearing: 0.005 Ry, tolerance: 1e-5}}
moments:
  poles: 1   # Kohn-Sham theory. More poles need a `potential` that is fitted to this crystal's measured spectrum.
  basis_states: auto   # enough for the trial orbitals; with more than one pole this is a physical parameter
  semicore_states: auto   # deep shells, which stay full and out of the Wannier problem
wannier:   # the log shows what each `auto` becomes
  mesh: auto   # from the size of the cell
  projections: auto   # trial orbitals that span the bands near the Fermi level
  frozen_window: auto
  accuracy: 15 meV   # a model that is further off between the mesh points is built again
properties:
  bands: {{}}   # along the standard path of the lattice
  dos: {{mesh: {dos_mesh}, broadening: 0.1 eV}}
{hall_effects}
"""


def write_first_deck(structure: Path, deck: Path, wishes: Wishes) -> list[str]:
    """Write a deck for the crystal of a structure file, and fetch the pseudopotentials that it names.

    An existing deck is never overwritten. Returns the notes on all that the deck leaves out of the file, moves or adds.
    They are comments in the deck too.
    """
    if os.path.lexists(deck):
        raise _in_the_way(deck)
    file = read_structure_file(structure)
    given = file.crystal
    crystal = primitive_cell(given if file.has_moments else replace(given, moments=np.array(starting_moments(given))))
    if len(crystal.elements) > MOST_ATOMS:
        raise InputError(
            f"{structure}: its primitive cell has {len(crystal.elements)} atoms, and {MOST_ATOMS} is the limit."
        )
    wants_spinors = wishes.spin_orbit
    if wants_spinors is None:
        wants_spinors = has_net_moment(crystal) or file.has_spin_orbit or has_heavy_element(crystal)
    search = SpeciesSearch(crystal.species, wishes)
    species = search.choose(wants_spinors)
    has_spinors = wants_spinors and all(choice.pseudo.has_spin_orbit for choice in species.values())
    notes = [*file.notes, *(f"{structure}: {note}" for note in _notes(file, crystal, has_spinors)), *search.notes]
    text = TEMPLATE.format(
        origin=json.dumps(structure.name),
        notes="# Notes:\n" * bool(notes)
        + "".join(f"# - {_printable(note.removeprefix(f'{structure}: '))}\n" for note in notes),
        cell_remark="lattice vectors as rows" if len(crystal.elements) == len(given.elements) else "the primitive cell",
        axis=f"  magnetization_axis: {_numbers((0, 0, 1) if file.axis is None else file.axis)}\n"
        * (has_spinors and bool(crystal.moments.any())),
        **_fields(crystal, species, has_spinors, deck.parent),
    )
    try:
        with deck.open("x", encoding="utf-8") as output:
            output.write(text)
    except FileExistsError:
        raise _in_the_way(deck) from None
    except OSError as error:
        raise InputError(f"{deck} cannot be written: {error.strerror}.") from None
    return notes


def _in_the_way(deck: Path) -> InputError:
    return InputError(f"{deck} exists, and is left alone. Choose another name with --output.")


def _notes(file: StructureFile, crystal: Crystal, has_spinors: bool) -> Iterator[str]:
    """Sentences on how the deck's crystal and settings differ from the file's."""
    if (count := len(crystal.elements)) < len(file.crystal.elements):
        yield f"the deck has the primitive cell, with {count} of the {len(file.crystal.elements)} atoms."
    if crystal.moments.any() and not file.has_moments:
        moments = dict(zip(crystal.elements, crystal.moments, strict=True))
        chosen = ", ".join(f"{moment:g} μB on {element}" for element, moment in moments.items() if moment)
        yield f"it has no moments, so the deck starts from a ferromagnet with {chosen}."
        if count < len(file.crystal.elements):
            yield "to keep a magnetic supercell, give it moments, as in a magnetic CIF or in the input of pw.x."
    if not crystal.moments.any() and any(starting_moments(crystal)):
        yield "its moments are zero, so the deck is not magnetic."
    if file.axis is not None and not has_spinors:
        yield f"the axis of its moments, {_numbers(file.axis.round(4))}, is left out, as it needs --spin-orbit."
    if file.has_spin_orbit and not has_spinors:
        yield "its spin-orbit coupling is left out."
    if file.has_settings:
        yield "its cutoff, k-points, smearing and pseudopotentials are left out. The deck has its own."


def _printable(text: str) -> str:
    """The text with blanks for its control characters, which YAML refuses even in a comment."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _fields(crystal: Crystal, species: dict[str, Species], has_spinors: bool, folder: Path) -> dict[str, object]:
    is_magnetic = bool(crystal.moments.any())
    has_spin = is_magnetic or has_spinors
    hardest = max(species.values(), key=lambda choice: choice.cutoff)
    credit = credit_for(choice.pseudo.name for choice in species.values())
    return {
        "formula": "".join(
            f"{element}{n if (n := crystal.elements.count(element)) > 1 else ''}" for element in species
        ),
        "cell": "\n".join(f"    - {_numbers(row)}" for row in crystal.lattice.vectors / ANGSTROM),
        "atoms": "\n".join(
            f"    - {{element: {element}, position: {_numbers(at)}{f', moment: {moment:zg}' * has_spin}}}"
            for element, at, moment in zip(crystal.elements, crystal.positions, crystal.moments, strict=True)
        ),
        "moment_remark": ", and starting moments in μB; give them signs for an antiferromagnet" * is_magnetic,
        "functional": f"their functional, {hardest.pseudo.functional}, is the one that is used",
        "files": "\n".join(
            f"    {element}: {_file_entry(choice.origin, folder)}" for element, choice in species.items()
        ),
        "credit": f"    # {credit}\n" * bool(credit),
        "cutoff": hardest.cutoff,
        "cutoff_remark": _cutoff_remark(hardest),
        "spin": "spinor" if has_spinors else "collinear" if is_magnetic else "none",
        "scf_mesh": mesh_for(crystal, FERROMAGNET_LENGTH if has_net_moment(crystal) else SCF_LENGTH),
        "dos_mesh": mesh_for(crystal, DOS_LENGTH),
        "hall_effects": "\n".join(_hall_effects(crystal, has_spinors)),
    }


def _cutoff_remark(choice: Species) -> str:
    if choice.hints is None:
        return ""
    low, _, high = (f"{hint / RYDBERG:g}" for hint in choice.hints)
    return f"   # PseudoDojo's normal cutoff for {choice.pseudo.element}; its low and high ones are {low} and {high} Ry"


def _hall_effects(crystal: Crystal, has_spinors: bool) -> Iterator[str]:
    """The lines of both Hall conductivities. One that vanishes, or is seldom wanted here, is a comment."""
    keys = "{tolerance: 20 S/cm, temperature: 300 K}"
    is_magnetic = bool(crystal.moments.any())
    for name, suits, needs in (
        ("ahc", is_magnetic, "a magnet with spin-orbit coupling"),
        ("spin_hall", not has_net_moment(crystal), "spin-orbit coupling"),
    ):
        if has_spinors and suits:
            yield f"  {name}: {keys}   # the mesh is refined until the error of the integral is below this"
        else:
            yield f"  # {name}: {keys}   # needs {needs}"


def _numbers(values: Iterable[float]) -> str:
    return f"[{', '.join(f'{round(value, 9):z.10g}' for value in values)}]"


def _file_entry(path: Path | DojoFile, folder: Path) -> str:
    """A pseudopotential's name in the deck: relative where it lies nearby, so that the two can move together."""
    if isinstance(path, DojoFile):
        return f"{path.name}   # {path.valence} valence electron{'s' * (path.valence > 1)}"
    if path.parent == BUILTIN_FOLDER:
        return BUILTIN_PREFIX + path.name
    relative = os.path.relpath(path.resolve(), folder.resolve())
    return json.dumps(str(path.resolve()) if relative.startswith("../..") else relative, ensure_ascii=False)
