"""Which of a source's spinor functions are the two spins of one orbital, and which mixtures of them are ↑ and ↓."""

from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger, in_basis, nearest_isometry
from mlsmwf_hpc.crystal.spin import PAULI, spin_frame
from mlsmwf_hpc.tightbinding.spin_structure import pairs_from

# Spin-orbit coupling takes a few percent from the spin of a projected orbital, and turns it by a few degrees.
SAME_SPINORS = 0.98
# Pairs have a purity near one. Two different orbitals, or two equal spins, reach a third at most.
LEAST_PURITY = 0.5


@dataclass(frozen=True)
class SpinorPairs:
    """Spinor functions, two for each orbital."""

    functions: Integer
    """The places (orbital, 2) of each orbital's functions among all."""
    spinors: Complex
    """Their spin states (orbital, 2, 2), as columns over σ_z = +1, −1."""

    @classmethod
    def along_z(cls, order: str, size: int) -> "SpinorPairs":
        """So many functions with σ_z = +1 and then −1, in `pairs` or in two `blocks`."""
        return cls(pairs_from(order, size).reshape(-1, 2), np.tile(np.eye(2, dtype=complex), (size // 2, 1, 1)))

    def columns(self, axis: Real) -> Complex:
        """The orbitals (function, spin, orbital) with the spins ↑ and ↓ of a Cartesian magnetisation axis (3,)."""
        count = len(self.functions)
        columns = np.zeros((2 * count, 2, count), dtype=complex)
        columns[self.functions, :, np.arange(count)[:, None]] = dagger(self.spinors) @ spin_frame(axis)
        return columns

    def purity(self, pauli: Complex) -> float:
        """How much of σ (3, function, function) lies within the pairs: one if each is an orbital with both spins."""
        blocks = self._blocks(pauli)
        traceless = blocks - np.trace(blocks, axis1=2, axis2=3)[..., None, None] * np.eye(2) / 2
        return float(np.sum(np.abs(traceless) ** 2)) / (6 * len(self.functions))

    def agree_with(self, other: "SpinorPairs") -> bool:
        """Whether both pair the same functions, and give them the same spin states."""
        if not np.array_equal(self.functions, other.functions):
            return False
        return bool(np.abs(np.sum(other.spinors.conj() * self.spinors, axis=(1, 2))).min() / 2 > SAME_SPINORS)

    def fitted_to(self, pauli: Complex) -> "SpinorPairs":
        """The same pairs with the spin states that σ (3, function, function) shows. They stay if they are those."""
        # If σ is S = U† σ U, then G + Σ σ G S is a multiple of U for any G. One G for all gives all pairs one phase.
        guesses = self.spinors @ np.array([np.eye(2), *PAULI])[:, None]
        multiples = guesses + np.einsum("xab,gnbc,nxcd->gnad", PAULI, guesses, self._blocks(pauli))
        found = nearest_isometry(multiples[np.sum(np.abs(multiples) ** 2, axis=(1, 2, 3)).argmax()])
        return self if self.agree_with(fitted := replace(self, spinors=found)) else fitted

    def _blocks(self, pauli: Complex) -> Complex:
        return pauli[:, self.functions[:, :, None], self.functions[:, None]].swapaxes(0, 1)


@dataclass(frozen=True)
class Pairing:
    """The pairs of a source's spinors, or None if they form none, and what a user of them should be told."""

    pairs: SpinorPairs | None
    warning: str = ""


def mean_spin(functions: Complex, pauli: Complex) -> Complex:
    """σ (3, W, W) between orthonormal functions (k, N, W) in one cell, from σ (k, 3, N, N) in their basis."""
    return np.mean([in_basis(spin, here) for spin, here in zip(pauli, functions, strict=True)], axis=0)


def spinors_along(axis: Real) -> Complex:
    """The spinors with σ = +1 and −1 along a Cartesian direction (3,), as columns (2, 2).

    Their relative phase is that of pw2wannier90.x.
    """
    polar, azimuth = np.arctan2(np.hypot(axis[0], axis[1]), axis[2]), np.arctan2(axis[1], axis[0])
    cosine, sine, phase = np.cos(polar / 2), np.sin(polar / 2), np.exp(0.5j * azimuth)
    return np.array([[cosine / phase, -sine / phase], [sine * phase, cosine * phase]])
