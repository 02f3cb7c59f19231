"""Comparing the atoms with what a CIF says a second time: formula, Z, multiplicities and volume."""

import re
from collections import Counter
from math import gcd

import gemmi
import numpy as np
from scipy import constants

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.formats.structures.chemistry import SYMBOLS, formula_of
from mlsmwf_hpc.formats.structures.cif.sites import X_COORDINATE_TAGS
from mlsmwf_hpc.formats.structures.cif.syntax import CifBlock
from mlsmwf_hpc.formats.structures.listed_atoms import StructureFault
from mlsmwf_hpc.formats.structures.orbits import ListedSite, Orbits

FORMULA_TAG = "_chemical_formula_sum"
MULTIPLICITY_TAGS = ("_atom_site_site_symmetry_multiplicity", "_atom_site_symmetry_multiplicity")
PASSED_OVER = "That figure is passed over"
VOLUME_TOLERANCE = 0.01
DENSITY_TOLERANCE = 0.02
# In atoms per formula unit. A formula with fractions is an analysis, which the sites may idealise.
TRACE = 0.1


def read_formula(block: CifBlock, notes: list[str]) -> dict[str, float]:
    """The amount of each element in one formula unit. It is empty if the file has no formula that can be read."""
    if (given := block.value(FORMULA_TAG)) is None:
        return {}
    names = {
        re.split(r"[^A-Za-z]", symbol_or_label.text)[0]
        for symbol_or_label in block.column("_atom_site_type_symbol", "_atom_site_label")
    }
    is_one_case = given.text.isupper() or given.text.islower()
    text = " ".join(
        word.capitalize() if is_one_case and _is_symbol(word, names) else word for word in given.text[:500].split()
    )
    groups: list[dict[str, float]] = [{}]
    tokens = re.findall(r"([A-Z][a-z]?|\S)(\d+\.?\d*|\.\d+)?", text)
    for symbol, count in tokens:
        if symbol == "(" and not count:
            groups.append({})
        elif symbol in SYMBOLS or (symbol == ")" and len(groups) > 1):
            for element, amount in (groups.pop() if symbol == ")" else {SYMBOLS[symbol]: 1.0}).items():
                groups[-1][element] = groups[-1].get(element, 0) + amount * float(count[:12] or 1)
        else:
            groups.append({})
            break
    if len(groups) > 1:
        notes.append(f"line {given.line}: the formula '{given.text[:60]}' cannot be read, and is not checked.")
        return {}
    return {element: amount for element, amount in groups[0].items() if amount}


def _is_symbol(word: str, site_names: set[str]) -> bool:
    """In 'FE2 O3' two capitals are one symbol. In CO2 they are two, if sites have these names."""
    found = re.fullmatch(r"([A-Za-z]{1,2})[\d.]*", word)
    return bool(found and found[1].capitalize() in SYMBOLS and not site_names.issuperset(found[1]))


def check_volume(block: CifBlock, cell: Real) -> None:
    """Raise StructureFault if the file states another volume than its cell, rows (3, 3) in Å, has."""
    volume = abs(np.linalg.det(cell))
    if (given := block.value("_cell_volume")) and (stated := given.number("the volume")):
        last_digit = 10.0 ** -len(re.findall(r"\d", given.text.partition("(")[0].partition(".")[2])[:20])
        if abs(stated - volume) > max(VOLUME_TOLERANCE * volume, last_digit):
            raise StructureFault(
                given.line,
                f"the volume is given as {stated:g} Å³, and the lengths and angles give {volume:.5g} Å³. "
                "Correct them, or remove this line",
            )


def check_atoms(
    block: CifBlock, cell: Real, formula: dict[str, float], sites: dict[int, ListedSite], orbits: Orbits, order: int
) -> list[str]:
    """Compare the atoms with the file's formula, multiplicities and Z. Returns notes, or raises StructureFault.

    `order` is the number of symmetry operations. A wrong multiplicity or Z is only noted if the other, or the density,
    confirms the number of atoms.
    """
    names = [site.element for site in sites.values()]
    elements = [names[site] for site in orbits.sites]
    notes = _check_formula(block, formula, elements)
    verdicts = {
        "the multiplicities": _judge_multiplicities(block, sites, orbits, order),
        "Z": _judge_z(block, formula, elements),
    }
    agreeing = [name for name, verdict in verdicts.items() if verdict is True]
    for fault in (verdict for verdict in verdicts.values() if isinstance(verdict, StructureFault)):
        if not agreeing and not _has_stated_density(block, cell, elements):
            raise StructureFault(
                None, f"{fault}. Check the sites, the space group and its origin, or remove that figure"
            )
        notes.append(f"{fault}. {PASSED_OVER}, as the cell agrees with {[*agreeing, 'the density'][0]}.")
    return notes


def _judge_multiplicities(
    block: CifBlock, sites: dict[int, ListedSite], orbits: Orbits, order: int
) -> bool | StructureFault:
    """True if the stated multiplicities agree with the orbits, False if the file has none, and else the fault."""
    rows = block.column(*X_COORDINATE_TAGS)
    found = dict(zip(sites, orbits.multiplicities, strict=True))
    wyckoff = [
        symbol._replace(text=re.sub(r"\D.*", "", symbol.text))
        for symbol in block.beside(rows, "_atom_site_wyckoff_symbol")
    ]
    is_stated = False
    # Some magnetic files count the atoms of the group's standard cell, which is a multiple of their own.
    is_magnetic = bool(block.column("_space_group_symop_magn_operation_xyz"))
    for column in (
        block.beside(rows, *MULTIPLICITY_TAGS),
        block.beside(rows, "_atom_site_site_symmetry_order"),
        wyckoff,
    ):
        stated = {row: column[row].number("a multiplicity") for row in sites if column[row].text}
        if set(stated.values()) <= {0, 1}:  # Some programs fill the column with ones.
            continue
        # SHELXL-97 writes the order of the site's symmetry under the name of the multiplicity.
        wrong = min(
            [row for row in stated if stated[row] != found[row]],
            [row for row in stated if stated[row] * found[row] != order],
            key=len,
        )
        if wrong and is_magnetic and len({stated[row] / found[row] for row in stated}) == 1:
            continue
        if wrong:
            site = sites[wrong[0]]
            return StructureFault(
                site.line,
                f"{site.label} is listed with the multiplicity {stated[wrong[0]]:g}, and the symmetry gives "
                f"{found[wrong[0]]} atoms",
            )
        is_stated = True
    return is_stated


def _check_formula(block: CifBlock, formula: dict[str, float], elements: list[str]) -> list[str]:
    if not formula or (given := block.value(FORMULA_TAG)) is None:
        return []
    counts, units = Counter(elements), len(elements) / sum(formula.values())
    deviation = max(abs(counts[element] / units - formula.get(element, 0)) for element in {*counts, *formula})
    comparison = f"the formula is {given.text[:60]}, and the sites give {formula_of(elements)}"
    if deviation > _tolerance(formula) or counts.keys() - formula.keys():
        lacks_hydrogen = "H" in formula and "H" not in counts
        remedy = "Add the sites of the hydrogen" if lacks_hydrogen else "Check the sites and the space group"
        raise StructureFault(given.line, f"{comparison}. {remedy}, or remove this line")
    return [f"line {given.line}: {comparison}, which is used."] * (deviation > 0.005)


def _tolerance(formula: dict[str, float]) -> float:
    return 1e-6 if all(amount.is_integer() for amount in formula.values()) else TRACE


def _judge_z(block: CifBlock, formula: dict[str, float], elements: list[str]) -> bool | StructureFault:
    """True if the stated number of formula units agrees with the atoms, False if there is none, else the fault."""
    if not formula or (z := block.value("_cell_formula_units_z")) is None or not (stated := z.number("Z")):
        return False
    units = len(elements) / sum(formula.values())
    # pymatgen writes the content of the cell as the formula, and Z for the reduced one.
    is_reduced = units == 1 and gcd(*Counter(elements).values()) % stated == 0
    if abs(units / stated - 1) < _tolerance(formula) or is_reduced:
        return True
    return StructureFault(z.line, f"Z is {stated:g}, and the cell holds {units:.4g} formula units")


def _has_stated_density(block: CifBlock, cell: Real, elements: list[str]) -> bool:
    if (given := block.value("_exptl_crystal_density_diffrn")) is None:
        return False
    mass = sum(gemmi.Element(element).weight for element in elements) * constants.atomic_mass / constants.gram
    density = mass / (abs(np.linalg.det(cell)) * (constants.angstrom / constants.centi) ** 3)
    return bool(abs(given.number("the density") / density - 1) < DENSITY_TOLERANCE)
