"""The elements of a UPF file, and the checks that both versions share.

The files look like XML, but many are not well formed, so elements are found by pattern.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.text import floats, in_c_notation, read_text
from mlsmwf_hpc.formats.upf.functionals import TERMS, supported_functional
from mlsmwf_hpc.planewave.pseudopotential import RadialFunction
from mlsmwf_hpc.units import RYDBERG

HIGHEST_ANGULAR_MOMENTUM = 3
MOST_FUNCTIONS = 100
MOST_POINTS = 100_000
MOST_SUGGESTED_CUTOFF = 1000  # Ry
_OPENING = re.compile(r"""<(PP_[\w.]{1,30})(?=[\s>/])((?:"[^"<]{0,999}"|'[^'<]{0,999}'|[^<>"']){0,5000}+)>""")
_ATTRIBUTE = re.compile(r"""(\w{1,40})\s*=\s*(?:"([^"]*)"|'([^']*)')""")


@dataclass(frozen=True)
class Element:
    tag: str
    start: int
    """Of its content in the text."""
    attributes: dict[str, str]


class Document:
    def __init__(self, path: Path) -> None:
        self.path, self.text = path, read_text(path).decode("latin-1")
        self._elements: dict[str, list[Element]] = {}
        for match in _OPENING.finditer(self.text, max(0, self.text.find("</PP_INFO>"))):
            attributes = {name: (first or second).strip() for name, first, second in _ATTRIBUTE.findall(match[2])}
            self._elements.setdefault(match[1], []).append(Element(match[1], match.end(), attributes))

    def error(self, offset: int, problem: str) -> InputError:
        line = self.text.count("\n", 0, offset) + 1
        return InputError(f"{self.path}:{line}: {problem}.")

    def has(self, tag: str) -> bool:
        return tag in self._elements

    def element(self, tag: str, place: int = 0) -> Element:
        if place >= len(self._elements.get(tag, ())):
            raise self.error(len(self.text), f"<{tag}> is missing. The file may be cut short")
        return self._elements[tag][place]

    def content(self, element: Element) -> str:
        end = self.text.find(f"</{element.tag}", element.start)
        if end < 0:
            raise self.error(element.start, f"<{element.tag}> is never closed. The file may be cut short")
        return self.text[element.start : end]

    def numbers(self, text: str, offset: int, what: str, count: int | None = None) -> Real:
        """Of a text that begins at `offset`."""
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
        return float(self.numbers(text, offset, what, 1)[0])

    def whole_number(self, text: str, offset: int, what: str, highest: int) -> int:
        value = self.number(text, offset, what)
        if not value.is_integer() or not 0 <= value <= highest:
            raise self.error(offset, f"{what} is {value:g}, and must be a whole number up to {highest}")
        return int(value)

    def array(self, tag: str, size: int) -> Real:
        element = self.element(tag)
        return self.numbers(self.content(element), element.start, f"<{tag}>", size)

    def radial_mesh(self, size: int) -> tuple[Real, Real]:
        """r and dr/di."""
        radii, steps = self.array("PP_R", size), self.array("PP_RAB", size)
        if size < 10 or radii[0] < 0 or np.any(np.diff(radii) <= 0) or not 1 < radii[-1] < 1e4 or radii[9] > 1:
            raise self.error(self.element("PP_R").start, "<PP_R> is not a rising mesh that covers an atom")
        return radii, steps

    def radial_function(self, offset: int, values: Real, size: int, ell: int, total: float | None) -> RadialFunction:
        """A function that ends early is zero from there on."""
        if len(values) > size:
            raise self.error(offset, f"this function has {len(values)} numbers, and the mesh {size}")
        if total is not None and (total < 0 or abs(abs(total - ell) - 0.5) > 1e-6):
            raise self.error(offset, f"this function has l = {ell} but j = {total:g}")
        return RadialFunction(np.pad(values, (0, size - len(values))), ell, total)

    def require_norm_conserving(self, offset: int, kind: str) -> None:
        names = {"PAW": "a PAW data set", "US": "an ultrasoft pseudopotential", "USPP": "an ultrasoft pseudopotential"}
        if kind not in ("NC", "SL"):
            found = names.get(kind, f"of the type {kind[:20]}")
            raise self.error(offset, f"this is {found}, and a norm-conserving one is needed")

    def functional(self, offset: int, text: str) -> str:
        if (functional := supported_functional(text)) is None:
            name = " ".join(text.split())[:60]
            raise self.error(offset, f"the functional {name} is not supported. These are: {', '.join(TERMS)}")
        return functional

    def valence(self, offset: int, text: str) -> float:
        if not 0 < (valence := self.number(text, offset, "the valence")) < 120:
            raise self.error(offset, f"an atom cannot have {valence:g} valence electrons")
        return valence


def suggested_cutoff(text: str) -> float | None:
    """In Ha, from a number in Ry. Most files leave it zero, and no file is refused for it."""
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
    return text.lstrip(".").lower().startswith("t")
