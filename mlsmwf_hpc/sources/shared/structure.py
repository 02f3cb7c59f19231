"""Completing the deck's structure from the file that it names, and notices on a structure."""

from dataclasses import replace

from mlsmwf_hpc.crystal.path import ROUNDING_TOLERANCE, is_rounded
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.rules import MOST_ATOMS
from mlsmwf_hpc.deck.schema import Atom, Structure
from mlsmwf_hpc.deck.values import LENGTH_UNITS
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.structures import StructureFile, read_structure_file
from mlsmwf_hpc.sources.shared.reading import blaming
from mlsmwf_hpc.units import ANGSTROM

# The last bits of a cell that has been symmetrised may differ between machines, and the stages are named by it.
DECIMALS = 10


def completed_structure(deck: Deck, needs_moments: bool = False) -> tuple[Deck, StructureFile | None]:
    """The deck with its structure's unit, cell and atoms written out, and the structure file if it named one.

    The deck gains the notices on that file. `needs_moments` says whether the source uses starting moments.
    """
    given = deck.settings.structure
    if given is None:
        return deck, None
    if given.file is None:
        for name in (name for name in ("unit", "cell") if getattr(given, name) is None):
            raise deck.error("structure", f"the key '{name}' is missing. Give unit and cell, or a file.")
        if given.moments is not None:
            raise deck.error("structure.moments", "this goes with a file. Here, give each atom its moment.")
        return deck, None
    if given.cell or given.atoms:
        raise deck.error("structure.file", "give either this or cell and atoms.")
    with blaming(deck, "structure.file"):
        file = read_structure_file(deck.path.parent / given.file, needs_moments=needs_moments and given.moments is None)
        crystal, notices = file.crystal, list(file.notes)
        if len(crystal.elements) > MOST_ATOMS:
            raise InputError(f"it has {len(crystal.elements)} atoms, and {MOST_ATOMS} is the limit.")
    moments = crystal.moments.tolist() if given.moments is None else given.moments
    if isinstance(moments, dict):
        for element in moments.keys() - set(crystal.elements):
            raise deck.error(f"structure.moments.{element}", "the file has no atom of this element.")
        moments = [moments.get(element, 0.0) for element in crystal.elements]
    if len(moments) != len(crystal.elements):
        raise deck.error(
            "structure.moments", f"the file has {len(crystal.elements)} atoms: {' '.join(crystal.elements)}."
        )
    if isinstance(given.moments, tuple) and file.is_expanded:
        listed = zip(crystal.elements, crystal.positions.round(4) + 0.0, given.moments, strict=True)
        atoms = "; ".join(f"{moment:g} on {element} at {at.tolist()}" for element, at, moment in listed if moment)
        notices.append(
            f"{deck.where('structure.moments')}: symmetry gives the order of the atoms, so these are {atoms}."
        )
    unit = given.unit or "angstrom"
    cell, positions = (
        tuple(map(tuple, (rows.round(DECIMALS) + 0.0).tolist()))
        for rows in (crystal.lattice.vectors / LENGTH_UNITS[unit], crystal.positions)
    )
    structure = Structure(unit, cell, tuple(map(Atom, crystal.elements, positions, moments)), None, None)
    deck = replace(deck, settings=replace(deck.settings, structure=structure), notices=tuple(notices))
    return deck, file


def rounding_notices(deck: Deck, crystal: Crystal, uses_symmetry: bool) -> list[str]:
    """A notice on a cell that misses its symmetry for lack of digits, if the band path or the source feels that."""
    properties = deck.settings.properties
    has_path = any(request.takes_standard_path for request in properties.values())
    if not (has_path or uses_symmetry) or not is_rounded(crystal):
        return []
    where = deck.where("structure.cell" if deck.settings.structure else "source")
    return [
        f"{where}: the crystal is within {ROUNDING_TOLERANCE / ANGSTROM:g} Å of a higher symmetry, as if its numbers "
        f"were rounded. {'The band path is that of this symmetry. ' * has_path}"
        "The calculation takes the numbers as they are, and needs six digits to have it."
    ]
