"""What the Wannier construction needs from a source that gives its moments k-point by k-point."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.mesh import Shape
from mlsmwf_hpc.crystal.symmetry import Operation
from mlsmwf_hpc.moments.series import SpectralMoments

Functions = Mapping[str, NDArray[Any]]
"""The Bloch functions at one k-point, as named arrays that only their adapter understands."""


@dataclass(frozen=True)
class BlochBasis:
    """N orthonormal Bloch functions at one k-point, and matrices between them."""

    moments: SpectralMoments
    projections: Complex
    """⟨φ_m|g_n⟩ (N, trial orbital)."""
    polarization: Complex
    """(N, N): +1 for the spin whose moment is along the axis, −1 for the other."""
    operators: Mapping[str, Complex]
    """The matrices of `Header.operators` by name, each Cartesian (3, N, N)."""
    functions: Functions
    """The arrays that `Adapter.overlap` needs. They may be stored, or sent to another rank."""
    anchor: Complex = field(default_factory=lambda: np.zeros((0, 0), dtype=complex))
    """Where the phases of φ are an accident: ⟨φ|fixed functions⟩ (N, N), from which they can be found again."""


class Adapter(Protocol):
    """Gives a source's moments and overlaps, in atomic units. All k-points are fractional (3,)."""

    def moments(self, k_point: Real, channel: int) -> SpectralMoments:
        """The moments in any orthonormal basis, at one of `Header.check_points` or, if the source can, anywhere."""

    def basis(self, k_point: Real, channel: int) -> BlochBasis:
        """The moments at a point of the Wannier mesh, with the operators and projections in the same basis."""

    def overlap(self, left: Functions, right: Functions, b: int, wrap: Integer) -> Complex:
        """⟨u_k|u_k+b⟩ (N, N) for the b-th vector of the stencil.

        k + b is the k-point of `right` plus the reciprocal lattice vector `wrap`.
        """


@runtime_checkable
class SymmetricAdapter(Adapter, Protocol):
    """An adapter whose basis at the irreducible k-points gives that at all others."""

    def moved(self, functions: Functions, operation: Operation, start: Real, end: Real) -> Functions:
        """The images of the functions under an operation that takes the k-point `start` to an image of `end`."""

    def projections(self, functions: Functions, k_point: Real) -> Complex:
        """The overlaps ⟨φ_m|g_n⟩ (N, trial orbital) of the functions at a k-point with the trial orbitals."""


@runtime_checkable
class WavefunctionAdapter(SymmetricAdapter, Protocol):
    """An adapter whose Bloch functions can be evaluated in real space."""

    def restored(self, k_point: Real, channel: int, anchor: Complex) -> Functions:
        """The functions that once gave this `BlochBasis.anchor`, phases included."""

    def on_grid(self, functions: Functions, k_point: Real, mixtures: Complex, corners: Real, grid: Shape) -> Complex:
        """Σ_m φ_m(r) · mixtures[m, f] as (f, component, n1, n2, n3), in bohr^(−3/2).

        Mixture f is sampled on a grid over the cell that begins at the fractional position corners[f].
        """
