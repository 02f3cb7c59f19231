"""What a paper that uses a result should cite."""

from collections.abc import Callable
from typing import Any, NamedTuple

StoredResult = Callable[[str], Any]
"""Gives a result of one section of a finished run by its name, or None if the run does not have it."""


class Citation(NamedTuple):
    """A work, and what of the run it is cited for."""

    subject: str
    work: str


BERRY_CURVATURE = Citation("The Berry curvature", "Wang, Yates, Souza and Vanderbilt, Phys. Rev. B 74, 195118 (2006)")
SPGLIB = Citation("spglib, for the symmetry", "Togo and Tanaka, arXiv:1808.01590 (2018)")
