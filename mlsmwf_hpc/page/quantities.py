"""Numbers, errors and units as a reader wants them."""

from math import floor, log10
from typing import Any

DIGITS = 8
UNIT_WORDS = {word: word for word in ("eV", "meV", "Ry", "Ha", "S", "cm", "K", "GB", "s")} | {
    "A": "Å",
    "A2": "Å²",
    "A3": "Å³",
    "eA": "e Å",
    "muB": "μB",
    "deg": "°",
    "per": "/",
}


def value_text(value: Any, error: float | None = None, is_rough: bool = False) -> str:
    """A number, a truth value or a text. An error keeps two digits, and its value is rounded to the same place.

    A value that `is_rough`, such as an error by itself, keeps three digits.
    """
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}".replace(",", "\N{NARROW NO-BREAK SPACE}") if abs(value) > 9999 else str(value)
    if not isinstance(value, float):
        return str(value)
    if is_rough:
        return f"{value:z.0f}" if 100 <= abs(value) < 1e7 else f"{value:z.3g}"
    if not error:
        return f"{value:z.{DIGITS if abs(value) > 100 else DIGITS - 2}g}" + " ± 0" * (error is not None)
    size, place = floor(log10(max(abs(value), error))), floor(log10(error)) - 1
    if not -5 < size < 7:
        return f"({value_text(value / 10.0**size, error / 10.0**size)})e{size}"
    decimals = min(-place, DIGITS - size)
    fixed = f"z.{max(decimals, 0)}f"
    return f"{round(value, decimals):{fixed}} ± {round(error, -place):{fixed if decimals == -place < 6 else '.1e'}}"


def unit_in_name(name: str) -> str:
    """The unit in which a result's name ends, as S/cm for `sigma_S_per_cm`. It is empty unless all of it is known."""
    words, unit = name.split("_"), list[str]()
    while len(words) > 1 and words[-1] in UNIT_WORDS:
        unit.insert(0, UNIT_WORDS[words.pop()])
    if "per" in words or not words[-1].islower():
        return ""
    return " ".join(unit).replace(" / ", "/").replace("/ ", "1/")
