"""Structures by way of ASE, which is optional and is imported only when a file needs it."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.formats.structures.chemistry import SYMBOLS
from mlsmwf_hpc.formats.structures.listed_atoms import ListedAtoms, StructureFault, require_cell

if TYPE_CHECKING:
    from ase import Atoms


def read_with_ase(path: Path) -> ListedAtoms:
    """The last structure in a file of any format that ASE knows. Raises StructureFault, also if ASE is missing."""
    try:
        from ase.io import read
    except ImportError:
        raise StructureFault(
            None, "it is no CIF, POSCAR or pw.x input, and other formats need ASE. Add it with `pip install ase`"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            # Under MPI, ASE would otherwise wait for the other ranks to read with it.
            *earlier, atoms = read(path, index=":", do_not_split_by_at_sign=True, parallel=False)
    except Exception as error:  # ASE's readers raise whatever the fault leads to.
        cause = f"{type(error).__name__}: {error}"[:300].rstrip(".: ")
        raise StructureFault(None, f"it is no CIF, POSCAR or pw.x input, and ASE fails on it ({cause})") from None
    notes = [f"it holds {len(earlier) + 1} structures, and the last is taken."] if earlier else []
    listed = from_ase_atoms(atoms)
    return replace(listed, notes=[*notes, *listed.notes])


def from_ase_atoms(atoms: "Atoms") -> ListedAtoms:
    """The cell, the atoms and the initial or else computed moments of an ASE `Atoms`. Raises StructureFault."""
    notes = []
    require_cell(atoms.cell.array, None)
    elements = atoms.get_chemical_symbols()
    if not elements or not np.isfinite(atoms.positions).all() or not set(elements) <= SYMBOLS.keys():
        raise StructureFault(None, "it has no atoms, or one without a position or an element")
    shares = [share for site in atoms.info.get("occupancy", {}).values() for share in site.values()]
    if not np.allclose([*shares, *atoms.arrays.get("occupancy", [])], 1, atol=0.01):
        raise StructureFault(None, "a site is only partly occupied. Give an ordered cell")
    moments = atoms.get_initial_magnetic_moments()
    if (computed := getattr(atoms.calc, "results", {}).get("magmoms")) is not None and not moments.any():
        moments = np.round(computed, 1)
        notes.append("the moments are its computed ones, rounded to 0.1 μB.")
    if not np.isfinite(moments).all():
        raise StructureFault(None, "a moment is no number")
    if abs(charge := atoms.get_initial_charges().sum()) > 1e-3:
        notes.append(f"its charge of {charge:g} is left out: the crystal is neutral here.")
    positions, lines = atoms.get_scaled_positions(wrap=False), [None] * len(elements)
    return ListedAtoms(atoms.cell.array, elements, positions, [*lines], moments if moments.any() else None, notes=notes)
