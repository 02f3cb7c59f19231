"""What the Wannier construction needs from a source of moments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.moments.poles import Moments

Functions = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class BlochBasis:
    """N orthonormal Bloch functions at one k-point, and matrices between them."""

    moments: Moments
    projections: Complex
    """⟨φ_m|g_n⟩ (N, trial orbital)."""
    polarization: Complex
    """(N, N): +1 for the spin whose moment is along the axis, −1 for the other."""
    velocity: Complex
    """∂M1/∂k (3, N, N) in Ha·bohr."""
    functions: Functions
    """The arrays that `Source.overlap` needs. They may be stored, or sent to another rank."""


class Source(Protocol):
    def moments(self, k_point: Real, channel: int) -> Moments:
        """The moments at any fractional k, in a basis of the source's choice."""

    def basis(self, k_point: Real, channel: int) -> BlochBasis:
        """The moments, and all else in the same basis."""

    def overlap(self, left: Functions, right: Functions, wrap: Integer) -> Complex:
        """⟨u_k|u_k+b⟩ (N, N), where k + b is the k-point of `right` plus the reciprocal lattice vector `wrap`."""
