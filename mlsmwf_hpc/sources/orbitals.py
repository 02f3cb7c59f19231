"""Atom-centred trial orbitals: their order, their names, and how symmetry moves them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry, axial_rotations, destinations
from mlsmwf_hpc.planewave.harmonics import ORBITAL_NAMES, angular_momentum
from mlsmwf_hpc.planewave.spin import Spin
from mlsmwf_hpc.wannier.symmetric import Representation

SPINOR_TIME_REVERSAL = np.array([[0, -1], [1, 0]])


@dataclass(frozen=True)
class TrialOrbitals:
    """Those of one spin channel, ordered by pole component, shell, m and spin component."""

    crystal: Crystal
    spin: Spin
    poles: int
    shells: list[tuple[int, int]]
    """Pairs (atom, l). Atoms of one element have the same shells."""

    def __len__(self) -> int:
        return len(self._atoms)

    @property
    def centres(self) -> Real:
        """(orbital, 3), Cartesian."""
        return self.crystal.positions[self._atoms] @ self.crystal.lattice.vectors

    @property
    def names(self) -> list[str]:
        return [
            f"{self.crystal.elements[atom]}{atom + 1} {name}{spin}{' auxiliary' if component else ''}"
            for component in range(self.poles)
            for atom, ell in self.shells
            for name in ORBITAL_NAMES[ell]
            for spin in (("",) if self.spin.components == 1 else (" ↑", " ↓"))
        ]

    def representation(self, symmetry: Symmetry) -> Representation:
        """`symmetry` must keep each spin channel."""
        edges = np.cumsum([0, *self._shell_sizes])
        rows = {shell: slice(edges[i], edges[i + 1]) for i, shell in enumerate(self.shells)}
        matrices = np.zeros((len(symmetry), edges[-1], edges[-1]), dtype=complex)
        cells = []
        for g, axial in enumerate(axial_rotations(symmetry.rotations, self.crystal.lattice)):
            atoms, atom_cells = destinations(self.crystal, symmetry.rotations[g], symmetry.translations[g])
            angles, parity = Rotation.from_matrix(axial).as_rotvec(), round(np.linalg.det(symmetry.rotations[g]))
            spin_turn = self._spin_turn(angles, symmetry.reverses_time[g])
            for atom, ell in self.shells:
                turn = parity**ell * _turn(angles, angular_momentum(ell))
                matrices[g, rows[atoms[atom], ell], rows[atom, ell]] = np.kron(turn, spin_turn)
            cells.append(atom_cells[self._atoms])
        return Representation(symmetry, np.kron(np.eye(self.poles), matrices), np.array(cells))

    @property
    def _shell_sizes(self) -> list[int]:
        return [(2 * ell + 1) * self.spin.components for _, ell in self.shells]

    @property
    def _atoms(self) -> list[int]:
        """The atom of each orbital."""
        sizes = zip(self.shells, self._shell_sizes, strict=True)
        return self.poles * [atom for (atom, _), size in sizes for _ in range(size)]

    def _spin_turn(self, angles: Real, reverses_time: bool) -> Complex:
        if self.spin.components == 1:
            return np.eye(1)
        turn = _turn(angles, self.spin.pauli_matrices() / 2)
        return turn @ SPINOR_TIME_REVERSAL if reverses_time else turn


def _turn(angles: Real, generators: Complex) -> Complex:
    """e^{−i θ·J}."""
    return expm(-1j * np.tensordot(angles, generators, axes=1))
