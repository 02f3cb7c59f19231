"""Wannier90's .chk and .spn files, which come as Fortran records or as text, behind one way of reading."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.numbers import NumberStream
from mlsmwf_hpc.formats.text import read_bytes

BINARY_TYPES = {int: "i4", float: "f8", complex: "c16"}
# The one word in a .chk, as the number that stands for it.
CHK_STAGES = {b"postdis": b"0", b"postwann": b"1"}


def open_records(path: Path) -> "BinaryRecords | TextRecords":
    """A reader of a binary or formatted file, whichever it is, placed after the file's heading."""
    content = read_bytes(path)
    for order in "<>":
        length = np.frombuffer(content[:4].ljust(4), f"{order}i4")[0]
        if 0 < abs(int(length)) < 256:
            return BinaryRecords(path, content, order)
    return TextRecords(path, content)


class BinaryRecords:
    """The records of an unformatted Fortran file, to be taken in order. `order` is the byte order, < or >."""

    def __init__(self, path: Path, content: bytes, order: str) -> None:
        self._path, self._content, self._order = path, memoryview(content), order
        self._place = self._count = 0
        self._record("the heading")

    def take(self, kind: type, count: int, what: str) -> NDArray[Any]:
        """The next record, which must be (count,) values of the type int, float or complex.

        `what` names it in errors.
        """
        record, dtype = self._record(what), np.dtype(self._order + BINARY_TYPES[kind])
        if len(record) != count * dtype.itemsize:
            raise self.error(f"expected {count * dtype.itemsize} bytes of {what}, found {len(record)}")
        values = np.frombuffer(record, dtype)
        with np.errstate(invalid="ignore", over="ignore"):
            if not np.all(np.abs(values) < 1e12):
                raise self.error(f"{what} holds nan, inf or an absurdly large value")
        return values.astype(kind)

    def take_stage(self) -> int:
        """The stage at which a .chk was written: 0 after disentanglement, 1 after localisation, −1 if it is unknown."""
        return int(CHK_STAGES.get(self._record("the name of the stage").strip(), b"-1"))

    def error(self, problem: str) -> InputError:
        """An error to raise, which names the file and the record that was taken last."""
        return InputError(f"{self._path}: record {self._count}: {problem}.")

    def _record(self, what: str) -> bytes:
        """The bytes of the next record. A negative length announces a further part of it."""
        self._count += 1
        parts, goes_on = [], True
        while goes_on:
            length = self._marker(self._place, what)
            start, end = self._place + 4, self._place + 4 + abs(length)
            if abs(self._marker(end, what)) != abs(length):
                raise self.error(f"the lengths before and after {what} differ, so the file is damaged")
            parts.append(self._content[start:end])
            self._place, goes_on = end + 4, length < 0
        return b"".join(parts)

    def _marker(self, place: int, what: str) -> int:
        if place + 4 > len(self._content):
            raise self.error(f"the file ends within {what}. It may be cut short")
        return int.from_bytes(self._content[place : place + 4], "little" if self._order == "<" else "big", signed=True)


class TextRecords:
    """The numbers of a formatted .chk or .spn file, to be taken in the portions of the binary file's records."""

    def __init__(self, path: Path, content: bytes) -> None:
        self._numbers = NumberStream(
            path, content, lambda text: re.sub(b"postdis|postwann", lambda m: CHK_STAGES[m[0]], text)
        )

    def take(self, kind: type, count: int, what: str) -> NDArray[Any]:
        """The next (count,) values of the type int, float or complex. `what` names them in errors."""
        if kind is int:
            return self._numbers.take_integers(count, what)
        return self._numbers.take(count, what) if kind is float else self._numbers.take(2 * count, what).view(complex)

    def take_stage(self) -> int:
        """The stage at which a .chk was written: 0 after disentanglement, and 1 after localisation."""
        return int(self._numbers.take_integers(1, "the name of the stage")[0])

    def error(self, problem: str) -> InputError:
        """An error to raise, which names the file and the line of the number that was taken last."""
        return self._numbers.error(self._numbers.place - 1, problem)
