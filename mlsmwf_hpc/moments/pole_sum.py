"""A local self-energy as a constant and a sum of poles, with ω measured from the Fermi level.

    Σ(ω) = static + Σ_j v_j v_j† / (ω − ε_j)

Each term is an auxiliary orbital at ε_j that couples to the n correlated orbitals by the vector v_j.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from mlsmwf_hpc.arrays import Complex, Real, dagger, from_spectrum, in_basis

# A pole that is nearer to the Fermi level than this counts as this far from it, so that Σ(0) stays finite.
NEAREST_POLE = 1e-9  # Ha


@dataclass(frozen=True)
class PoleSum:
    """The self-energy between n orbitals, in Ha. Whatever its numbers, it is causal."""

    static: Complex
    """Σ(∞), Hermitian (n, n)."""
    energies: Real
    """The levels ε_j (auxiliary,) from the Fermi level. A pole of rank r stands here r times."""
    couplings: Complex
    """The vectors v_j as columns (n, auxiliary)."""
    rate: Complex
    """The scattering rate −Im Σ(0), positive semidefinite (n, n). No pole can hold it, so it is no part of the sum."""

    @classmethod
    def of_one_orbital(cls, shift: float, energies: Sequence[float], couplings: Sequence[float]) -> "PoleSum":
        """The self-energy with these poles whose value at the Fermi level is `shift`. Uncoupled poles are left out."""
        is_coupled = np.not_equal(couplings, 0)
        levels, strengths = np.array(energies, dtype=float)[is_coupled], np.array(couplings, dtype=float)[is_coupled]
        return cls(np.array([[shift + np.sum(strengths**2 / levels)]]), levels, strengths[None], np.zeros((1, 1)))

    @classmethod
    def side_by_side(cls, parts: Sequence["PoleSum"]) -> "PoleSum":
        """The block-diagonal self-energy in which each part acts on orbitals of its own."""
        static, couplings, rate = (
            block_diag(*(getattr(part, name) for part in parts)) for name in ("static", "couplings", "rate")
        )
        return cls(static, np.concatenate([part.energies for part in parts]), couplings, rate)

    def __call__(self, frequencies: Complex) -> Complex:
        """Σ (..., n, n) without the rate, at complex frequencies (...) in Ha."""
        return self.static + from_spectrum(1 / (frequencies[..., None] - self.energies), self.couplings)

    @property
    def at_fermi_level(self) -> Complex:
        """Σ(0) (n, n), which alone moves the Fermi surface."""
        return self.static - from_spectrum(1 / self._distances, self.couplings)

    @property
    def quasiparticle_weight(self) -> Complex:
        """Z = (1 − ∂Σ/∂ω)⁻¹ (n, n) at the Fermi level."""
        return np.linalg.inv(np.eye(len(self.static)) + from_spectrum(self._distances**-2, self.couplings))

    def on(self, columns: Complex) -> "PoleSum":
        """The same self-energy between N other orbitals, in which its own are the orthonormal columns (N, n)."""
        static, rate = (in_basis(matrix, dagger(columns)) for matrix in (self.static, self.rate))
        return PoleSum(static, self.energies, columns @ self.couplings, rate)

    def shifted(self, shift: Complex) -> "PoleSum":
        """The self-energy with a Hermitian matrix (n, n) in Ha added at all frequencies."""
        return replace(self, static=self.static + shift)

    def time_reversed(self) -> "PoleSum":
        """The self-energy between the complex conjugates of the orbitals."""
        return PoleSum(self.static.conj(), self.energies, self.couplings.conj(), self.rate.conj())

    @property
    def _distances(self) -> Real:
        return np.copysign(np.maximum(np.abs(self.energies), NEAREST_POLE), self.energies)
