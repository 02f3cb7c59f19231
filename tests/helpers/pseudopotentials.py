"""The pseudopotentials that come with the package."""

from mlsmwf_hpc.formats.upf import read_upf
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER

RELATIVISTIC, SCALAR = (read_upf(BUILTIN_FOLDER / name) for name in ("Ni.rel-pz-nc.upf", "Ni.pz-nc.upf"))
