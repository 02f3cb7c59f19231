"""UPF version 1, whose small values stand at the start of fixed lines."""

import re

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.formats.upf.syntax import (
    HIGHEST_ANGULAR_MOMENTUM,
    MOST_RADIAL_FUNCTIONS,
    MOST_RADIAL_POINTS,
    UpfFile,
    is_true,
    suggested_cutoff,
    with_total_angular_momentum,
)
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential, RadialFunction
from mlsmwf_hpc.units import RYDBERG

FUNCTIONAL_COLUMNS = 20
# Non-local, meta-GGA and hybrid terms, for which those columns have no room.
FURTHER_TERM = re.compile(r"VDW|VV10|W3[12]C|WC6|TPSS|M06L|TB09|SCA[N0]|HSE|PBE0", re.IGNORECASE)


class _Lines:
    """The lines of an element that are not blank, to be taken in order."""

    def __init__(self, document: UpfFile, tag: str, place: int = 0) -> None:
        self._document, self._element = document, document.element(tag, place)
        self._lines = re.finditer(r"\S.*", document.content(self._element))
        self.offset, self.text = self._element.start, ""

    def advance(self, lines: int = 1) -> "_Lines":
        for _ in range(lines):
            if (line := next(self._lines, None)) is None:
                raise self._document.error(self.offset, f"<{self._element.tag}> ends too early")
            self.offset, self.text = self._element.start + line.start(), line[0]
        return self

    def word(self, place: int = 0) -> str:
        return [*self.text.replace(",", " ").split(), *[""] * (place + 1)][place]

    def whole_number(self, place: int, what: str, highest: int) -> int:
        """The number at this place of the present line, which must be whole and lie between 0 and `highest`."""
        return self._document.whole_number(self.word(place), self.offset, what, highest)

    def number(self, place: int, what: str) -> float:
        """The number at this place, counted from 0, among the words of the present line."""
        return self._document.number(self.word(place), self.offset, what)

    def values(self, count: int) -> Real:
        """The numbers of as many further lines as it takes to have `count` of them."""
        parts: list[Real] = [np.zeros(0)]
        while count > 0:
            parts.append(self._document.numbers(self.advance().text, self.offset, f"<{self._element.tag}>"))
            count -= len(parts[-1])
        return np.concatenate(parts)


def read_version1(document: UpfFile) -> Pseudopotential:
    """The pseudopotential in a UPF file of version 1, in Hartree atomic units."""
    header = _Lines(document, "PP_HEADER")
    element = header.advance(2).word().capitalize()
    document.require_norm_conserving(header.advance().offset, header.word().upper())
    has_core = is_true(header.advance().word())
    functional = document.functional(header.advance().offset, _functional_name(header.text))
    valence = document.valence(header.advance().offset, header.word())
    cutoff = suggested_cutoff(header.advance(2).word())
    size = header.advance(2).whole_number(0, "the size of the mesh", MOST_RADIAL_POINTS)
    orbital_count = header.advance().whole_number(0, "the number of wavefunctions", MOST_RADIAL_FUNCTIONS)
    count = header.whole_number(1, "the number of projectors", MOST_RADIAL_FUNCTIONS)
    radii, steps = document.radial_mesh(size)

    totals = _total_angular_momenta(document, orbital_count, count)
    projectors, reaches = [], []
    for place, total in enumerate(totals):
        lines = _Lines(document, "PP_BETA", place)
        ell = lines.advance().whole_number(1, "l", HIGHEST_ANGULAR_MOMENTUM)
        reaches.append(lines.advance().whole_number(0, "the number of points", size))
        projectors.append(document.radial_function(lines.offset, lines.values(reaches[-1]), size, ell, total))
    return Pseudopotential(
        name=document.path.name,
        element=element,
        functional=functional,
        valence=valence,
        radii=radii,
        radial_steps=steps,
        local=document.array("PP_LOCAL", size) * RYDBERG,
        core_density=document.array("PP_NLCC", size) if has_core else np.zeros(size),
        valence_shell_density=document.array("PP_RHOATOM", size),
        projectors=tuple(projectors),
        projector_points=max(reaches, default=0) or size,
        couplings=_couplings(document, count) * RYDBERG,
        orbitals=_orbitals(document, orbital_count, size),
        has_spin_orbit=any(totals),
        suggested_cutoff=cutoff,
    )


def _functional_name(line: str) -> str:
    """The words that begin in the name's columns, and further terms. A short name and a comment follow them."""
    words = re.finditer(r"\S+", re.split("exchange", line, flags=re.IGNORECASE)[0])
    return " ".join(word[0] for word in words if word.start() < FUNCTIONAL_COLUMNS or FURTHER_TERM.search(word[0]))


def _total_angular_momenta(document: UpfFile, orbitals: int, projectors: int) -> list[float | None]:
    """The j of each projector, or None in a scalar file, which has no such section or zeros in it."""
    if not document.has("PP_ADDINFO"):
        return [None] * projectors
    lines = _Lines(document, "PP_ADDINFO").advance(orbitals)
    totals = [lines.advance().number(1, "j") for _ in range(projectors)]
    return [total if any(totals) else None for total in totals]


def _couplings(document: UpfFile, count: int) -> Real:
    couplings = np.zeros((count + 1, count + 1))
    lines = _Lines(document, "PP_DIJ") if count else None
    for _ in range(lines.advance().whole_number(0, "the number of couplings", count**2) if lines else 0):
        assert lines is not None
        i, j = lines.advance().whole_number(0, "a projector", count), lines.whole_number(1, "a projector", count)
        couplings[i, j] = couplings[j, i] = lines.number(2, "the coupling")
    return couplings[1:, 1:]


def _orbitals(document: UpfFile, count: int, size: int) -> tuple[RadialFunction, ...]:
    if not count:
        return ()
    lines, orbitals = _Lines(document, "PP_PSWFC"), []
    for _ in range(count):
        ell = lines.advance().whole_number(1, "l", HIGHEST_ANGULAR_MOMENTUM)
        orbitals.append(document.radial_function(lines.offset, lines.values(size), size, ell, None))
    if document.has("PP_ADDINFO"):
        lines = _Lines(document, "PP_ADDINFO")
        orbitals = [with_total_angular_momentum(orbital, lines.advance().word(3)) for orbital in orbitals]
    return tuple(orbitals)
