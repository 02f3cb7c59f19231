"""Completing the deck's structure from the file that it names."""

from dataclasses import replace

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.schema import Atom, Structure
from mlsmwf_hpc.deck.values import LENGTH_UNITS
from mlsmwf_hpc.formats.structures import read_structure
from mlsmwf_hpc.workflow.kinds.common import blaming

# The last bits of a cell that has been symmetrised may differ between machines, and the stages are named by it.
DECIMALS = 10


def with_whole_structure(deck: Deck) -> Deck:
    """Afterwards a structure has its unit and cell, and no file."""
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
    with blaming(deck, "structure.file"):
        crystal = read_structure(deck.path.parent / given.file)
    moments = crystal.moments.tolist() if given.moments is None else given.moments
    if isinstance(moments, dict):
        for element in moments.keys() - set(crystal.elements):
            raise deck.error(f"structure.moments.{element}", "the file has no atom of this element.")
        moments = [moments.get(element, 0.0) for element in crystal.elements]
    if len(moments) != len(crystal.elements):
        raise deck.error(
            "structure.moments", f"the file has {len(crystal.elements)} atoms: {' '.join(crystal.elements)}."
        )
    unit = given.unit or "angstrom"
    cell, positions = (
        tuple(map(tuple, (rows.round(DECIMALS) + 0.0).tolist()))
        for rows in (crystal.lattice.vectors / LENGTH_UNITS[unit], crystal.positions)
    )
    structure = Structure(unit, cell, tuple(map(Atom, crystal.elements, positions, moments)), None, None)
    return replace(deck, settings=replace(deck.settings, structure=structure))
