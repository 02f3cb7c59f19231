"""The crystal in a CIF or a magnetic CIF."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.formats.structures.chemistry import formula_of
from mlsmwf_hpc.formats.structures.cif.checks import PASSED_OVER, check_atoms, check_volume, read_formula
from mlsmwf_hpc.formats.structures.cif.sites import X_COORDINATE_TAGS, read_sites
from mlsmwf_hpc.formats.structures.cif.symmetry import (
    GROUP_NAME_TAGS,
    GROUP_NUMBER_TAGS,
    REFERENCE_NAME_TAG,
    possible_operations,
)
from mlsmwf_hpc.formats.structures.cif.syntax import CifBlock, read_blocks
from mlsmwf_hpc.formats.structures.listed_atoms import (
    ListedAtoms,
    StructureFault,
    cell_from_parameters,
    require_apart,
    require_cell,
)
from mlsmwf_hpc.formats.structures.orbits import ListedSite, SpaceGroupOperations, expand_sites

__all__ = ["read_cif"]


def read_cif(text: str) -> ListedAtoms:
    """The atoms in the text of a CIF, in a cell with a along x and b in the xy plane. Raises StructureFault."""
    notes: list[str] = []
    block = _only_structure(read_blocks(text, notes))
    cell = _cell(block, notes)
    check_volume(block, cell)
    formula = read_formula(block, notes)
    sites = read_sites(block, cell, formula, notes)
    readings, faults = {}, []
    settings = possible_operations(block, cell, notes)
    for setting, operations in settings.items():
        try:
            readings[setting] = _atoms(block, cell, formula, sites, operations)
        except StructureFault as fault:
            faults.append(fault)
    if not readings:
        raise faults[0]
    # A reading that passes over a figure of the file gives way to one that agrees with all.
    readings = {name: atoms for name, atoms in readings.items() if PASSED_OVER not in "".join(atoms.notes)} or readings
    setting = min(readings, key=lambda name: len(readings[name].elements))
    if len(settings) > 1:
        notes.append(_choice_of_setting(block, setting, readings))
    return replace(readings[setting], notes=[*notes, *readings[setting].notes])


def _only_structure(blocks: list[CifBlock]) -> CifBlock:
    found = [block for block in blocks if block.column(*X_COORDINATE_TAGS)]
    if len(found) > 1:
        names = ", ".join(f"data_{block.name[:30]}" for block in found[:4])
        raise StructureFault(
            found[1].column(*X_COORDINATE_TAGS)[0].line,
            f"it holds {len(found)} structures ({names}). Copy the one that you mean into a file of its own",
        )
    if not found:
        for label in filter(None, (block.value("_atom_site_label", "_atom_site_type_symbol") for block in blocks)):
            raise StructureFault(label.line, f"the position of {label.text[:30]} is no number, or is missing")
        raise StructureFault(None, "it has no atoms: there is no _atom_site_fract_x")
    return found[0]


def _cell(block: CifBlock, notes: list[str]) -> Real:
    lengths, angles, line = [], [], None
    for tag in (f"_cell_length_{axis}" for axis in "abc"):
        if (value := block.value(tag)) is None:
            raise StructureFault(None, f"there is no cell: {tag} is missing")
        lengths.append(value.number(tag))
        line = line or value.line
    for tag in (f"_cell_angle_{name}" for name in ("alpha", "beta", "gamma")):
        if (value := block.value(tag)) is None:
            notes.append(f"{tag} is missing, and has its default of 90°.")
        angles.append(value.number(tag) if value else 90.0)
        if value and not 5 < angles[-1] < 175:
            raise StructureFault(value.line, f"expected an angle in degrees, found {value.text}")
    cell = cell_from_parameters(np.array(lengths), np.cos(np.radians(angles)).round(15))
    require_cell(cell, line)
    return cell


def _atoms(
    block: CifBlock,
    cell: Real,
    formula: dict[str, float],
    sites: dict[int, ListedSite],
    operations: SpaceGroupOperations,
) -> ListedAtoms:
    listed = list(sites.values())
    orbits = expand_sites(cell, listed, operations)
    origins = [listed[site] for site in orbits.sites]
    elements = [site.element for site in origins]
    atoms = ListedAtoms(
        cell,
        elements,
        orbits.positions,
        [site.line for site in origins],
        None if listed[0].moment is None else orbits.moments,
        [site.moment_line for site in origins],
        notes=[*orbits.notes, *check_atoms(block, cell, formula, sites, orbits, len(operations))],
    )
    require_apart(atoms)
    return atoms


def _choice_of_setting(block: CifBlock, setting: str, readings: dict[str, ListedAtoms]) -> str:
    """A note on why this origin is taken: sites lie on its special positions, and so give the fewest atoms."""
    name = block.value(*GROUP_NAME_TAGS, REFERENCE_NAME_TAG, *GROUP_NUMBER_TAGS)
    assert name is not None
    chosen = readings[setting]
    others = {other: atoms for other, atoms in readings.items() if other != setting}
    problem = f"'{name.text}' leaves the origin or the axes open"
    if any(len(atoms.elements) == len(chosen.elements) for atoms in others.values()):
        raise StructureFault(name.line, f"{problem}. Write {' or '.join(map(repr, readings))}, or list the operations")
    rest = "; ".join(f"{other} would give {formula_of(atoms.elements)}" for other, atoms in others.items())
    return (
        f"line {name.line}: {problem}. {setting} is taken, which gives {formula_of(chosen.elements)}; "
        f"{rest or 'no other choice fits the file'}."
    )
