"""The crystal in a POSCAR or CONTCAR of VASP."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.formats.fortran.notation import number_in
from mlsmwf_hpc.formats.structures.chemistry import SYMBOLS, spin_in
from mlsmwf_hpc.formats.structures.listed_atoms import MOST_LISTED_ATOMS, ListedAtoms, StructureFault, require_cell
from mlsmwf_hpc.formats.text import read_text

# In a title these are more often words than elements.
ENGLISH_WORDS = ("Am", "As", "At", "Be", "He", "I", "In", "No")
_LATTICE_WORDS = re.compile(r"^(\s*(bcc|fcc|hcp|bulk|cubic|diamond)[\s-])+", re.IGNORECASE)


def is_poscar(text: str) -> bool:
    """Whether a text begins as a POSCAR does: with a title, a scale and three vectors."""
    counts = [len(_leading_numbers(_words(line))) for line in text.split("\n", 5)[1:5]]
    return counts in ([1, 3, 3, 3], [3, 3, 3, 3]) and "configuration=" not in text[:2000]


def read_poscar(text: str, folder: Path) -> ListedAtoms:
    """The atoms in the text of a POSCAR.

    Its folder may have a POTCAR that names the elements. Raises StructureFault.
    """
    lines = text.rstrip().split("\n")
    vectors = np.array([_vector(lines, row, "a lattice vector") for row in (2, 3, 4)])
    scale = _scale(lines, vectors)
    cell = vectors * scale
    require_cell(cell, 3)
    names, counts, row = _species(lines)
    row += _line(lines, row, "Direct or Cartesian").lstrip().lower().startswith("s")
    mode = _line(lines, row, "Direct or Cartesian").lstrip().lower()
    if _leading_numbers(_words(mode)):
        raise StructureFault(row + 1, "expected Direct or Cartesian, found numbers")
    notes = []
    if not mode.startswith(("c", "k", "d")):
        notes.append(f"line {row + 1}: the positions are fractional, as VASP takes them unless this line has C or K.")
    rows = range(row + 1, row + 1 + sum(counts))
    positions = np.array([_vector(lines, n, f"position {n - row} of {len(rows)}") for n in rows])
    if rows.stop < len(lines) and len(_leading_numbers(_words(lines[rows.stop]))) >= 3:
        raise StructureFault(rows.stop + 1, f"the counts add up to {len(rows)} atoms, and here is another")
    if mode.startswith(("c", "k")):
        positions = positions * scale @ np.linalg.inv(cell)
    labels = [_label(lines[n]) for n in rows]
    if names or None in labels:
        elements = np.repeat(names or _unlisted_species(lines[0], counts, folder, notes), counts).tolist()
    else:
        elements = labels
    if None not in labels and labels != elements:
        n, element, label = next(atom for atom in zip(rows, elements, labels, strict=True) if atom[1] != atom[2])
        conflict = f"this atom is marked {label}, and the species and their counts make it {element}"
        # People substitute elements in the line of species alone. The same atoms in another order are a slip.
        if Counter(labels) == Counter(elements):
            raise StructureFault(n + 1, f"{conflict}. Sort the positions by species")
        notes.append(f"line {n + 1}: {conflict}. The marks are left out, as VASP leaves them out.")
    moments = np.array([spin_in(lines[n]) or 0.0 for n in rows])
    return ListedAtoms(
        cell, elements, positions, [n + 1 for n in rows], moments if moments.any() else None, notes=notes
    )


def _line(lines: list[str], row: int, what: str) -> str:
    if row >= len(lines):
        raise StructureFault(len(lines), f"the file ends before {what}")
    return lines[row]


def _words(line: str) -> list[str]:
    return re.split(r"[!#]", line)[0].replace(",", " ").split()


def _leading_numbers(words: list[str]) -> list[float]:
    numbers = []
    for word in words:
        if (number := number_in(word)) is None:
            break
        numbers.append(number)
    return numbers


def _vector(lines: list[str], row: int, what: str) -> list[float]:
    line = _line(lines, row, what)
    # Fortran parts numbers by commas too, so decimal commas would give six whole numbers.
    if len(numbers := _leading_numbers(_words(line))) < 3 or (len(numbers) > 3 and re.match(r"[^!#.]*\d,\d", line)):
        raise StructureFault(row + 1, f"expected three numbers for {what}, found '{line.strip()[:60]}'")
    return numbers[:3]


def _scale(lines: list[str], vectors: Real) -> Real:
    """The factors (3,) of the Cartesian components. One negative number is the volume."""
    numbers = _leading_numbers(_words(lines[1]))
    if len(numbers) == 1 and numbers[0] < 0 and (volume := abs(np.linalg.det(vectors))) > 1e-100:
        return np.full(3, np.cbrt(-numbers[0] / volume))
    if len(numbers) not in (1, 3) or min(numbers) <= 0:
        raise StructureFault(2, f"expected a scale, three scales or minus the volume, found '{lines[1].strip()[:60]}'")
    return np.ones(3) * numbers


def _species(lines: list[str]) -> tuple[list[str], list[int], int]:
    """The elements of the species if the file names them, their counts, and the next row. VASP wraps long lists."""
    names: list[str] = []
    counts: list[int] = []
    row = 5
    while (words := _words(_line(lines, row, "the counts of the atoms"))) and number_in(words[0]) is None:
        names += [_element(word, row + 1) for word in words]
        row += 1
    while not counts or len(counts) < len(names):
        numbers = _leading_numbers(_words(_line(lines, row, "the counts of the atoms")))
        if not numbers or not all(number.is_integer() and number >= 0 for number in numbers):
            wanted = f"{len(names)} counts, one for each species" if names else "the species, or their counts"
            raise StructureFault(row + 1 - bool(counts), f"expected {wanted}")
        counts += map(int, numbers)
        row += 1
    if names and len(names) != len(counts):
        raise StructureFault(row, f"there are {len(counts)} counts for {len(names)} species")
    if not 0 < sum(counts) <= MOST_LISTED_ATOMS:
        raise StructureFault(row, f"expected from 1 to {MOST_LISTED_ATOMS} atoms, found {sum(counts)}")
    return names, counts, row


def _element(name: str, line: int | None) -> str:
    """The element in the name of a potential, such as Fe, Fe_pv or Fe_pv/1a2b3c."""
    if re.match(r"H\d?\.\d", name):
        raise StructureFault(line, f"{name[:20]} is a hydrogen with a fractional charge, which no element stands for")
    if (symbol := re.split(r"[^A-Za-z]", name)[0].capitalize()) not in SYMBOLS:
        raise StructureFault(line, f"'{name[:20]}' names no element")
    return SYMBOLS[symbol]


def _label(line: str) -> str | None:
    """The element that many programs write behind a position."""
    rest = " ".join(re.sub(r"[!#,]", " ", line).split()[3:])
    found = re.match(r"(?:(?:\.?[TF]\w*\.?(?: |$)){3})?+([A-Z][a-z]?)(?![A-Za-z])", rest)
    return SYMBOLS.get(found[1]) if found else None


def _unlisted_species(title: str, counts: list[int], folder: Path, notes: list[str]) -> list[str]:
    """VASP 4 has no line of species. It takes them from the POTCAR, and people repeat them in the title."""
    names, origin = _species_in_title(title, counts), "the title"
    if (folder / "POTCAR").is_file():
        found = re.findall(r"TITEL\s*=\s*\S+\s+(\S+)", read_text(folder / "POTCAR").decode(errors="replace"))
        potentials = [_element(name, None) for name in found]
        if len(potentials) == len(counts):
            if names and sorted(names) != sorted(potentials):
                raise StructureFault(
                    6, "the title and the POTCAR name different elements. Add the line of species here"
                )
            names, origin = potentials, "the POTCAR"
    if not names:
        raise StructureFault(6, "the elements are not named. Add the line of species, such as 'Fe O', above the counts")
    notes.append(f"line 6: there is no line of species, so {' '.join(names)} is taken from {origin}, in this order.")
    return names


def _species_in_title(title: str, counts: list[int]) -> list[str]:
    """The elements of a title that begins with one symbol for each count, or with a formula in the counts' ratio."""
    title = _LATTICE_WORDS.sub("", title)
    words = title.split()
    parts: list[tuple[str, str]] = []
    while words and len(parts) < len(counts) and re.fullmatch(r"([A-Z][a-z]?\d{0,4})+", words[0]):
        parts += re.findall(r"([A-Z][a-z]?)(\d*)", words.pop(0))
    names = [name for name, _ in parts]
    if len(names) != len(counts) or not set(names) <= SYMBOLS.keys() or SYMBOLS.keys() & set(words):
        return []
    amounts = np.array([int(amount or 1) for _, amount in parts])
    is_list = names == title.split()[: len(names)]
    is_word = (
        bool(words) and (names[0] in ENGLISH_WORDS or title.split()[0].isupper()) and not (is_list and len(names) > 1)
    )
    # B2, C1 and the like name types of structure.
    if (
        is_word
        or re.match(r"[A-Z]\d+(\s|$)", title.strip())
        or not (is_list or np.array_equal(amounts * counts[0], amounts[0] * np.array(counts)))
    ):
        return []
    return [SYMBOLS[name] for name in names]
