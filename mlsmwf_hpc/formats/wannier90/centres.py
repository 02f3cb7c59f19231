"""The _centres.xyz in which Wannier90 lists the centres of its functions, and then the atoms."""

from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.text import read_text
from mlsmwf_hpc.formats.wannier90.keyword_file import fortran_numbers
from mlsmwf_hpc.units import ANGSTROM

HEADING_LINES = 2


def read_centres(path: Path) -> Real:
    """The Cartesian centres (function, 3) in bohr, which are the file's lines of the element X."""
    centres = []
    lines = read_text(path).decode(errors="replace").split("\n")
    for number, line in enumerate(lines[HEADING_LINES:], start=HEADING_LINES + 1):
        if (words := line.split())[:1] == ["X"]:
            centres.append(fortran_numbers(" ".join(words[1:]).lower(), 3))
            if len(centres[-1]) < 3:
                raise InputError(f"{path}:{number}: expected X and three coordinates in Å.")
    if not centres:
        raise InputError(f"{path} has no centres, which are lines that begin with X. Write it with write_xyz = true.")
    return np.array(centres) * ANGSTROM
