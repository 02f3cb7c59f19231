"""Atom-centred trial orbitals: their order, their names, and how symmetry moves them."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.spin import TIME_REVERSAL, Spin, rotation_operator
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry, axial_rotations, destinations
from mlsmwf_hpc.planewave.harmonics import ORBITAL_NAMES, angular_momentum
from mlsmwf_hpc.sources.outline import Trials


def atomic_trials(crystal: Crystal, spin: Spin, shells: Sequence[tuple[int, int]], symmetry: Symmetry) -> Trials:
    """Ordered by shell, m and spin component. A shell is a pair (atom, l), and equivalent atoms have the same."""
    sizes = [(2 * ell + 1) * spin.components for _, ell in shells]
    owners = np.repeat([atom for atom, _ in shells], sizes).astype(int)
    edges = np.cumsum([0, *sizes])
    rows = {shell: slice(edges[i], edges[i + 1]) for i, shell in enumerate(shells)}
    matrices = np.zeros((len(symmetry), edges[-1], edges[-1]), dtype=complex)
    cells = np.zeros((len(symmetry), edges[-1], 3), dtype=int)
    for g, axial in enumerate(axial_rotations(symmetry.rotations, crystal.lattice) if shells else ()):
        atoms, atom_cells = destinations(crystal, symmetry.rotations[g], symmetry.translations[g])
        angles, parity = Rotation.from_matrix(axial).as_rotvec(), round(np.linalg.det(symmetry.rotations[g]))
        spin_turn = _spin_turn(spin, angles, symmetry.reverses_time[g])
        for atom, ell in shells:
            turn = parity**ell * rotation_operator(angles, angular_momentum(ell))
            matrices[g, rows[atoms[atom], ell], rows[atom, ell]] = np.kron(turn, spin_turn)
        cells[g] = atom_cells[owners]
    names = [
        f"{crystal.elements[atom]}{atom + 1} {name}{arrow}"
        for atom, ell in shells
        for name in ORBITAL_NAMES[ell]
        for arrow in (("",) if spin.components == 1 else (" ↑", " ↓"))
    ]
    return Trials(names, crystal.positions[owners] @ crystal.lattice.vectors, matrices, cells)


def _spin_turn(spin: Spin, angles: Real, reverses_time: bool) -> Complex:
    if spin.components == 1:
        return np.eye(1)
    turn = rotation_operator(angles, spin.pauli_matrices() / 2)
    return turn @ TIME_REVERSAL if reverses_time else turn
