"""What the matrix of a spinor model tells of its basis: the order of its spins, and where its moments point."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.spin import PAULI
from mlsmwf_hpc.tightbinding.geometry import site_members

HOPPING_NOISE = 1e-4  # of a model's norm
# Exchange changes a hopping by a tenth or so. Two different orbitals, taken for two spins, differ by about half.
LARGEST_EXCHANGE = 0.25
KRAMERS_SPLITTING = 3e-4  # of the width of all bands
FAR_APART = 1.5  # bohr


def pairs_from(order: str | None, size: int) -> Integer:
    """The permutation (N,) of a matrix's rows that puts the two spins of each orbital side by side.

    With the `order` "blocks", the matrix has all orbitals of one spin first. With any other, nothing moves.
    """
    return np.arange(size).reshape(2, -1).T.ravel() if order == "blocks" else np.arange(size)


def spin_components(matrices: Complex) -> Complex:
    """The parts h (4, ..., n, n) of spinor matrices (..., 2n, 2n), which are h₀ ⊗ 1 + Σ h_a ⊗ σ_a."""
    *leading, size, _ = matrices.shape
    blocks = matrices.reshape(*leading, size // 2, 2, size // 2, 2)
    return np.tensordot([np.eye(2), *PAULI], blocks, axes=((2, 1), (-3, -1))) / 2


def total_norm(*arrays: Complex) -> float:
    """The root of the sum of |x|² over all elements of all the arrays."""
    return float(np.sqrt(sum(np.vdot(array, array).real for array in arrays)))


def energy_scale(components: Complex, home: int) -> float:
    """The norm of a Hamiltonian's spin components (4, R, n, n), with the mean on-site energy taken as zero.

    It has the unit of the components. `home` is the index of R = 0.
    """
    levels = components[0, home].diagonal().real
    return float(np.sqrt(max(total_norm(components) ** 2 - len(levels) * levels.mean() ** 2, 0)))


@dataclass(frozen=True)
class SpinOrderNorms:
    """How a spinor Hamiltonian looks if its rows are taken to be in one order of spins: the norms of its parts.

    Comparing two orders tells which one a file has. Odd and even refer to time reversal, with real orbitals.
    """

    odd: float
    """The norm of the odd part of H, such as an exchange field."""
    spin_orbit: float
    """The norm of the even part of H that depends on spin."""
    hoppings: float
    """The norm of H between different cells."""
    odd_hoppings: float
    """The norm of the odd part of H between different cells."""
    spin_hoppings: float
    """The norm of the part of H between different cells that depends on spin."""
    partner_distance: float
    """The mean distance in bohr between the two spins of an orbital, in whichever cells they are listed."""

    @classmethod
    def of(cls, order: str, lattice: Lattice, cells: Integer, hamiltonian: Complex, centres: Real) -> "SpinOrderNorms":
        """The norms of a Hamiltonian (R, N, N) whose rows are taken in this `order`, as `pairs_from` names it.

        `cells` (R, 3) are integer, and `centres` (N, 3) are Cartesian, in bohr.
        """
        rows = pairs_from(order, len(centres))
        whole = spin_components(hamiltonian[:, rows][:, :, rows])
        between = whole[:, cells.any(axis=1)]
        separations = (centres[rows[::2]] - centres[rows[1::2]]) @ np.linalg.inv(lattice.vectors)
        return cls(
            odd=total_norm(whole[0].imag, whole[1:].real),
            spin_orbit=total_norm(whole[1:].imag),
            hoppings=total_norm(between),
            odd_hoppings=total_norm(between[0].imag, between[1:].real),
            spin_hoppings=total_norm(between[1:]),
            partner_distance=float(lattice.periodic_distance(separations).mean()),
        )

    def keeps_partners_closer_than(self, other: "SpinOrderNorms") -> bool:
        """Whether the two spins of an orbital lie much closer together in this order than in the other."""
        return other.partner_distance > FAR_APART + 2 * self.partner_distance

    def restores_time_reversal_of(self, other: "SpinOrderNorms") -> bool:
        """Whether this order makes a non-magnet with spin-orbit coupling of what is a magnet in the other."""
        return min(other.odd, self.spin_orbit) > 20 * self.odd + 10 * HOPPING_NOISE * self.hoppings

    def is_likelier_than(self, other: "SpinOrderNorms", size: int) -> bool:
        """Whether this order of a model's `size` rows is clearly more plausible than the other.

        It is if the other parts the two spins of an orbital, or makes the model an unusual magnet.
        """
        if self.keeps_partners_closer_than(other) or other.keeps_partners_closer_than(self):
            return self.keeps_partners_closer_than(other)
        has_plainer_hoppings = (
            other.odd_hoppings > max(LARGEST_EXCHANGE * other.hoppings, 2 * self.odd_hoppings)
            and other.spin_hoppings > 3 * self.spin_hoppings
        )
        is_non_magnetic = self.restores_time_reversal_of(other)
        # Four orbitals read as well with the roles of spin and orbital exchanged, so there the hoppings must agree.
        return has_plainer_hoppings or (is_non_magnetic and (size > 4 or other.spin_hoppings > self.spin_hoppings))


def has_kramers_pairs(cells: Integer, hamiltonian: Complex) -> bool:
    """Whether all levels of H (R, N, N) are double at the eight time-reversal-invariant k, as in a non-magnet."""
    signs = (-1.0) ** (np.indices((2, 2, 2)).reshape(3, -1).T @ cells.T)
    levels = np.linalg.eigvalsh(np.tensordot(signs, hamiltonian, axes=1))
    return bool(np.mean(levels[:, 1::2] - levels[:, ::2]) <= KRAMERS_SPLITTING * np.ptp(levels))


def stray_field(odd: Complex, home: int, centres: Real, scale: float, may_be_non_magnetic: bool) -> Real | None:
    """The main direction (3,) of the exchange field if enough of it lies across the spins' z axis, and else None.

    `home` is the index of R = 0, `centres` (N, 3) are Cartesian, in bohr, and `scale` is the model's `energy_scale`.

    `odd` (R, N, N) is odd under time reversal. Wannier functions that have mixed leave terms across the axis too, but
    mostly between different orbitals. So a good share of these terms must be a field on whole sites, or one
    along a common line on single orbitals, or else nearly all of them must be diagonal.
    """
    field = spin_components(odd)[1:]
    diagonal = field.diagonal(axis1=-2, axis2=-1).real
    members = site_members(centres[::2])
    on_sites = diagonal[:, home] @ members / np.sqrt(members.sum(axis=0))
    signs = [(on_sites, 0.6 if may_be_non_magnetic else 0.25), (diagonal.reshape(3, -1), 0.8)]
    if not may_be_non_magnetic:
        common = _main_direction(diagonal[:, home])
        signs.append((np.outer(common, common @ diagonal[:, home]), 0.4))
    for vectors, share in signs:
        if (
            total_norm(vectors[:2])
            > max(0.1 * total_norm(vectors[2]), share * total_norm(field[:2])) + HOPPING_NOISE * scale
        ):
            return _main_direction(vectors)
    return None


def _main_direction(vectors: Real) -> Real:
    """The unit vector (3,) along which most of the vectors (3, n) lie, on the side of their sum."""
    direction = np.linalg.eigh(vectors @ vectors.T)[1][:, -1]
    return direction * (-1 if direction @ vectors.sum(axis=1) < 0 else 1)
