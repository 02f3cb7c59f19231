"""The table of sites in a CIF: their elements, positions and moments."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.formats.structures.chemistry import SYMBOLS, elements_starting, spin_in
from mlsmwf_hpc.formats.structures.cif.syntax import CifBlock, CifValue
from mlsmwf_hpc.formats.structures.listed_atoms import MOST_LISTED_ATOMS, StructureFault, unit_vectors
from mlsmwf_hpc.formats.structures.orbits import ListedSite

X_COORDINATE_TAGS = ("_atom_site_fract_x", "_atom_site_cartn_x")
OCCUPANCY_TOLERANCE = 0.01
MOMENT_FORMS = {
    "crystalaxis": ("x", "y", "z"),
    "cartn": ("x", "y", "z"),
    "spherical": ("modulus", "polar", "azimuthal"),
}


def read_sites(block: CifBlock, cell: Real, formula: Collection[str], notes: list[str]) -> dict[int, ListedSite]:
    """The occupied sites by their row in the table, with Cartesian moments in μB where the file has them.

    The rows of `cell` (3, 3) are in Å. The elements of the formula decide where a name can be read in two ways.
    """
    rows = block.column(*X_COORDINATE_TAGS)
    if len(rows) > MOST_LISTED_ATOMS:
        raise StructureFault(rows[0].line, f"there are more than {MOST_LISTED_ATOMS} sites")
    labels, symbols, occupancies, flags, hydrogens = (
        block.beside(rows, f"_atom_site_{name}")
        for name in ("label", "type_symbol", "occupancy", "calc_flag", "attached_hydrogens")
    )
    axes = "fract" if block.column(X_COORDINATE_TAGS[0]) else "cartn"
    columns = [block.beside(rows, f"_atom_site_{axes}_{axis}") for axis in "xyz"]
    for tag in block.tags(r"_atom_sites_(cartn|fract)_tran") if axes == "cartn" else ():
        raise StructureFault(
            block.column(tag)[0].line, "the Cartesian axes are the file's own. Give _atom_site_fract_x"
        )
    sites = {}
    guesses: dict[str, str] = {}
    for row, line in enumerate(value.line for value in rows):
        label = (labels[row].text or symbols[row].text)[:30]
        occupancy = occupancies[row].number(f"the occupancy of {label}") if occupancies[row].text else 1.0
        if occupancy == 0 or flags[row].text.lower() == "dum":
            notes.append(f"line {line}: {label} is an empty or dummy site, and is left out.")
            continue
        if abs(occupancy - 1) > OCCUPANCY_TOLERANCE + 1e-9:
            state = "only partly occupied" if occupancy < 1 else "more than full"
            raise StructureFault(line, f"{label} is {state}, with an occupancy of {occupancy:g}. Give an ordered cell")
        if occupancy != 1:
            notes.append(f"line {line}: the occupancy {occupancy:g} of {label} is taken as 1.")
        if hydrogens[row].text.strip("0"):
            raise StructureFault(line, f"{label} has attached hydrogens without positions. List them as sites")
        element, guess = _element(
            CifValue(symbols[row].text or labels[row].text, line), formula, bool(symbols[row].text)
        )
        if guess:
            guesses.setdefault(element, f"line {line}: {guess}.")
        elif (named := re.match(r"[A-Z][a-z]?(?=\d|$)", label)) and SYMBOLS.get(named[0], element) != element:
            guesses.setdefault(element, f"line {line}: {label} is taken as {element}, as its type symbol says.")
        if symbols[row].text and "/" in label and len(_elements_within(label, False)) > 1:
            notes.append(f"line {line}: {label} is taken as pure {element}, as its type symbol says.")
        position = np.array([column[row].number(f"the position of {label}") for column in columns])
        rounding = np.array([_rounding(column[row].text) for column in columns])
        if axes == "cartn":
            position, rounding = position @ np.linalg.inv(cell), np.zeros(3)
        sites[row] = ListedSite(line, label, element, position, rounding)
    notes += guesses.values()
    if not sites:
        raise StructureFault(rows[0].line, "no site holds an atom")
    if any(spins := [spin_in(symbol.text) or 0.0 for symbol in symbols]):
        sites = {
            row: replace(site, moment=np.array([0, 0, spins[row]]), moment_line=site.line)
            for row, site in sites.items()
        }
    notes += _named_without_site(block, labels, {site.element for site in sites.values()})
    return _with_moments(block, cell, sites, labels)


def _named_without_site(block: CifBlock, labels: list[CifValue], elements: set[str]) -> list[str]:
    """Notes on atoms that other tables of the file know."""
    known = {label.text.lower() for label in labels}
    lost = [name for name in block.column("_atom_site_aniso_label") if name.text.lower() not in known][:1]
    for name in block.column("_atom_type_symbol"):
        if (possible := elements_starting(name.text)) and elements.isdisjoint(possible):
            lost.append(name)
    return [f"line {name.line}: {name.text[:30]} is named here, but has no site." for name in lost]


def _rounding(text: str) -> float:
    """By how much a coordinate may be off: 0.666 may mean 2/3. One with a single decimal is taken as exact."""
    decimals = re.search(r"\.(\d{2,})", text)
    return 0.7 * 10.0 ** -min(len(decimals[1]), 20) if decimals else 0.0


def _element(name: CifValue, formula: Collection[str], is_type_symbol: bool) -> tuple[str, str | None]:
    """The element of a type symbol or a label, and a remark if that was not plain."""
    text = name.text[:40]
    letters = re.split(r"[^A-Za-z]", text)[0]
    mixed = _elements_within(text, is_type_symbol)
    if len(mixed) > 1 and len(mixed & set(formula)) != 1:
        elements = " and ".join(sorted(mixed))
        raise StructureFault(name.line, f"'{text}' is one site, shared by {elements}. Give each atom a site of its own")
    if letters.lower() in ("wat", "water"):
        raise StructureFault(name.line, f"'{text}' stands for a water molecule. List its atoms as sites")
    if letters in SYMBOLS:
        return SYMBOLS[letters], None
    possible = elements_starting(letters)
    if not possible:
        raise StructureFault(name.line, f"'{text}' names no element. Give the site an _atom_site_type_symbol")
    confirmed = [element for element in possible if element in formula]
    if len(confirmed) == 1:
        return confirmed[0], None
    return possible[0], f"'{text}' is read as {possible[0]}"


def _elements_within(name: str, is_type_symbol: bool) -> set[str]:
    """All elements that a name lists, as Fe/Ni or OH do. Labels often have this form by chance, as OH1 or Si-T1."""
    found = set()
    for word in re.findall(r"[A-Za-z]+", re.split(r"_|,\s*spin", name)[0]):
        parts = [word.capitalize()] if word.capitalize() in SYMBOLS else re.findall(r"[A-Z][a-z]*", word)
        found |= {part for part in parts if part in SYMBOLS and (is_type_symbol or len(part) == 2 or "/" in name)}
    return found


def _with_moments(
    block: CifBlock, cell: Real, sites: dict[int, ListedSite], labels: list[CifValue]
) -> dict[int, ListedSite]:
    moment_labels = block.column("_atom_site_moment_label") or labels
    if (moments := _moments(block, cell, moment_labels)) is None:
        return sites
    result = {row: replace(site, moment=np.zeros(3)) for row, site in sites.items()}
    for place, (moment_label, moment) in enumerate(zip(moment_labels, moments, strict=True)):
        rows = (
            [place]
            if moment_labels is labels
            else [row for row, label in enumerate(labels) if label.text == moment_label.text]
        )
        if len(rows) != 1:
            raise StructureFault(
                moment_label.line, f"this moment is for '{moment_label.text[:30]}', the label of {len(rows)} sites"
            )
        if rows[0] in sites:
            if result[rows[0]].moment_line:
                raise StructureFault(moment_label.line, f"{moment_label.text[:30]} has a moment already")
            result[rows[0]] = replace(sites[rows[0]], moment=moment, moment_line=moment_label.line)
    return result


def _moments(block: CifBlock, cell: Real, rows: list[CifValue]) -> Real | None:
    """The Cartesian moments (row, 3) in μB, or None. The file's x lies along a and its z along c*, as the cell's do."""
    for form, parts in MOMENT_FORMS.items():
        tag = f"_atom_site_moment_{form}"
        if block.tags(f"{tag}_"):
            table = list(zip(*(block.beside(rows, f"{tag}_{part}") for part in parts), strict=True))
        elif block.column(tag):
            lists = [
                (re.findall(r"[^][\s,]+", entry.text) or [""] * 3, entry.line) for entry in block.beside(rows, tag)
            ]
            table = [tuple(CifValue(word, line) for word in words) for words, line in lists]
        else:
            continue
        for row in (row for row in table if len(row) != 3):
            raise StructureFault(row[0].line, "expected three components of a moment")
        is_given = [any(value.text for value in row) for row in table]
        values = np.array(
            [
                [value.number("a moment") for value in row] if given else [0.0] * 3
                for row, given in zip(table, is_given, strict=True)
            ]
        )
        if form == "spherical":
            return values[:, :1] * unit_vectors(values[:, 1], values[:, 2])
        return values if form == "cartn" else values @ (cell / np.linalg.norm(cell, axis=1)[:, None])
    for tag in block.tags(
        "_atom_site_moment_(?!label|symmform|refinement)|_magnetic_atom_site|_atom_site_magnetic_moment"
    ):
        raise StructureFault(
            block.column(tag)[0].line,
            "this form of moments is not supported. Give _atom_site_moment.crystalaxis_x, y and z",
        )
    return None
