"""Norm-conserving pseudopotentials in the Unified Pseudopotential Format, versions 1 and 2."""

from pathlib import Path

from mlsmwf_hpc.formats.upf.syntax import UpfFile
from mlsmwf_hpc.formats.upf.version1 import read_version1
from mlsmwf_hpc.formats.upf.version2 import read_version2
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential, RadialFunction

__all__ = ["Pseudopotential", "RadialFunction", "read_upf"]


def read_upf(path: Path) -> Pseudopotential:
    """Read a plain or compressed UPF file into Hartree atomic units. What this code cannot use is refused by name."""
    document = UpfFile(path)
    if not document.has("PP_HEADER"):
        raise document.error(0, "the file is not UPF, as it has no <PP_HEADER>")
    return read_version2(document) if document.element("PP_HEADER").attributes else read_version1(document)
