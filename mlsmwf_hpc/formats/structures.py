"""Crystals from CIF, POSCAR, pw.x input and the other files that ASE reads."""

import re
import warnings
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any

import numpy as np

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.pw_input import read_pw_input
from mlsmwf_hpc.formats.text import read_text
from mlsmwf_hpc.units import ANGSTROM

# Files give 1/3 as 0.333 or 0.3333.
SYMMETRY_TOLERANCE = 0.005  # Å


def read_structure(path: Path) -> Crystal:
    """In the file's own cell and orientation, with small deviations from its symmetry removed."""
    try:
        from ase.spacegroup.symmetrize import refine_symmetry
    except ImportError:
        raise InputError(f"{path}: reading a structure needs ASE. Add it with `pip install ase`.") from None
    text = read_text(path).decode(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            atoms = _atoms(path, text)
            _require_crystal(atoms)
            refine_symmetry(atoms, SYMMETRY_TOLERANCE)
    except Exception as error:  # ASE's readers raise whatever the fault leads to.
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise InputError(f"{path}: this cannot be read as a crystal: {cause[:300].rstrip('.')}.") from None
    moments = atoms.get_initial_magnetic_moments()
    if moments.ndim > 1:
        raise InputError(f"{path}: its moments are vectors. Only moments along one axis are supported.")
    elements = tuple(atoms.get_chemical_symbols())
    return Crystal(Lattice(atoms.cell.array * ANGSTROM), elements, atoms.get_scaled_positions(wrap=False), moments)


def _atoms(path: Path, text: str) -> Any:
    """Under MPI, ASE would otherwise wait for the other ranks to read with it."""
    from ase.io import read

    if re.search(r"^\s*&system", text, re.IGNORECASE | re.MULTILINE):
        return read_pw_input(text)
    if re.search(r"^\s*_cell_length_a", text, re.IGNORECASE | re.MULTILINE):
        found = read(BytesIO(text.encode()), ":", format="cif", parallel=False)
        if len(found) != 1:
            raise ValueError(f"it holds {len(found)} structures")
        return found[0]
    if re.search("poscar|contcar|vasp", path.name, re.IGNORECASE):
        return read(StringIO(text), format="vasp", parallel=False)
    return read(path, do_not_split_by_at_sign=True, parallel=False)


def _require_crystal(atoms: Any) -> None:
    if not np.isfinite([*atoms.cell.array, *atoms.positions]).all():
        raise ValueError("it holds nan or inf")
    if len(atoms) == 0 or Lattice(atoms.cell.array).is_flat:
        raise ValueError("it has no atoms, or no cell with a volume")
    for site in atoms.info.get("occupancy", {}).values():
        if len(site) > 1 or not np.isclose(float(next(iter(site.values()))), 1, atol=0.01):
            raise ValueError(f"a site is only partly occupied, by {', '.join(site)}")
