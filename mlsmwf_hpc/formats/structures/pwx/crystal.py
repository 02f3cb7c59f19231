"""The crystal in an input file of pw.x. ASE's reader knows no `ibrav`, and merges the species of one element."""

import re
from collections.abc import Iterator

import gemmi
import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.formats.fortran.notation import number_in
from mlsmwf_hpc.formats.structures.chemistry import SYMBOLS, beyond_noble_gas, elements_starting
from mlsmwf_hpc.formats.structures.listed_atoms import (
    MOST_LISTED_ATOMS,
    ListedAtoms,
    StructureFault,
    close_pairs,
    require_cell,
    unit_vectors,
)
from mlsmwf_hpc.formats.structures.orbits import SAME_PLACE, ListedSite, expand_sites
from mlsmwf_hpc.formats.structures.pwx.cards import Card, card_lines, read_card, read_vector
from mlsmwf_hpc.formats.structures.pwx.lattices import bravais_cell, lattice_parameter, space_group
from mlsmwf_hpc.formats.structures.pwx.namelist import Namelist, without_comments
from mlsmwf_hpc.units import ANGSTROM

# A starting_magnetization below 1 is a fraction of the valence, which is not known here.
MOMENT_PER_MAGNETIZATION = 4.0  # μB
# What makes pw.x solve another problem than a deck does, with the value that does not.
CHARGED, FIELD, DISPERSION = "the crystal is neutral here", "there is no field here", "it changes no bands"
LEFT_OUT: dict[str, dict[str, tuple[object, str]]] = {
    "control": dict.fromkeys(("tefield", "dipfield", "lelfield", "gate"), (False, FIELD))
    | dict.fromkeys(("lfcp", "twochem"), (False, "the electrons are those of the neutral crystal here"))
    | {"trism": (False, "there is no solvent here")},
    "system": {
        "tot_charge": (0, CHARGED),
        "lgcscf": (False, CHARGED),
        "tot_magnetization": (-10000, "the moment is free here"),
        "constrained_magnetization": ("none", "the moments are free here"),
        "lda_plus_u": (False, "plane waves have no Hubbard U here"),
        "input_dft": ("none", "the functional is that of the pseudopotentials here"),
        "assume_isolated": ("none", "the cell is periodic in all directions here"),
        "vdw_corr": ("none", DISPERSION),
        **dict.fromkeys(("london", "xdm", "ts_vdw"), (False, DISPERSION)),
    },
}
LEFT_OUT_CARDS = {
    "HUBBARD": "plane waves have no Hubbard U here",
    "OCCUPATIONS": "the states are filled up to the Fermi level here",
}


def read_pw_input(text: str) -> ListedAtoms:
    """The atoms and starting moments in the text of a pw.x input, with notes on settings that a deck leaves out.

    Raises StructureFault.
    """
    text = without_comments(text)
    control, system = Namelist(text, "control"), Namelist(text, "system")
    notes = list(_settings_left_out(text, control, system))
    species = read_card(text, "ATOMIC_SPECIES", _count(system, "ntyp"))
    card = read_card(
        text, "ATOMIC_POSITIONS", _count(system, "nat"), ("alat", "bohr", "angstrom", "crystal", "crystal_sg")
    )
    if card.surplus:
        raise StructureFault(card.surplus, f"nat is {len(card.rows)}, and here is another atom. Count or remove it")
    elements = _elements(species, notes)
    atom_species = [_species_index(species, line, words[0]) for line, words in card.rows]
    if system.integer("space_group") or card.option == "crystal_sg":
        cell, positions, rows = _by_space_group(system, card, [elements[index] for index in atom_species], notes)
    else:
        cell, rows = _cell(text, system, notes), list(range(len(atom_species)))
        positions = np.array([read_vector(line, words[1:]) for line, words in card.rows])
        if card.option != "crystal":
            alat = lattice_parameter(system) or float(np.linalg.norm(cell[0]))
            positions = positions * {"bohr": 1 / ANGSTROM, "angstrom": 1.0}.get(card.option, alat) @ np.linalg.inv(cell)
    atom_species = [atom_species[row] for row in rows]
    moments = _moments(control, system, elements, notes)
    return ListedAtoms(
        cell,
        [elements[index] for index in atom_species],
        positions,
        [card.rows[row][0] for row in rows],
        None if moments is None else moments[atom_species],
        _direction_lines(system, atom_species),
        forwards=_first_direction(system, len(elements)),
        has_spin_orbit=system.is_true("lspinorb"),
        has_settings=True,
        notes=notes,
    )


def _count(system: Namelist, name: str) -> int:
    if not 0 < (count := system.integer(name)) <= MOST_LISTED_ATOMS:
        raise StructureFault(system.line_of(name), f"&system needs {name}, from 1 to {MOST_LISTED_ATOMS}")
    return count


def _cell(text: str, system: Namelist, notes: list[str]) -> Real:
    """The lattice vectors as rows (3, 3) in Å, from `ibrav` or from the card CELL_PARAMETERS."""
    if "ibrav" not in system:
        raise StructureFault(system.line, "&system needs ibrav")
    if ibrav := system.integer("ibrav"):
        cell = bravais_cell(system, ibrav)
        require_cell(cell, system.line_of("ibrav"))
        for line in card_lines(text, "CELL_PARAMETERS"):
            if not np.allclose(_listed_cell(text, system), cell, atol=1e-3):
                raise StructureFault(line, f"ibrav = {ibrav} gives another cell. Set ibrav = 0, or remove this card")
        if ibrav == -13:
            notes.append(f"line {system.line_of('ibrav')}: ibrav = -13 has the axes that pw.x has had since 6.5.")
        return cell
    return _listed_cell(text, system)


def _listed_cell(text: str, system: Namelist) -> Real:
    card, alat = read_card(text, "CELL_PARAMETERS", 3), lattice_parameter(system)
    # The output of a relaxation, which people paste, has (alat= 10.2).
    if not (option := re.fullmatch(r"(bohr|angstrom|alat|cubic|hexagonal|)(?:\s*=\s*(\d{1,6}\.?\d*))?", card.option)):
        raise StructureFault(card.line, f"the option '{card.option[:20]}' is not among alat, bohr, angstrom")
    if option[2] and alat and abs(float(option[2]) / ANGSTROM / alat - 1) > 1e-4:
        raise StructureFault(card.line, "this alat is not the lattice parameter of &system")
    alat = alat or float(option[2] or 0) / ANGSTROM
    if option[1] == "alat" and not alat:
        raise StructureFault(card.line, "the unit alat needs celldm(1) or A")
    unit = {"bohr": 1 / ANGSTROM, "angstrom": 1.0}.get(option[1], alat or 1 / ANGSTROM)
    cell = unit * np.array([read_vector(line, words) for line, words in card.rows])
    require_cell(cell, card.line)
    return cell


def _by_space_group(
    system: Namelist, card: Card, elements: list[str], notes: list[str]
) -> tuple[Real, Real, list[int]]:
    """The cell, the fractional positions of all its atoms, and the row of the card that each comes from."""
    if card.option != "crystal_sg" or not system.integer("space_group"):
        raise StructureFault(card.line, "space_group and the option crystal_sg go together")
    cell, axes, operations = space_group(system)
    require_cell(cell, system.line_of("space_group"))
    sites = []
    for element, (line, words) in zip(elements, card.rows, strict=True):
        if re.fullmatch(r"\d+[A-Za-z]", "".join(words[1:2])):
            raise StructureFault(line, f"Wyckoff letters are not supported. Give the three coordinates of {words[1]}")
        sites.append(ListedSite(line, words[0], element, np.array(read_vector(line, words[1:])), np.zeros(3)))
    orbits = expand_sites(axes, sites, operations)
    notes += orbits.notes
    positions = (orbits.positions @ axes @ np.linalg.inv(cell)).round(12) % 1
    kept = np.setdiff1d(np.arange(len(positions)), close_pairs(cell, positions, SAME_PLACE)[:, 1])
    return cell, positions[kept], orbits.sites[kept].tolist()


def _species_index(species: Card, line: int, label: str) -> int:
    for fold in (str, str.lower):
        labels = [fold(words[0]) for _, words in species.rows]
        if labels.count(fold(label)) == 1:
            return labels.index(fold(label))
    raise StructureFault(line, f"{label[:20]} is not among the ATOMIC_SPECIES, or is there twice")


def _elements(species: Card, notes: list[str]) -> list[str]:
    """To pw.x a label is only a name, so the name of the pseudopotential and the mass have a say."""
    elements = []
    files: dict[str, str] = {}
    for line, words in species.rows:
        if len(words) < 3 or (mass := number_in(words[1])) is None:
            raise StructureFault(line, f"expected a label, a mass and a file, found '{' '.join(words)[:60]}'")
        label, file = words[0][:20], words[2].strip("'\"").rpartition("/")[2]
        by_label = elements_starting(label)
        by_file = SYMBOLS.get(re.split(r"[^A-Za-z]", file)[0].capitalize())
        by_mass = [
            symbol
            for symbol in (*by_label, by_file)
            if symbol and abs(gemmi.Element(symbol).weight - mass) < 0.02 * mass
        ]
        element = by_file if by_file in by_label else next(iter(by_mass or by_label), by_file)
        if element is None:
            raise StructureFault(line, f"'{label}' names no element")
        if by_label[:1] != [element] or by_file not in (None, element):
            notes.append(
                f"line {line}: {label}, with the mass {mass:g} and the file {file[:60]}, is taken as {element}."
            )
        if files.setdefault(element, file) != file:
            notes.append(f"line {line}: {label} has a pseudopotential of its own, and here all {element} share one.")
        elements.append(element)
    return elements


def _moments(control: Namelist, system: Namelist, elements: list[str], notes: list[str]) -> Real | None:
    """The starting moments in μB: vectors (species, 3) in a noncollinear calculation, else (species,)."""
    name, count = "starting_magnetization", len(elements)
    is_noncollinear = system.is_true("noncolin") or system.integer("nspin") == 4
    has_spin = is_noncollinear or system.integer("nspin") == 2
    sizes, polar, azimuth = (np.array(system.numbers(variable, count)) for variable in (name, "angle1", "angle2"))
    if not sizes.any():
        # An input that follows a self-consistent one need not repeat the moments.
        is_scf = str(control.value("calculation")).lower() not in ("nscf", "bands")
        is_meant = (has_spin and name in system) or (is_noncollinear and is_scf)
        return sizes if is_meant and "tot_magnetization" not in system else None
    line = system.line_of(name, int(np.flatnonzero(sizes)[0]) + 1)
    if not has_spin:
        notes.append(f"line {line}: {name} is kept, although pw.x passes over it without nspin = 2 or noncolin.")
    if np.abs(sizes).max() >= 1:
        notes.append(f"line {line}: {name} reaches 1, so its values are in μB, as they are since pw.x 7.3.")
    else:
        outer = [beyond_noble_gas(gemmi.Element(element).atomic_number) for element in elements]
        sizes = sizes * np.minimum(outer, MOMENT_PER_MAGNETIZATION)
        notes.append(
            f"line {line}: {name} is a fraction of the valence. It is multiplied by {MOMENT_PER_MAGNETIZATION:g} μB, "
            "or by the number of outer electrons if that is less."
        )
    if is_noncollinear:
        return sizes[:, None] * unit_vectors(polar, azimuth)
    for angle in (angle for angle in ("angle1", "angle2") if any(system.numbers(angle, count))):
        line = min(line for _, line in system.members(angle).values())
        notes.append(f"line {line}: {angle} is left out, as it counts only with noncolin.")
    return sizes


def _first_direction(system: Namelist, count: int) -> Real:
    """The unit vector (3,) that angle1 and angle2 give for the first species with a moment."""
    sizes, polar, azimuth = (
        np.array(system.numbers(variable, count)) for variable in ("starting_magnetization", "angle1", "angle2")
    )
    return unit_vectors(polar, azimuth)[np.argmax(sizes != 0)]


def _direction_lines(system: Namelist, atom_species: list[int]) -> list[int | None]:
    """For each atom, the line that turns its moment."""
    members = system.members("starting_magnetization") | system.members("angle2") | system.members("angle1")
    return [members.get(index + 1, (None, system.line))[1] for index in atom_species]


def _settings_left_out(text: str, control: Namelist, system: Namelist) -> Iterator[str]:
    for group, keys in zip((control, system), LEFT_OUT.values(), strict=True):
        for name, (harmless, reason) in keys.items():
            value = group.is_true(name) if harmless is False else group.value(name)
            if value is not None and (value.strip().lower() if isinstance(value, str) else value) != harmless:
                yield f"line {group.line_of(name)}: {name} is left out: {reason}."
    for name, reason in LEFT_OUT_CARDS.items():
        yield from (f"line {line}: {name} is left out: {reason}." for line in card_lines(text, name))
    if (task := str(control.value("calculation")).lower()).endswith(("relax", "md")):
        yield f"line {control.line_of('calculation')}: the atoms are where this {task} starts, not where it ends."
