"""A crystal in a plane-wave basis: everything that is fixed before the self-consistency starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import pi

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.spin import Spin
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.moments.potentials import Form
from mlsmwf_hpc.planewave.atomic import Shell
from mlsmwf_hpc.planewave.functional import FUNCTIONALS, Functional
from mlsmwf_hpc.planewave.grid import Grid
from mlsmwf_hpc.planewave.interstitial import interstitial_weight
from mlsmwf_hpc.planewave.ions import IonicFields, ionic_fields, superposed
from mlsmwf_hpc.planewave.projectors import NonlocalPotential
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential
from mlsmwf_hpc.planewave.radial import bessel_transform


@dataclass(frozen=True)
class MomentFunctional:
    basis_states: int
    """N_S of each channel."""
    semicore_states: int = 0
    """The states of each channel below those, which feel M1 alone and are full."""
    form: Form | None = None
    """Of the moment potentials. None is Kohn-Sham theory."""
    zero_offset: float = 0.0
    """The energy zero in Ha: absolute, or above the interstitial potential if there is a radius."""
    interstitial_radius: float | None = None
    edge_width: float = 0.0
    """In Ha. The moment potentials fade to their means over this energy below the top state."""
    added_densities: Mapping[str, Real] = field(default_factory=dict)
    """By element, r and n (2, point) in bohr and 1/bohr³, which r_s and ζ have besides the crystal's density."""

    @property
    def poles(self) -> int:
        return self.form.orders // 2 + 1 if self.form else 1

    @property
    def eigenstates(self) -> int:
        """Of M1 at each k-point."""
        return self.semicore_states + self.basis_states


@dataclass(frozen=True)
class System:
    crystal: Crystal
    pseudos: Mapping[str, Pseudopotential]
    grid: Grid
    spin: Spin
    symmetry: Symmetry
    """The operations that the density has."""
    functional: MomentFunctional

    @property
    def electrons(self) -> float:
        return sum(self.pseudos[element].valence for element in self.crystal.elements)

    @property
    def exchange_correlation(self) -> Functional:
        return FUNCTIONALS[next(iter(self.pseudos.values())).functional]

    @property
    def electrons_in_basis(self) -> float:
        return self.electrons - self.spin.degeneracy * self.spin.channels * self.functional.semicore_states

    @property
    def largest_wavenumber(self) -> float:
        """Of a wavefunction, in 1/bohr."""
        return self.grid.radius / 2

    @property
    def mean_waves(self) -> float:
        """Plane waves per k-point and spin component."""
        return self.crystal.lattice.volume * self.largest_wavenumber**3 / (6 * pi**2)

    @cached_property
    def ions(self) -> IonicFields:
        return ionic_fields(self.crystal, self.pseudos, self.grid, self.spin.densities)

    @cached_property
    def nonlocal_potential(self) -> NonlocalPotential:
        return NonlocalPotential(self.crystal, self.pseudos, self.spin, self.largest_wavenumber)

    @cached_property
    def interstitial(self) -> Complex | None:
        radius = self.functional.interstitial_radius
        return None if radius is None else interstitial_weight(self.crystal, self.grid, radius)

    @cached_property
    def added_density(self) -> Real:
        return superposed(self.crystal, self.functional.added_densities, self.grid)

    @cached_property
    def starting_orbitals(self) -> list[Shell]:
        """Atomic orbitals for the eigensolver's first guess. Projectors stand in where a file has none."""
        shells = []
        for element in self.crystal.species:
            pseudo = self.pseudos[element]
            for orbital in pseudo.orbitals or pseudo.projectors:
                ell = orbital.angular_momentum
                transform = bessel_transform(pseudo, pseudo.radii * orbital.values, ell, self.largest_wavenumber)
                shells += [Shell(position, ell, transform) for position in self.crystal.positions_of(element)]
        return shells
