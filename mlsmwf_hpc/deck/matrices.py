"""Complex numbers and matrices as a deck writes them."""

import cmath
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.deck.values import DECIMAL, ENERGY_UNITS, Entry, Reader, list_of, quantity
from mlsmwf_hpc.units import EV

LARGEST = 1e60
_UNSIGNED = DECIMAL.removeprefix("[+-]?")
_COMPLEX = re.compile(
    rf"\(?(?:(?P<real>{DECIMAL})(?=[+-]))?(?P<sign>[+-]?)(?P<imaginary>{_UNSIGNED})?\*?[ijIJ]\)?(?P<unit>[A-Za-z]*)",
    re.ASCII,
)


@dataclass(frozen=True)
class Matrix:
    """A number, which stands for a multiple of the identity, a diagonal, or a list of rows."""

    entries: complex | tuple[complex, ...] | tuple[tuple[complex, ...], ...]

    @property
    def size(self) -> int | None:
        """The number of rows, or None for a number, which fits any size."""
        return len(self.entries) if isinstance(self.entries, tuple) else None

    def array(self, size: int) -> Complex:
        """The matrix as a complex array (size, size)."""
        values = np.array(self.entries, dtype=complex)
        return values if values.ndim == 2 else values * np.eye(size)


def _complex_number(expected: str, units: Mapping[str, float], bare: float) -> Reader[complex]:
    real = quantity(expected, units, bare)

    def read(entry: Entry) -> complex:
        match = _COMPLEX.fullmatch("".join(entry.text(expected).replace("−", "-").split()))
        value: complex
        if match and (not match["unit"] or match["unit"] in units):
            parts = (match["real"] or "0", match["sign"] + (match["imaginary"] or "1"))
            value = complex(*(float(part.lower().replace("d", "e")) for part in parts)) * units.get(match["unit"], bare)
        else:
            value = complex(real(entry))
        if not cmath.isfinite(value) or max(abs(value.real), abs(value.imag)) > LARGEST:
            raise entry.unexpected(expected)
        return value

    return read


def _matrix(number: Reader[complex]) -> Reader[Matrix]:
    def read(entry: Entry) -> Matrix:
        if not entry.is_list:
            return Matrix(number(entry))
        rows = entry.items("a list")
        if rows and rows[0].is_list:
            return Matrix(list_of(list_of(number, len(rows)))(entry))
        return Matrix(list_of(number)(entry))

    return read


energy_matrix = _matrix(_complex_number("an energy such as -1, 20 meV or 0.5-0.2i", ENERGY_UNITS, EV))
plain_matrix = _matrix(_complex_number("a number without a unit, such as 3 or 0.5-0.2i", {}, 1.0))
