"""A crystal in a plane-wave basis: everything that is fixed before the self-consistency starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import pi

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.spin import Spin
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.moments.potential_forms import PotentialForm
from mlsmwf_hpc.planewave.atomic_functions import AtomicFunctions
from mlsmwf_hpc.planewave.exchange_correlation import FUNCTIONALS, ExchangeCorrelation
from mlsmwf_hpc.planewave.grid import Grid
from mlsmwf_hpc.planewave.interstitial import interstitial_weight
from mlsmwf_hpc.planewave.ions import IonicFields, ionic_fields, superposed
from mlsmwf_hpc.planewave.projectors import NonlocalPotential
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential
from mlsmwf_hpc.planewave.radial import bessel_transform


@dataclass(frozen=True)
class MomentFunctional:
    """How the higher moments follow from the density: their basis, their potentials and their energy zero."""

    basis_states: int
    """N_S: the number of eigenstates of M1, in each channel, that are the basis of the higher moments."""
    semicore_states: int = 0
    """The number of states of each channel below that basis. They feel M1 alone, and are full."""
    form: PotentialForm | None = None
    """How the moment potentials depend on the density. None is Kohn-Sham theory, with one pole."""
    zero_offset: float = 0.0
    """The energy zero in Ha: absolute, or above the interstitial potential if there is a radius."""
    interstitial_radius: float | None = None
    """The radius in bohr of the spheres around the atoms, outside which the potential is averaged for that zero."""
    edge_width: float = 0.0
    """The range in Ha below the top state over which the moment potentials fade to their means."""
    added_densities: Mapping[str, Real] = field(default_factory=dict)
    """Atomic densities that count only for r_s and ζ: by element, r in bohr and n in 1/bohr³ as (2, point)."""

    @property
    def poles(self) -> int:
        """P, the number of poles for each basis state."""
        return self.form.orders // 2 + 1 if self.form else 1

    @property
    def eigenstates(self) -> int:
        """The number of eigenstates of M1 at each k-point and channel, with the semicore states."""
        return self.semicore_states + self.basis_states


@dataclass(frozen=True)
class PlaneWaveSystem:
    """A crystal with the pseudopotential of each element, its plane-wave grid, spin, symmetry and moment functional."""

    crystal: Crystal
    pseudos: Mapping[str, Pseudopotential]
    grid: Grid
    spin: Spin
    symmetry: Symmetry
    """The operations that the density has."""
    functional: MomentFunctional

    @property
    def electrons(self) -> float:
        """The number of valence electrons per cell, with those in semicore states."""
        return sum(self.pseudos[element].valence for element in self.crystal.elements)

    @property
    def exchange_correlation(self) -> ExchangeCorrelation:
        """The exchange-correlation functional with which the pseudopotentials were made."""
        return FUNCTIONALS[next(iter(self.pseudos.values())).functional]

    @property
    def electrons_in_basis(self) -> float:
        """The number of electrons per cell that fill the poles: all but those in semicore states."""
        return self.electrons - self.spin.spin_factor * self.spin.channels * self.functional.semicore_states

    @property
    def largest_wavenumber(self) -> float:
        """The largest |k + G| in a wavefunction, in 1/bohr."""
        return self.grid.radius / 2

    @property
    def mean_waves(self) -> float:
        """The mean number of plane waves per k-point and spin component."""
        return self.crystal.lattice.volume * self.largest_wavenumber**3 / (6 * pi**2)

    @property
    def most_states(self) -> int:
        """The most eigenstates of a channel for which there are plane waves enough."""
        return int(self.spin.components * self.mean_waves / 3)

    @cached_property
    def ions(self) -> IonicFields:
        """The ions' local potential, core charge, starting density and Ewald energy."""
        return ionic_fields(self.crystal, self.pseudos, self.grid, self.spin.densities)

    @cached_property
    def nonlocal_potential(self) -> NonlocalPotential:
        """The non-local part of the pseudopotentials of all atoms."""
        return NonlocalPotential(self.crystal, self.pseudos, self.spin, self.largest_wavenumber)

    @cached_property
    def interstitial(self) -> Complex | None:
        """The coefficients (G,) of the weight that averages over the interstitial, or None if the zero is absolute."""
        radius = self.functional.interstitial_radius
        return None if radius is None else interstitial_weight(self.crystal, self.grid, radius)

    @cached_property
    def added_density(self) -> Real:
        """The sum (n1, n2, n3) of the functional's added densities over all atoms, in 1/bohr³."""
        return superposed(self.crystal, self.functional.added_densities, self.grid)

    @cached_property
    def starting_orbitals(self) -> list[AtomicFunctions]:
        """Atomic orbitals for the eigensolver's first guess. Projectors stand in where a file has none."""
        shells = []
        for element in self.crystal.species:
            pseudo = self.pseudos[element]
            for orbital in pseudo.orbitals or pseudo.projectors:
                ell = orbital.angular_momentum
                transform = bessel_transform(pseudo, pseudo.radii * orbital.values, ell, self.largest_wavenumber)
                shells += [AtomicFunctions(position, ell, transform) for position in self.crystal.positions_of(element)]
        return shells
