"""A norm-conserving pseudopotential on its radial mesh."""

from dataclasses import dataclass

from mlsmwf_hpc.arrays import Real


@dataclass(frozen=True)
class RadialFunction:
    values: Real
    """r · f(r) on the radial mesh."""
    angular_momentum: int
    total_angular_momentum: float | None = None


@dataclass(frozen=True)
class Pseudopotential:
    """All in Hartree atomic units. Arrays (r,) are on the radial mesh."""

    name: str
    element: str
    functional: str
    """`PZ`, `PW92`, `VWN`, `PBE` or `PBEsol`."""
    valence: float
    radii: Real
    radial_steps: Real
    """dr/di."""
    local: Real
    core_density: Real
    valence_shell_density: Real
    """4π r² n(r) of the atom."""
    projectors: tuple[RadialFunction, ...]
    projector_points: int
    """How many mesh points the projectors reach over."""
    couplings: Real
    """D (projector, projector) of V_nonlocal = Σ |β_i⟩ D_ij ⟨β_j|."""
    orbitals: tuple[RadialFunction, ...]
    has_spin_orbit: bool
    suggested_cutoff: float | None = None
    """For the wavefunctions, if the file has one."""
