"""Fortran's ways of writing numbers, such as 1.d-3, 3*0.5 and columns that touch, turned into Python's."""

import re

import numpy as np

from mlsmwf_hpc.arrays import Real

LARGEST_TEXT_NUMBER = 1e30
MOST_REPEATS = 2**20  # in one call
_SEPARATORS = bytes.maketrans(b",;()", b"    ")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)


def in_c_notation(text: bytes) -> bytes:
    """Rewrite Fortran's numbers so that `float` reads them, and keep the lines.

    Fortran writes D or Q for E, may drop the letter before a signed exponent, and lets full columns touch.
    """
    text = re.sub(rb"[dDqQ](?<=[\d.].)(?=[+-]?\d)", b"e", text)
    text = re.sub(rb"(\.\d*+)(?=[+-]\d{1,3}(?![\d.]))", rb"\1e", text)
    text = re.sub(rb"[+-](?<=\d.)", rb" \g<0>", text)
    return re.sub(rb"(?:\.\d{4,}+)+\.(\d{3,})", _columns_parted, text)


def _columns_parted(run: re.Match[bytes]) -> bytes:
    """Columns that touch without a sign between them have as many decimals as the last one."""
    return re.sub(rb"\.\d{%d}(?=\d)" % len(run[1]), rb"\g<0> ", run[0])


def as_plain_list(text: bytes) -> bytes:
    """Rewrite the input of a list-directed read as numbers with blanks between them, each on its original line.

    Comments go, complex numbers lose their brackets, and 3*0.5 is written out. Where Fortran would leave a value unset,
    as between two commas, a word remains that is no number.
    """
    text = re.sub(rb"(?:[!#]|/(?![\d.])).*", b"", text)
    if b"." in text or not re.search(rb"[ \t]-?\d+,\d+\s", text):  # Otherwise these may be decimal commas.
        text = re.sub(rb",[ \t]*,(?=.*\d)", b" 1* ", text).translate(_SEPARATORS)
    room = MOST_REPEATS

    def repeated(word: re.Match[bytes]) -> bytes:
        nonlocal room
        room -= int(word[1])
        return b" ".join([word[2]] * int(word[1])) if room >= 0 else word[0]

    if b"*" in text:
        text = re.sub(rb"(?<!\S)([1-9]\d{0,6})\*([^\s*]{1,40})(?!\S)", repeated, text)
    return in_c_notation(text)


def floats(words: list[bytes]) -> Real | None:
    """The words as numbers (word,), or None if one is no number, not finite or absurdly large."""
    try:
        values = np.fromiter(map(float, words), dtype=float, count=len(words))
    except ValueError:
        return None
    return values if np.all(np.abs(values) < LARGEST_TEXT_NUMBER) else None


def number_in(word: str) -> float | None:
    """The value of a word, or None unless it is a number below 10¹² in size as C or Fortran write it."""
    value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else np.inf
    return value if abs(value) < 1e12 else None
