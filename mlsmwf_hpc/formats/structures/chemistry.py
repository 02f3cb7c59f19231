"""Element symbols and formulas, and what the labels of atoms in structure files say."""

import re
from collections import Counter
from collections.abc import Iterable

import gemmi

from mlsmwf_hpc.formats.fortran.notation import number_in

# Up to lawrencium. NH and CN are no elements of a crystal.
SYMBOLS = {gemmi.Element(number).name: gemmi.Element(number).name for number in range(1, 104)} | {"D": "H"}
NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)


def elements_starting(label: str) -> list[str]:
    """The elements whose symbol begins the label in any letter case, the longer symbol first: Co and C for CO1."""
    return list(dict.fromkeys(SYMBOLS[start] for n in (2, 1) if (start := label[:n].capitalize()) in SYMBOLS))


def spin_in(name: str) -> float | None:
    """The moment in μB that pymatgen writes into the name of a species, as in Fe2+,spin=-4. None without one."""
    found = re.search(r"\bspin=([^\s,]+)", name)
    return number_in(found[1]) if found else None


def beyond_noble_gas(atomic_number: int) -> int:
    """How many electrons the atom has more than the noble gas before it."""
    return atomic_number - max(gas for gas in NOBLE_GASES if gas < atomic_number)


def formula_of(elements: Iterable[str]) -> str:
    """The chemical formula of a list of atoms, such as `Fe2 O3`, with the elements in their order of appearance."""
    return " ".join(f"{element}{count if count > 1 else ''}" for element, count in Counter(elements).items())
