"""Completing the deck's structure from the file that it names, and notices on a structure."""

import re
from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import direction_text, unit_vector
from mlsmwf_hpc.crystal.path import ROUNDING_TOLERANCE, is_rounded
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.rules import MOST_ATOMS
from mlsmwf_hpc.deck.schema import Atom, Structure
from mlsmwf_hpc.deck.source_keys import PlaneWaves
from mlsmwf_hpc.deck.values import LENGTH_UNITS
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.structures import StructureFile, read_structure_file
from mlsmwf_hpc.sources.shared.reading import blaming
from mlsmwf_hpc.units import ANGSTROM

# The last bits of a cell that has been symmetrised may differ between machines, and the stages are named by it.
DECIMALS = 10


def with_whole_structure(deck: Deck) -> Deck:
    """Afterwards a structure has its unit and cell, and no file. The deck gains the notices on that file."""
    given = deck.settings.structure
    if given is None:
        return deck
    if given.file is None:
        for name in (name for name in ("unit", "cell") if getattr(given, name) is None):
            raise deck.error("structure", f"the key '{name}' is missing. Give unit and cell, or a file.")
        if given.moments is not None:
            raise deck.error("structure.moments", "this goes with a file. Here, give each atom its moment.")
        return deck
    if given.cell or given.atoms:
        raise deck.error("structure.file", "give either this or cell and atoms.")
    source = deck.settings.source
    has_spin = isinstance(source, PlaneWaves) and source.spin != "none"
    with blaming(deck, "structure.file"):
        file = read_structure_file(deck.path.parent / given.file, needs_moments=has_spin and given.moments is None)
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
    return _with_spin_of(file, deck, source) if isinstance(source, PlaneWaves) else deck


def _with_spin_of(file: StructureFile, deck: Deck, source: PlaneWaves) -> Deck:
    """Spinors take the file's axis unless the deck has one."""
    key, notices = "source.magnetization_axis", list(deck.notices)
    if source.spin == "none" and file.crystal.moments.any():
        notices.append(f"{deck.where('source.spin')}: without spin, the moments of the structure file are left out.")
    if source.spin != "spinor":
        if file.has_spin_orbit:
            notices.append(
                f"{deck.where('source.spin')}: the structure file asks for spin-orbit coupling, which needs spinors."
            )
    elif file.axis is not None and not np.allclose(file.axis, unit_vector(source.magnetization_axis), atol=1e-4):
        if key in deck.lines:
            notices.append(
                f"{deck.where(key)}: this replaces the axis of the structure file, {direction_text(file.axis)}."
            )
        else:
            notices.append(f"{deck.where(key)}: this is {direction_text(file.axis)}, as in the structure file.")
            axis = tuple((file.axis.round(DECIMALS) + 0.0).tolist())
            deck = replace(
                deck,
                settings=replace(deck.settings, source=replace(source, magnetization_axis=axis)),
                resolved=re.sub(r"(?m)(?<=^  magnetization_axis: ).*", str(list(axis)), deck.resolved),
            )
    return replace(deck, notices=tuple(notices))


def rounding_notices(deck: Deck, crystal: Crystal) -> list[str]:
    """On a cell that misses its symmetry for lack of digits, where the band path or the plane waves feel that."""
    properties, source = deck.settings.properties, deck.settings.source
    has_path = any(request.takes_standard_path for request in properties.values())
    uses_symmetry = isinstance(source, PlaneWaves) and source.symmetry
    if not (has_path or uses_symmetry) or not is_rounded(crystal):
        return []
    where = deck.where("structure.cell" if deck.settings.structure else "source")
    return [
        f"{where}: the crystal is within {ROUNDING_TOLERANCE / ANGSTROM:g} Å of a higher symmetry, as if its numbers "
        f"were rounded. {'The band path is that of this symmetry. ' * has_path}"
        "The calculation takes the numbers as they are, and needs six digits to have it."
    ]
