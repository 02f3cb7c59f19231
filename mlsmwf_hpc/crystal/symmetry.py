"""The magnetic space group of a collinear magnet, with or without spin-orbit coupling."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import reduce

import numpy as np
import spglib

from mlsmwf_hpc.arrays import Integer, Mask, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.errors import InputError

POSITION_TOLERANCE = 1e-4  # bohr
AXIS_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Operation:
    """One operation x → R x + t on fractional positions, with R (3, 3) and t (3,), and perhaps with time reversal."""

    rotation: Integer
    translation: Real
    reverses_time: bool

    def on_vectors(self, lattice: Lattice, is_axial: bool, is_time_odd: bool = False) -> Real:
        """The matrix (3, 3) by which it acts on Cartesian vectors: polar or axial, even or odd under time reversal."""
        sign = (-1) ** (is_time_odd and self.reverses_time) * (1 if is_axial else round(np.linalg.det(self.rotation)))
        return sign * axial_rotations(self.rotation[None], lattice)[0]


@dataclass(frozen=True)
class Symmetry:
    """A magnetic space group, as its operations x → R x + t on fractional positions."""

    rotations: Integer
    """The integer matrices R (operation, 3, 3)."""
    translations: Real
    """The fractional translations t (operation, 3)."""
    reverses_time: Mask
    """Whether each (operation,) reverses time. Without spinors that is conjugation, which leaves the spin alone."""
    swaps_spins: Mask
    """Whether each (operation,) makes the two spin densities change places."""

    @classmethod
    def identity(cls) -> "Symmetry":
        """The group of the identity alone, for a calculation without symmetry."""
        return cls(np.eye(3, dtype=int)[None], np.zeros((1, 3)), np.array([False]), np.array([False]))

    def __len__(self) -> int:
        return len(self.rotations)

    def __getitem__(self, place: int) -> Operation:
        return Operation(self.rotations[place], self.translations[place], bool(self.reverses_time[place]))

    def select(self, which: Mask | Integer) -> "Symmetry":
        """The operations that a mask (operation,) or a list of indices picks."""
        return Symmetry(
            self.rotations[which], self.translations[which], self.reverses_time[which], self.swaps_spins[which]
        )

    @property
    def time_signs(self) -> Integer:
        """The sign (operation,) of time: −1 for an operation that reverses it, else +1."""
        return np.where(self.reverses_time, -1, 1)

    @property
    def k_rotations(self) -> Integer:
        """Matrices S (operation, 3, 3) for which the fractional row k · S is equivalent to k."""
        return self.rotations * self.time_signs[:, None, None]

    @property
    def has_kramers_pairs(self) -> bool:
        """Whether time reversal is in the group, alone or with inversion or a translation."""
        return bool(np.any(self.reverses_time & (np.abs(np.trace(self.rotations, axis1=1, axis2=2)) == 3)))

    def shared_with(self, other: "Symmetry") -> "Symmetry":
        """The subgroup of the operations that act on the spin densities as some operation of `other` does."""
        same = np.all(self.rotations[:, None] == other.rotations, axis=(2, 3))
        same &= np.all(np.isclose(self.translations[:, None], other.translations), axis=2)
        return self.select(np.any(same & (self.swaps_spins[:, None] == other.swaps_spins), axis=1))

    def projector(self, lattice: Lattice, indices: str, is_time_odd: bool) -> Real:
        """The projector (3^n, 3^n) on the flattened Cartesian tensors of rank n that the group allows.

        `indices` has a letter for each index of the tensor: 'a' for axial or 'p' for polar. A tensor that `is_time_odd`
        changes its sign under time reversal.
        """
        turns = [
            (-1) ** (is_time_odd and operation.reverses_time)
            * reduce(np.kron, [operation.on_vectors(lattice, is_axial=index == "a") for index in indices])
            for operation in map(self.__getitem__, range(len(self)))
        ]
        projector = np.mean(turns, axis=0)
        return np.where(np.abs(projector) < 1e-12, 0.0, projector)


def find_symmetry(crystal: Crystal, spinor_axis: Real | None) -> Symmetry:
    """The magnetic space group: all operations that keep the atoms and their starting moments.

    `spinor_axis` is the unit vector along which moments lie when spin turns with the lattice, else None.
    """
    rotations, translations = _space_group(crystal)
    axial = axial_rotations(rotations, crystal.lattice)
    found = []
    for rotation, translation, turn in zip(rotations, translations, axial, strict=True):
        moved_moments = crystal.moments[destinations(crystal, rotation, translation)[0]]
        for reverses_time, spin_sign in _spin_actions(turn, spinor_axis, bool(crystal.moments.any())):
            if np.allclose(moved_moments, spin_sign * crystal.moments, rtol=0, atol=1e-8):
                found.append((rotation, translation, reverses_time, spin_sign < 0))
    return Symmetry(*(np.array(column) for column in zip(*found, strict=True)))


def _spin_actions(turn: Real, axis: Real | None, magnetic: bool) -> Iterator[tuple[bool, int]]:
    """The pairs (time reversal, sign of the magnetisation) that can go with an axial rotation."""
    if axis is None:
        yield from ((False, 1), (True, 1), (False, -1), (True, -1))
        return
    for sign in (1, -1):
        keeps_axis = np.allclose(turn @ axis, sign * axis, rtol=0, atol=AXIS_TOLERANCE)
        if keeps_axis if magnetic else sign == 1:
            yield from ((False, sign), (True, -sign))


def quiet_spglib() -> AbstractContextManager[object]:
    """A context that silences the deprecation warning which spglib gives at every call."""
    return warnings.catch_warnings(action="ignore", category=DeprecationWarning)


def _space_group(crystal: Crystal) -> tuple[Integer, Real]:
    with quiet_spglib():
        group = spglib.get_symmetry(spglib_cell(crystal), symprec=POSITION_TOLERANCE)
    if group is None:
        raise InputError("The symmetry of the structure cannot be found. Check it, or set source.symmetry: false.")
    return np.array(group["rotations"], dtype=int), np.array(group["translations"])


def spglib_cell(crystal: Crystal) -> tuple[list[list[float]], list[list[float]], list[int]]:
    """The crystal as spglib takes it: vectors in bohr, fractional positions, and a number for each atom's element.

    A lattice without atoms gets one at the origin.
    """
    if not crystal.elements:
        return crystal.lattice.vectors.tolist(), [[0.0, 0.0, 0.0]], [1]
    species_numbers = [crystal.species.index(element) + 1 for element in crystal.elements]
    return crystal.lattice.vectors.tolist(), crystal.positions.tolist(), species_numbers


def axial_rotations(rotations: Integer, lattice: Lattice) -> Real:
    """The matrices (operation, 3, 3) that turn Cartesian axial vectors, for rotations of fractional positions.

    They are proper rotations. Time reversal is left aside.
    """
    columns = lattice.vectors.T
    return np.rint(np.linalg.det(rotations))[:, None, None] * (columns @ rotations @ np.linalg.inv(columns))


def destinations(crystal: Crystal, rotation: Integer, translation: Real) -> tuple[Integer, Integer]:
    """The atom (atom,) on which x → R x + t puts each atom, and the integer coordinates (atom, 3) of its cell."""
    offsets = (crystal.positions @ rotation.T + translation)[:, None] - crystal.positions
    atoms = np.abs(offsets - np.rint(offsets)).sum(axis=-1).argmin(axis=1)
    return atoms, np.rint(offsets[np.arange(len(atoms)), atoms]).astype(int)
