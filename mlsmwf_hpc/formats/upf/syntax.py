"""The tagged elements of a UPF file, and the checks that both versions share.

The files look like XML, but many are not well formed, so elements are found by pattern.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.notation import floats, in_c_notation
from mlsmwf_hpc.formats.text import read_text
from mlsmwf_hpc.formats.upf.functionals import TERMS, supported_functional
from mlsmwf_hpc.planewave.pseudopotential import RadialFunction
from mlsmwf_hpc.units import RYDBERG

HIGHEST_ANGULAR_MOMENTUM = 3
MOST_RADIAL_FUNCTIONS = 100
MOST_RADIAL_POINTS = 100_000
MOST_SUGGESTED_CUTOFF = 1000  # Ry
_OPENING = re.compile(r"""<(PP_[\w.]{1,30})(?=[\s>/])((?:"[^"<]{0,999}"|'[^'<]{0,999}'|[^<>"']){0,5000}+)>""")
_ATTRIBUTE = re.compile(r"""(\w{1,40})\s*=\s*(?:"([^"]*)"|'([^']*)')""")


@dataclass(frozen=True)
class XmlElement:
    """An opening tag such as <PP_HEADER>, with its attributes."""

    tag: str
    start: int
    """The offset in the file's text at which the element's content begins."""
    attributes: dict[str, str]


class UpfFile:
    """The text of a UPF file and its elements. An `offset` is a place in that text, whose line an error names."""

    def __init__(self, path: Path) -> None:
        self.path, self.text = path, read_text(path).decode("latin-1")
        self._elements: dict[str, list[XmlElement]] = {}
        for match in _OPENING.finditer(self.text, max(0, self.text.find("</PP_INFO>"))):
            attributes = {name: (first or second).strip() for name, first, second in _ATTRIBUTE.findall(match[2])}
            self._elements.setdefault(match[1], []).append(XmlElement(match[1], match.end(), attributes))

    def error(self, offset: int, problem: str) -> InputError:
        """An error to raise, which names the file and the line at this offset."""
        line = self.text.count("\n", 0, offset) + 1
        return InputError(f"{self.path}:{line}: {problem}.")

    def has(self, tag: str) -> bool:
        """Whether the file has an element with this tag."""
        return tag in self._elements

    def element(self, tag: str, place: int = 0) -> XmlElement:
        """The element with this tag, or the one at this place among several. Raises InputError if it is missing."""
        if place >= len(self._elements.get(tag, ())):
            raise self.error(len(self.text), f"<{tag}> is missing. The file may be cut short")
        return self._elements[tag][place]

    def content(self, element: XmlElement) -> str:
        """The text between the opening and the closing tag of an element."""
        end = self.text.find(f"</{element.tag}", element.start)
        if end < 0:
            raise self.error(element.start, f"<{element.tag}> is never closed. The file may be cut short")
        return self.text[element.start : end]

    def numbers(self, text: str, offset: int, what: str, count: int | None = None) -> Real:
        """The numbers in a piece of text that begins at `offset`. With `count`, there must be exactly so many."""
        plain = in_c_notation(text.encode("latin-1"))
        values = floats(plain.split())
        if values is None:
            line, words = next((i, w) for i, w in enumerate(map(bytes.split, plain.split(b"\n"))) if floats(w) is None)
            word = next(word for word in words if floats([word]) is None)[:30].decode("latin-1")
            offset += sum(len(earlier) + 1 for earlier in text.split("\n")[:line])
            raise self.error(offset, f"{what} holds {word}, which is no finite number")
        if count not in (None, len(values)):
            raise self.error(offset, f"{what} has {len(values)} numbers, not {count}")
        return values

    def number(self, text: str, offset: int, what: str) -> float:
        """The single number in a piece of text that begins at `offset`. `what` names it in errors."""
        return float(self.numbers(text, offset, what, 1)[0])

    def whole_number(self, text: str, offset: int, what: str, highest: int) -> int:
        """The single number in a piece of text, which must be whole and lie between 0 and `highest`."""
        value = self.number(text, offset, what)
        if not value.is_integer() or not 0 <= value <= highest:
            raise self.error(offset, f"{what} is {value:g}, and must be a whole number up to {highest}")
        return int(value)

    def array(self, tag: str, size: int) -> Real:
        """The numbers (size,) that make up the content of an element, in the file's unit."""
        element = self.element(tag)
        return self.numbers(self.content(element), element.start, f"<{tag}>", size)

    def radial_mesh(self, size: int) -> tuple[Real, Real]:
        """The radii r (size,) of the mesh and their derivative dr/di (size,) by the index, both in bohr."""
        radii, steps = self.array("PP_R", size), self.array("PP_RAB", size)
        if size < 10 or radii[0] < 0 or np.any(np.diff(radii) <= 0) or not 1 < radii[-1] < 1e4 or radii[9] > 1:
            raise self.error(self.element("PP_R").start, "<PP_R> is not a rising mesh that covers an atom")
        return radii, steps

    def radial_function(self, offset: int, values: Real, size: int, ell: int, total: float | None) -> RadialFunction:
        """A projector or orbital r · f(r) with angular momenta l and j, padded with zeros to the `size` of the mesh."""
        if len(values) > size:
            raise self.error(offset, f"this function has {len(values)} numbers, and the mesh {size}")
        if total is not None and (total < 0 or abs(abs(total - ell) - 0.5) > 1e-6):
            raise self.error(offset, f"this function has l = {ell} but j = {total:g}")
        return RadialFunction(np.pad(values, (0, size - len(values))), ell, total)

    def require_norm_conserving(self, offset: int, kind: str) -> None:
        """Raise InputError unless the file's type is NC or SL, and so not ultrasoft or PAW."""
        names = {"PAW": "a PAW data set", "US": "an ultrasoft pseudopotential", "USPP": "an ultrasoft pseudopotential"}
        if kind not in ("NC", "SL"):
            found = names.get(kind, f"of the type {kind[:20]}")
            raise self.error(offset, f"this is {found}, and a norm-conserving one is needed")

    def functional(self, offset: int, text: str) -> str:
        """The name of the supported functional, such as `PBE`, that the text describes. Any other is refused."""
        if (functional := supported_functional(text)) is None:
            name = " ".join(text.split())[:60]
            raise self.error(offset, f"the functional {name} is not supported. These are: {', '.join(TERMS)}")
        return functional

    def valence(self, offset: int, text: str) -> float:
        """The number of valence electrons that the text gives, which must be possible for an atom."""
        if not 0 < (valence := self.number(text, offset, "the valence")) < 120:
            raise self.error(offset, f"an atom cannot have {valence:g} valence electrons")
        return valence


def suggested_cutoff(text: str) -> float | None:
    """The wavefunction cutoff in Ha from a text in Ry, or None.

    Most files leave it zero, and none is refused for it.
    """
    value = _optional_number(text)
    return value * RYDBERG if 0 < value < MOST_SUGGESTED_CUTOFF else None


def with_total_angular_momentum(orbital: RadialFunction, text: str) -> RadialFunction:
    """The orbital with the j that the text gives, if that fits its l. Orbitals are only guesses, and can do without."""
    total = _optional_number(text)
    fits = total > 0 and abs(total - orbital.angular_momentum) == 0.5
    return replace(orbital, total_angular_momentum=total) if fits else orbital


def _optional_number(text: str) -> float:
    """Zero if the text is no number."""
    values = floats(in_c_notation(text.encode("latin-1")).split())
    return float(values[0]) if values is not None and len(values) == 1 else 0.0


def is_true(text: str) -> bool:
    """The value of a Fortran logical such as T or .true., of which only the first letter counts."""
    return text.lstrip(".").lower().startswith("t")
