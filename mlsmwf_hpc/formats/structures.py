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

# Files give 1/3 as 0.3333.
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
        return _cif_atoms(text)
    if re.search("poscar|contcar|vasp", path.name, re.IGNORECASE):
        return read(StringIO(text), format="vasp", parallel=False)
    return read(path, do_not_split_by_at_sign=True, parallel=False)


def _cif_atoms(text: str) -> Any:
    from ase.io.cif import parse_cif

    if "_space_group_symop_magn" in text.lower():
        raise ValueError("magnetic CIF files are not supported. Give the whole magnetic cell, and structure.moments")
    # With three decimals, ASE would take the images of such a site for separate atoms.
    text = re.sub(r"(?<![\d.])0\.(167|333|667|833)(?!\d)", lambda match: f"{round(float(match[0]) * 6) / 6:.10f}", text)
    blocks = [block for block in parse_cif(BytesIO(text.encode())) if block.has_structure()]
    if len(blocks) != 1:
        raise ValueError(f"it holds {len(blocks)} structures")
    block, atoms = blocks[0], blocks[0].get_atoms()
    if not any(tag.endswith(("_xyz", ".operation_xyz")) for tag in block):
        _require_standard_setting(block, atoms)
    multiplicities = block.get("_atom_site_symmetry_multiplicity")
    if (
        multiplicities
        and np.sum(multiplicities) > len(np.atleast_1d(multiplicities))
        and np.sum(multiplicities) != len(atoms)
    ):
        raise ValueError(f"its sites should give {np.sum(multiplicities)} atoms, and its symmetry gives {len(atoms)}")
    return atoms


def _require_standard_setting(block: Any, atoms: Any) -> None:
    """Where no operations are listed, ASE takes those of the first setting, whatever the name says."""
    group = atoms.info["spacegroup"]
    name = next((str(block[tag]) for tag in block if "h-m" in tag), group.symbol)
    given, standard = (re.sub(r"[\s_]|:\s*[1hH]$", "", own).lower() for own in (name, group.symbol))
    metric, rotations = atoms.cell.array @ atoms.cell.array.T, group.get_rotations()
    if given != standard or not np.allclose(
        rotations.swapaxes(1, 2) @ metric @ rotations, metric, atol=0.01 * metric.max()
    ):
        raise ValueError(
            f"'{name}' is not in the standard setting of {group.symbol}, so the file must list its operations"
        )


def _require_crystal(atoms: Any) -> None:
    if not np.isfinite([*atoms.cell.array, *atoms.positions]).all():
        raise ValueError("it holds nan or inf")
    if len(atoms) == 0 or Lattice(atoms.cell.array).is_flat:
        raise ValueError("it has no atoms, or no cell with a volume")
    for site in atoms.info.get("occupancy", {}).values():
        if len(site) > 1 or not np.isclose(float(next(iter(site.values()))), 1, atol=0.01):
            raise ValueError(f"a site is only partly occupied, by {', '.join(site)}")
