"""A one-particle Hamiltonian between localized orbitals."""

from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, Real, dagger, in_basis
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.spin import PAULI, TIME_REVERSAL, on_all_orbitals, rotation_operator, torque_operator


@dataclass(frozen=True)
class Hoppings:
    """A tight-binding model as matrices ⟨0 m|O|R n⟩. With spin, the two spins of an orbital are neighbours."""

    lattice: Lattice
    cells: Integer
    """The integer lattice vectors (R, 3), sorted and with every opposite, so that reversing them takes R to −R."""
    centres: Real
    """The Cartesian centres τ (N, 3) of the orbitals, in bohr."""
    hamiltonian: Complex
    """The hoppings and on-site energies (R, N, N) in Ha."""
    position: Complex
    """The position measured from the centres, r − τ (R, 3, N, N), in bohr."""
    pauli: Complex | None = None
    """The Cartesian σ (3, 2, 2) between the two spins of an orbital, if the model has spinors."""
    conjugation: Complex | None = None
    """If the spatial orbitals are not real, their complex conjugates as columns (N/2, N/2)."""

    @classmethod
    def assembled(cls, lattice: Lattice, cells: Integer, hamiltonian: Complex, position: Complex) -> "Hoppings":
        """The model of terms on the integer `cells` (term, 3), in any order, which are added up and made Hermitian.

        `hamiltonian` (term, N, N) is in Ha. `position` (term, 3, N, N) is the whole r in bohr: its diagonal at R = 0
        gives the centres.
        """
        both = np.concatenate([cells, -cells, np.zeros((1, 3), dtype=int)])
        distinct, places = np.unique(both, axis=0, return_inverse=True)
        summed = np.zeros((len(distinct), 4, *hamiltonian.shape[1:]), dtype=complex)
        np.add.at(summed, places.ravel()[: len(cells)], np.concatenate([hamiltonian[:, None], position], axis=1))
        summed = (summed + dagger(summed[::-1])) / 2
        home, diagonal = len(distinct) // 2, np.arange(hamiltonian.shape[-1])
        centres = summed[home, 1:, diagonal, diagonal].real
        summed[home, 1:, diagonal, diagonal] = 0
        return cls(lattice, distinct, centres, summed[:, 0], summed[:, 1:])

    @property
    def size(self) -> int:
        """N, the number of orbitals, with each spin counted."""
        return len(self.centres)

    @property
    def home(self) -> int:
        """The index of R = 0 among the cells."""
        return len(self.cells) // 2

    @property
    def periodic_axes(self) -> Mask:
        """Along which lattice vectors (3,) there are hoppings to other cells."""
        return np.any(self.cells[self.hamiltonian.any(axis=(1, 2))], axis=0)

    def local(self, matrices: Complex) -> Complex:
        """The operator (R, ..., N, N) that is these matrices (..., N, N) at R = 0, and zero between cells."""
        operator = np.zeros((len(self.cells), *matrices.shape), dtype=complex)
        operator[self.home] = matrices
        return operator

    def for_each_spin(self) -> "Hoppings":
        """The model of 2N orbitals in which both spins have these spinless hoppings."""
        hamiltonian, position = (np.kron(matrices, np.eye(2)) for matrices in (self.hamiltonian, self.position))
        return Hoppings(self.lattice, self.cells, self.centres.repeat(2, axis=0), hamiltonian, position)

    def with_other_spin(self, down: "Hoppings") -> "Hoppings":
        """The model of 2N orbitals with these hoppings for ↑, and `down` for ↓, whose cells and centres may differ."""
        spins = list(zip((self, down), (np.diag([1, 0]), np.diag([0, 1])), strict=True))
        return self.assembled(
            self.lattice,
            np.concatenate([self.cells, down.cells]),
            np.concatenate([np.kron(channel.hamiltonian, spin) for channel, spin in spins]),
            np.concatenate([np.kron(channel.whole_position(), spin) for channel, spin in spins]),
        )

    def whole_position(self) -> Complex:
        """The position operator r (R, 3, N, N) in bohr, with the centres on its diagonal at R = 0."""
        return self.position + self.local(self.centres.T[:, None] * np.eye(self.size))

    def in_spin_basis(self, turn: Complex, pauli: Complex = PAULI) -> "Hoppings":
        """The model in new orbitals, the columns of the unitary `turn` (N, N), between whose spins σ is `pauli`."""
        whole = in_basis(self.whole_position(), turn)
        return replace(self.assembled(self.lattice, self.cells, in_basis(self.hamiltonian, turn), whole), pauli=pauli)

    def torque(self) -> Complex:
        """The spin-orbit torque −(i/2) [H_SOI, σ] (R, 3, N, N) of a spinor model, Cartesian, in Ha."""
        assert self.pauli is not None
        return torque_operator(time_even_part(self.hamiltonian, self.conjugation), self.pauli)

    def turned(self, angles: Real) -> "Hoppings":
        """The spinor model with its magnetisation turned by a Cartesian rotation vector (3,) in radians.

        The spins of the basis turn along with it.
        """
        assert self.pauli is not None
        turn, even = rotation_operator(angles, self.pauli / 2), time_even_part(self.hamiltonian, self.conjugation)
        hamiltonian = self.hamiltonian - even + in_basis(even, on_all_orbitals(turn, self.size))
        return replace(self, hamiltonian=hamiltonian, pauli=in_basis(self.pauli, turn))


def time_even_part(matrices: Complex, conjugation: Complex | None = None) -> Complex:
    """The part of real-space spinor matrices (..., N, N) that time reversal leaves unchanged.

    Its dependence on spin is the spin-orbit coupling. `conjugation` (N/2, N/2) holds the complex conjugates of the
    spatial orbitals as columns, if they are not real.
    """
    reversal = np.kron(np.eye(matrices.shape[-1] // 2) if conjugation is None else conjugation, TIME_REVERSAL)
    return (matrices + in_basis(matrices.conj(), dagger(reversal))) / 2


def has_spin_orbit(matrices: Complex, conjugation: Complex | None = None) -> bool:
    """Whether any of the real-space spinor matrices (term, N, N) has a spin dependence that is even in time.

    `conjugation` (N/2, N/2) holds the complex conjugates of the spatial orbitals as columns, if they are not real.
    """
    torques = np.abs(torque_operator(time_even_part(matrices, conjugation), PAULI)).max(axis=(1, 2, 3))
    return bool(np.any(torques > 1e-6 * np.abs(matrices).max(axis=(1, 2))))
