"""The crystals of the benchmark `crystals`, at about their measured lattice constants in Å."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk, graphene, mx2
from ase.spacegroup import crystal


def perovskite(formula: str, side: float) -> Atoms:
    sites = [(0, 0, 0), (0.5, 0.5, 0.5), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)]
    return Atoms(formula, scaled_positions=sites, cell=[side] * 3, pbc=True)


def body_centred(formula: str, sides: Sequence[float]) -> Atoms:
    return Atoms(formula, scaled_positions=[(0, 0, 0), (0.5, 0.5, 0.5)], cell=sides, pbc=True)


def rocksalt_antiferromagnet(metal: str, side: float, moment: float) -> Atoms:
    """The monoxide with moments that alternate between the (111) planes."""
    sites, cell = np.outer([0, 0.5, 0.25, 0.75], np.ones(3)), side * (np.eye(3) + 1) / 2
    return Atoms(f"{metal}2O2", scaled_positions=sites, cell=cell, magmoms=[moment, -moment, 0, 0], pbc=True)


STANDARD = {
    "Na": bulk("Na", "bcc", 4.23),
    "Al": bulk("Al", "fcc", 4.05),
    "Cu": bulk("Cu", "fcc", 3.61),
    "Pd": bulk("Pd", "fcc", 3.89),
    "Pt": bulk("Pt", "fcc", 3.92),
    "Fe": bulk("Fe", "bcc", 2.87),
    "Co": bulk("Co", "hcp", 2.507, c=4.069),
    "Ni": bulk("Ni", "fcc", 3.52),
    "Si": bulk("Si", "diamond", 5.43),
    "GaAs": bulk("GaAs", "zincblende", 5.65),
    "SrVO3": perovskite("SrVO3", 3.84),
    "FePt": body_centred("FePt", (2.723, 2.723, 3.71)),
    "NiO": rocksalt_antiferromagnet("Ni", 4.17, 2.0),
    "MoS2": mx2("MoS2", a=3.16, thickness=3.17, vacuum=5.5),
}
# The rules were not developed on these.
FURTHER = {
    "Mg": bulk("Mg", "hcp", 3.21, c=5.21),
    "NaCl": bulk("NaCl", "rocksalt", 5.64),
    "ZnO": bulk("ZnO", "wurtzite", 3.25, c=5.207, u=0.382),
    "graphene": graphene(a=2.46, vacuum=6.0),
    "MgB2": crystal(
        "MgB", [(0, 0, 0), (1 / 3, 2 / 3, 0.5)], spacegroup=191, cellpar=[3.086, 3.086, 3.524, 90, 90, 120]
    ),
    "Nb": bulk("Nb", "bcc", 3.30),
    "Pb": bulk("Pb", "fcc", 4.95),
    "BaTiO3": perovskite("BaTiO3", 4.0),
    "La": bulk("La", "fcc", 5.31),
    "LiH": bulk("LiH", "rocksalt", 4.08),
}


def write_structure(atoms: Atoms, stem: Path) -> Path:
    """Write a POSCAR, or an extended XYZ file where there are moments, and give its path."""
    atoms = atoms.copy()
    atoms.pbc = True
    moments = atoms.get_initial_magnetic_moments()
    path = stem.with_suffix(".extxyz" if (moments < 0).any() else ".vasp")
    atoms.write(path)
    return path
