"""Lengths of time as SLURM writes them."""

import re


def clock_seconds(text: str) -> float | None:
    """The seconds in a time of SLURM's form [[days-]hours:]minutes:seconds, or None if the text has another form."""
    match = re.fullmatch(r"(?:(?:(\d{1,6})-)?(\d{1,6}):)?(\d{1,6}):([0-5]\d)", text, re.ASCII)
    if not match:
        return None
    return float(sum(int(part or 0) * size for part, size in zip(match.groups(), (86400, 3600, 60, 1), strict=True)))
