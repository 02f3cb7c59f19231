"""A norm-conserving pseudopotential on its radial mesh."""

from dataclasses import dataclass

from mlsmwf_hpc.arrays import Real


@dataclass(frozen=True)
class RadialFunction:
    """The radial part f(r) of a projector or an atomic orbital, with its l and, with spin-orbit coupling, its j."""

    values: Real
    """r · f(r) on the radial mesh."""
    angular_momentum: int
    total_angular_momentum: float | None = None


@dataclass(frozen=True)
class Pseudopotential:
    """A norm-conserving pseudopotential in separable form, in Hartree atomic units. Arrays (r,) are on its mesh."""

    name: str
    """What messages call it."""
    element: str
    functional: str
    """`PZ`, `PW92`, `VWN`, `PBE` or `PBEsol`."""
    valence: float
    """The charge of the ion in e, which is the number of valence electrons."""
    radii: Real
    """The radial mesh (r,) in bohr."""
    radial_steps: Real
    """The derivative dr/di (r,) of the mesh by its index, in bohr: the weights of radial integrals."""
    local: Real
    """The local potential (r,) in Ha."""
    core_density: Real
    """The density (r,) of the non-linear core correction, in 1/bohr³."""
    valence_shell_density: Real
    """4π r² n(r) (r,) of the free atom's valence electrons, in 1/bohr. It is zero if the file has none."""
    projectors: tuple[RadialFunction, ...]
    projector_points: int
    """How many mesh points the projectors reach over."""
    couplings: Real
    """D (projector, projector) of V_nonlocal = Σ |β_i⟩ D_ij ⟨β_j|, which is in Ha."""
    orbitals: tuple[RadialFunction, ...]
    """The atom's pseudo-wavefunctions, as far as the file has them."""
    has_spin_orbit: bool
    suggested_cutoff: float | None = None
    """The wavefunction cutoff in Ha that the file suggests, if it does."""
