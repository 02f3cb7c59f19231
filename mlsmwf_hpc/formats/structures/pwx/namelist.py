"""The Fortran namelists of an input file of pw.x, with the line of each value. f90nml reads the values."""

import re
import warnings
from typing import Any

import f90nml

from mlsmwf_hpc.formats.fortran.notation import number_in
from mlsmwf_hpc.formats.structures.listed_atoms import StructureFault

_STRING = r"""'[^'\n]*'|"[^"\n]*\""""
_ASSIGNMENT = re.compile(rf"{_STRING}|(?<![\w.])([a-z]\w*)\s*(?:\(([^()=]*)\))?\s*=", re.IGNORECASE)
LONGEST_ARRAY = 1000


def without_comments(text: str) -> str:
    """The text without what follows a ! or # outside quotes. Its lines are kept."""
    return re.sub(rf"({_STRING})|[!#].*", lambda found: found[1] or "", text)


class Namelist:
    """One group, such as &system, of a text without comments. It is empty if the text has no such group.

    Variables are asked for in lower case. `line` is where the group begins.
    """

    def __init__(self, text: str, group: str) -> None:
        self.line: int | None = None
        self._assignments: dict[str, list[tuple[int, str, str]]] = {}
        if not (start := re.search(rf"^[ \t]*&{group}\b", text, re.IGNORECASE | re.MULTILINE)):
            return
        self.line = text.count("\n", 0, start.end()) + 1
        body = re.compile(rf"((?:{_STRING}|[^/&'\"])*+)(/[ \t]*\d|/|&end|)", re.IGNORECASE).match(text, start.end())
        assert body is not None
        last_line = text.count("\n", 0, body.end()) + 1
        if not body[2]:
            raise StructureFault(last_line, f"&{group} has no closing /, or a quote is not closed")
        if body[2][-1].isdigit():
            raise StructureFault(last_line, f"this / ends &{group}, as a namelist has no fractions. Write a decimal")
        found = [assignment for assignment in _ASSIGNMENT.finditer(body[1]) if assignment[1]]
        for assignment, end in zip(
            found, [*(assignment.start() for assignment in found[1:]), len(body[1])], strict=False
        ):
            line = self.line + body[1].count("\n", 0, assignment.start())
            self._assignments.setdefault(assignment[1].lower(), []).append(
                (line, assignment[2] or "1", body[1][assignment.end() : end])
            )

    def __contains__(self, name: str) -> bool:
        return bool(self.members(name))

    def members(self, name: str) -> dict[int, tuple[Any, int]]:
        """The value and the line of each member of an array that is set, by its index from 1. A scalar has index 1."""
        members = {}
        for line, index, text in self._assignments.get(name, []):
            # f90nml drops what follows the first value of name(1) = a, b, which compilers accept.
            if not (span := re.fullmatch(r"(\d{0,4})(?::\d*(?::([1-9]\d{0,3}))?)?", re.sub(r"\s", "", index))):
                raise StructureFault(line, f"{name} cannot have the index ({index[:20]})")
            for place, value in enumerate(_values(name, line, text)):
                if value is not None:
                    members[int(span[1] or 1) + place * int(span[2] or 1)] = (value, line)
        return members

    def line_of(self, name: str, index: int = 1) -> int | None:
        """The line that sets a variable or this member of an array, or else the line on which the group begins."""
        return self.members(name).get(index, (None, self.line))[1]

    def value(self, name: str) -> Any:
        """The value of a scalar variable of any type, or None if it is not set."""
        members = self.members(name)
        if len(members) > 1:
            raise StructureFault(self.line_of(name), f"expected one value of {name}, found {len(members)}")
        return members.get(1, (None,))[0]

    def numbers(self, name: str, count: int) -> list[float]:
        """The first `count` members of a numeric array, with zero for those that are not set."""
        members = self.members(name)
        for value, line in members.values():
            if number_in(str(value)) is None:
                raise StructureFault(line, f"expected a number for {name}, found '{str(value)[:40]}'")
        return [float(members.get(index, (0,))[0]) for index in range(1, count + 1)]

    def number(self, name: str) -> float:
        """The value of a numeric variable, or zero if it is not set."""
        return 0.0 if self.value(name) is None else self.numbers(name, 1)[0]

    def integer(self, name: str) -> int:
        """The value of a variable that must be a whole number, or zero if it is not set."""
        if not (value := self.number(name)).is_integer():
            raise StructureFault(self.line_of(name), f"expected a whole number for {name}, found {value:g}")
        return int(value)

    def is_true(self, name: str, default: bool = False) -> bool:
        """The value of a logical variable. As in Fortran, only its first letter counts."""
        if (value := self.value(name)) is None:
            return default
        if (letter := str(value).lstrip(".")[:1].lower()) not in ("t", "f"):
            raise StructureFault(self.line_of(name), f"expected .true. or .false. for {name}, found '{value}'")
        return letter == "t"


def _values(name: str, line: int, text: str) -> list[Any]:
    text = re.sub(rf"({_STRING})|[;\n]", lambda found: found[1] or " ", text)
    bare = re.sub(_STRING, "", text)
    fault = StructureFault(line, f"'{text.strip()[:40]}' is no value of {name}")
    is_long = any(int(count[:9]) > LONGEST_ARRAY for count in re.findall(r"(\d+)\s*\*", bare))
    # f90nml would part 5.43.2 into two numbers, and read 0.5_8 as 0.58.
    if is_long or re.search(r"\d\.\d*\.|(?<![\w.])[\d.]+_\d|[^\w\s.,*+-]", bare, re.ASCII):
        raise fault
    try:
        with warnings.catch_warnings(action="ignore"):
            values = f90nml.reads(f"&group values = {text} /")["group"]["values"]
    except (AssertionError, IndexError, KeyError, StopIteration, TypeError, ValueError):
        raise fault from None
    return values if isinstance(values, list) else [values]
