"""What the Wannier construction needs from a source of moments."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.symmetry import Operation
from mlsmwf_hpc.moments.series import SpectralMoments

Functions = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class BlochBasis:
    """N orthonormal Bloch functions at one k-point, and matrices between them."""

    moments: SpectralMoments
    projections: Complex
    """⟨φ_m|g_n⟩ (N, trial orbital)."""
    polarization: Complex
    """(N, N): +1 for the spin whose moment is along the axis, −1 for the other."""
    operators: Mapping[str, Complex]
    """Those that the source has, each Cartesian (3, N, N). `Outline.operators` describes them."""
    functions: Functions
    """The arrays that `Adapter.overlap` needs. They may be stored, or sent to another rank."""
    anchor: Complex = field(default_factory=lambda: np.zeros((0, 0), dtype=complex))
    """Where the phases of φ are an accident: ⟨φ|fixed functions⟩ (N, N), from which they can be found again."""


class Adapter(Protocol):
    def moments(self, k_point: Real, channel: int) -> SpectralMoments:
        """At a fractional k among `Outline.check_points`, in a basis of the source's choice."""

    def basis(self, k_point: Real, channel: int) -> BlochBasis:
        """At a point of the Wannier mesh: the moments, and all else in the same basis."""

    def overlap(self, left: Functions, right: Functions, b: int, wrap: Integer) -> Complex:
        """⟨u_k|u_k+b⟩ (N, N) for the b-th vector of the stencil.

        k + b is the k-point of `right` plus the reciprocal lattice vector `wrap`.
        """


@runtime_checkable
class SymmetricAdapter(Adapter, Protocol):
    """One whose basis at the irreducible points gives that at all others."""

    def moved(self, functions: Functions, operation: Operation, start: Real, end: Real) -> Functions:
        """Their images under an operation that takes the k-point `start` to `end`, up to a lattice vector."""

    def projections(self, functions: Functions, k_point: Real) -> Complex:
        """As in `BlochBasis`."""
