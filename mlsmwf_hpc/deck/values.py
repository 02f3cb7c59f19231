"""Readers that turn YAML nodes into values.

The schema says what each value is, so YAML's own guesses (`No` as false, `1e-8` as text) never apply.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Literal, TypeVar

from yaml import MappingNode, Node, ScalarNode, SequenceNode

from mlsmwf_hpc import units
from mlsmwf_hpc.formats.clock_time import clock_seconds

T = TypeVar("T")
Auto = Literal["auto"]
AUTO: Auto = "auto"
"""The value of a key that the run chooses."""
Vector = tuple[float, float, float]
MeshShape = tuple[int, int, int]

ENERGY_UNITS = {"eV": units.EV, "meV": units.MEV, "Ry": units.RYDBERG, "Ha": 1.0, "K": units.KELVIN}
LENGTH_UNITS = {"bohr": 1.0, "angstrom": units.ANGSTROM}
TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
# The line of whatever came from --set.
OVERRIDE_LINE = 0
TRUE_WORDS = ("true", "yes", "on")
DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_QUANTITY = re.compile(
    rf"(?P<top>{DECIMAL})(?:\s*/\s*(?P<bottom>{DECIMAL}))?\s*(?P<unit>(?:[A-Za-zμÅ(][^\d]*)?)", re.ASCII
)


class DeckFault(Exception):
    """A fault at a line of the deck. The loader adds the file's name."""

    def __init__(self, line: int, path: str, problem: str) -> None:
        super().__init__(f"{path}: {problem}" if path else problem)
        self.line = line


@dataclass(frozen=True)
class Entry:
    """A node of the deck, with the dotted path of keys that leads to it."""

    node: Node
    path: str
    line: int
    lines: dict[str, int]
    """The line of every key met so far, by path. All entries of a deck share it."""

    def fault(self, problem: str) -> DeckFault:
        """The error to raise for a problem with this value."""
        return DeckFault(self.line, self.path, problem)

    def unexpected(self, expected: str) -> DeckFault:
        """The error to raise for a value of the wrong form. It says what was expected, and what was found."""
        if isinstance(self.node, ScalarNode):
            found = f"'{self.node.value[:60]}'" if self.node.value else "nothing"
        else:
            found = f"a list of {len(self.node.value)}" if isinstance(self.node, SequenceNode) else "a mapping"
        return self.fault(f"expected {expected}, found {found}.")

    @property
    def is_mapping(self) -> bool:
        """Whether the value is a mapping of keys."""
        return isinstance(self.node, MappingNode)

    @property
    def is_list(self) -> bool:
        """Whether the value is a list."""
        return isinstance(self.node, SequenceNode)

    def text(self, expected: str) -> str:
        """The text of a single value. Anything else is refused with the words `expected`."""
        if not isinstance(self.node, ScalarNode) or not self.node.value.strip():
            raise self.unexpected(expected)
        return self.node.value.strip()

    def items(self, expected: str) -> list["Entry"]:
        """The items of a list. Anything else is refused with the words `expected`."""
        if not self.is_list:
            raise self.unexpected(expected)
        return [self._child(node, f"{self.path}[{i}]", node) for i, node in enumerate(self.node.value)]

    def pairs(self, normalise: Callable[[str], str]) -> Iterator[tuple[str, "Entry"]]:
        """The keys of a mapping, normalised, with their values. A key with nothing after it is an empty mapping."""
        if isinstance(self.node, ScalarNode) and not self.node.value:
            return
        if not self.is_mapping:
            raise self.unexpected("keys with values, such as 'key: value'")
        seen: dict[str, int] = {}
        for key_node, node in self.node.value:
            name = normalise(Entry(key_node, self.path, _line_of(key_node), {}).text("a key"))
            child = self._child(node, f"{self.path}.{name}".lstrip("."), key_node)
            if name in seen:
                raise child.fault(f"this key was already given on line {seen[name]}. Remove one of them.")
            seen[name] = child.line
            yield name, child

    def _child(self, node: Node, path: str, located_at: Node) -> "Entry":
        self.lines[path] = _line_of(located_at)
        return Entry(node, path, self.lines[path], self.lines)


def _line_of(node: Node) -> int:
    return node.start_mark.line + 1 if node.start_mark else OVERRIDE_LINE


Reader = Callable[[Entry], T]


def suggestion(word: str, known: list[str]) -> str:
    """A sentence that names the known word nearest to a mistyped one, or else all known words."""
    close = get_close_matches(word, known, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"The choices are: {', '.join(known)}."


def quantity(expected: str, known_units: Mapping[str, float], bare: float | None) -> Reader[float]:
    """A reader of a finite decimal or fraction, times its unit. `bare` is the unit of a number that has none."""
    # 'MeV' must not pass for 'meV', so that unit alone keeps its case.
    by_name = {name if name == "meV" else name.lower(): size for name, size in known_units.items()}

    def read(entry: Entry) -> float:
        match = _QUANTITY.fullmatch(" ".join(entry.text(expected).replace("−", "-").split()))
        if not match:
            raise entry.unexpected(expected)
        name = match["unit"]
        unit = by_name.get(name, by_name.get(name.lower())) if name else bare
        top, bottom = (float((part or "1").lower().replace("d", "e")) for part in match.group("top", "bottom"))
        if unit is None or bottom == 0 or not math.isfinite(top / bottom):
            raise entry.unexpected(expected)
        return top / bottom * unit

    return read


number = quantity("a number", {}, 1.0)
energy = quantity(f"an energy, in {', '.join(ENERGY_UNITS)}", ENERGY_UNITS, units.EV)
energy_with_unit = quantity("an energy with its unit, such as '70 Ry'", ENERGY_UNITS, None)


def energy_unit(entry: Entry) -> float:
    """Read `eV`, `Ry` or `Ha` as the size of that unit in Ha."""
    sizes = {name.lower(): ENERGY_UNITS[name] for name in ("eV", "Ry", "Ha")}
    return sizes[choice(*sizes)(entry)]


def duration(entry: Entry) -> float:
    """Read a time in seconds. '12:30' is refused, since people mean hours by it and SLURM means minutes."""
    expected = "a time with its unit (s, min, h, d), or hours:minutes:seconds"
    seconds = clock_seconds(entry.text(expected)) if entry.text(expected).count(":") == 2 else None
    return quantity(expected, TIME_UNITS, None)(entry) if seconds is None else seconds


def checked(read: Reader[T], is_valid: Callable[[T], bool], demand: str) -> Reader[T]:
    """A reader that refuses, with the words `demand`, the values of `read` that are not valid."""

    def read_checked(entry: Entry) -> T:
        value = read(entry)
        if not is_valid(value):
            raise entry.fault(f"{demand}.")
        return value

    return read_checked


def positive(read: Reader[float]) -> Reader[float]:
    """A reader that takes only those numbers of `read` that are above zero."""
    return checked(read, lambda value: value > 0, "must be above zero")


def not_negative(read: Reader[float]) -> Reader[float]:
    """A reader that takes only those numbers of `read` that are zero or above."""
    return checked(read, lambda value: value >= 0, "must not be negative")


def integer(lowest: int, highest: int) -> Reader[int]:
    """A reader of a whole number from `lowest` to `highest`, both included."""
    expected = f"a whole number from {lowest} to {highest}"

    def read(entry: Entry) -> int:
        value = quantity(expected, {}, 1.0)(entry)
        if not value.is_integer() or not lowest <= value <= highest:
            raise entry.unexpected(expected)
        return int(value)

    return read


def choice(*options: str) -> Reader[str]:
    """A reader of one of these lower-case words, in whatever case it is typed."""

    def read(entry: Entry) -> str:
        word = entry.text(f"one of {', '.join(options)}")
        if word.lower() not in options:
            raise entry.fault(f"'{word}' is not known. {suggestion(word.lower(), list(options))}")
        return word.lower()

    return read


def boolean(entry: Entry) -> bool:
    """Read `true` or `false`, for which `yes`, `on`, `no` and `off` may stand."""
    word = entry.text("true or false").lower()
    if word not in (*TRUE_WORDS, "false", "no", "off"):
        raise entry.unexpected("true or false")
    return word in TRUE_WORDS


def text(entry: Entry) -> str:
    """Read a text that is not empty, such as the name of a file."""
    return entry.text("text")


def list_of(read: Reader[T], length: int | None = None) -> Reader[tuple[T, ...]]:
    """A reader of a list with exactly `length` items, or else with at least one."""
    expected = (
        f"a list of {length} in square brackets" if length else "a list in square brackets, with at least one item"
    )

    def read_list(entry: Entry) -> tuple[T, ...]:
        items = entry.items(expected)
        if not items or len(items) != (length or len(items)):
            raise entry.unexpected(expected)
        return tuple(read(item) for item in items)

    return read_list


def one_or_list(read: Reader[T]) -> Reader[tuple[T, ...]]:
    """A reader of a list, for which a single item may stand without brackets."""
    return lambda entry: list_of(read)(entry) if entry.is_list else (read(entry),)


def per_spin(read: Reader[T]) -> Reader[tuple[T, ...]]:
    """A reader of a pair [↑, ↓], for which a single value may stand."""
    return lambda entry: list_of(read, 2)(entry) if entry.is_list else (read(entry),) * 2


def by_element(read: Reader[T]) -> Reader[dict[str, T]]:
    """A reader of a mapping from chemical symbols, which it capitalises, to values."""

    def read_mapping(entry: Entry) -> dict[str, T]:
        values = {name: read(child) for name, child in entry.pairs(str.capitalize)}
        if not values:
            raise entry.fault("name at least one element.")
        return values

    return read_mapping


def or_auto(read: Reader[T]) -> Reader[T | Auto]:
    """A reader of the word `auto`, or else of what `read` takes."""

    def read_either(entry: Entry) -> T | Auto:
        is_word = not (entry.is_list or entry.is_mapping) and str(entry.node.value).strip().lower() == AUTO
        try:
            return AUTO if is_word else read(entry)
        except DeckFault as fault:
            raise DeckFault(fault.line, "", f"{fault} {entry.path} may also be auto.") from None

    return read_either


def mesh(largest: int, most_points: float) -> Reader[tuple[Any, ...]]:
    """A reader of a mesh's three sizes, each up to `largest`, whose product is `most_points` at most."""
    shape = list_of(integer(1, largest), 3)
    return checked(shape, lambda sizes: math.prod(sizes) <= most_points, f"can have {most_points:.0e} points at most")


vector = list_of(checked(number, lambda value: abs(value) <= 1e4, "must lie between -10000 and 10000"), 3)
direction = checked(vector, lambda axis: max(map(abs, axis)) > 1e-12, "must not be zero")
LONGEST_COARSE_AXIS, MOST_COARSE_POINTS = 1000, 1e6
COARSE_MESH = mesh(LONGEST_COARSE_AXIS, MOST_COARSE_POINTS)
STEPS = integer(1, 1_000_000)
window = checked(list_of(energy, 2), lambda bounds: bounds[0] < bounds[1], "the lower bound must come first")
