"""The cards that follow the namelists in an input file of pw.x."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from mlsmwf_hpc.formats.structures.listed_atoms import StructureFault

ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Card(NamedTuple):
    """A card such as ATOMIC_POSITIONS, which begins on `line`."""

    line: int
    option: str
    """What follows the card's name, such as `crystal`, in lower case and without brackets."""
    rows: list[tuple[int, list[str]]]
    """The number and the words of each line."""
    surplus: int | None
    """The line of a further row, which pw.x passes over."""


def card_lines(text: str, name: str) -> list[int]:
    """The numbers of all lines, counted from 1, on which a card of this name begins."""
    found = re.finditer(
        rf"^[ \t]*{name}\b(?![ \t]*(\([\d\s,]*\))?[ \t]*=[ \t]*['\"\d.])", text, re.MULTILINE | re.IGNORECASE
    )
    return [text.count("\n", 0, card.start()) + 1 for card in found]


def read_card(text: str, name: str, count: int, options: tuple[str, ...] = ()) -> Card:
    """The one card of this name, with `count` rows, in a text without comments. `options` lists the allowed ones."""
    starts, lines = card_lines(text, name), text.split("\n")
    if len(starts) != 1:
        raise StructureFault(starts[1] if starts else None, f"expected {name} once, found it {len(starts)} times")
    first = starts[0]
    option = lines[first - 1].strip()[len(name) :].strip(" \t{}()[]=,").lower()
    if options and option not in ("", *options):
        raise StructureFault(first, f"the option '{option[:20]}' is not among {', '.join(options)}")
    numbered = enumerate((line.replace(",", " ").split() for line in lines[first:]), start=first + 1)
    rows = [(number, words) for number, words in numbered if words]
    if len(rows) < count:
        raise StructureFault(first, f"expected {count} lines after {name}")
    is_row = len(rows) > count and len(rows[count][1]) >= 3 and re.match(r"[-+.\d]", rows[count][1][1])
    return Card(first, option, rows[:count], rows[count][0] if is_row else None)


def read_vector(line: int, words: list[str]) -> list[float]:
    """The first three words of a line as numbers. Each may be a small expression such as 1-1/3."""

    def value(node: ast.AST) -> float:
        if isinstance(node, ast.BinOp):
            return ARITHMETIC[type(node.op)](value(node.left), value(node.right))
        if isinstance(node, ast.UnaryOp):
            return ARITHMETIC[type(node.op)](value(node.operand))
        return float(ast.unparse(node))

    try:
        x, y, z = (
            re.sub(r"(?<![\d.])0+(?=\d)", "", word[:60].lower().replace("d", "e").replace("^", "**"))
            for word in words[:3]
        )
        vector = [float(value(ast.parse(word, mode="eval").body)) for word in (x, y, z)]
        if not all(abs(number) < 1e6 for number in vector):
            raise OverflowError
    except (ArithmeticError, KeyError, SyntaxError, TypeError, ValueError):
        raise StructureFault(line, f"expected three numbers, found '{' '.join(words)[:60]}'") from None
    return vector
