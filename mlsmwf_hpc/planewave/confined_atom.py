"""Trial orbitals as the eigenstates of a free pseudo-atom in a soft well."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import gamma

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.harmonics import SHELL_LETTERS
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.voids import Void, find_voids
from mlsmwf_hpc.planewave.atomic_functions import AtomicFunctions, bloch_sums
from mlsmwf_hpc.planewave.pseudo_atom import RADIAL_STEP, PseudoAtom
from mlsmwf_hpc.planewave.system import PlaneWaveSystem

# Far above any level, and low enough for the atom's spherical waves to resolve.
WELL_HEIGHT = 50.0  # Ha
TABLE_STEP = 0.04  # 1/bohr


@dataclass(frozen=True)
class Shell:
    """The 2l + 1 orbitals of one radial function, on every atom of an element or in every void of a kind."""

    element: str
    """The chemical symbol, or a name such as `void1`."""
    angular_momentum: int
    level: int
    """How many of the pseudo-atom's levels with this angular momentum lie below it."""
    radius: float
    """r₀ in bohr of the well r⁴ / 2r₀⁶, in which an orbital decays as exp(−r³ / 3r₀³), or a void's Gaussian width."""
    places: tuple[tuple[float, ...], ...] | None = None
    """The fractional positions of the voids. None on atoms."""

    def __len__(self) -> int:
        return 2 * self.angular_momentum + 1

    @property
    def letter(self) -> str:
        """`s`, `p`, `d` or `f`."""
        return SHELL_LETTERS[self.angular_momentum]

    def positions(self, crystal: Crystal) -> Real:
        """The fractional positions (site, 3) that have this shell."""
        return crystal.positions_of(self.element) if self.places is None else np.array(self.places)


def function_count(system: PlaneWaveSystem, shells: Sequence[Shell]) -> int:
    """The number of trial orbitals in a channel that these shells give."""
    return system.spin.components * sum(len(shell) * len(shell.positions(system.crystal)) for shell in shells)


class ConfinedAtoms:
    """The orbitals of any shell of a system's elements.

    A file's own orbitals end with the filled shells, and reach over many cells. These exist for every shell, solve the
    pseudopotential near the nucleus, and are as compact as asked.
    """

    def __init__(self, system: PlaneWaveSystem) -> None:
        self.system, crystal = system, system.crystal
        self._atoms = {element: PseudoAtom(pseudo) for element, pseudo in system.pseudos.items()}
        bonds = crystal.separations().min(axis=1)
        self._bonds = {element: bonds[np.array(crystal.elements) == element].min() for element in crystal.species}
        self._wavenumbers = np.arange(0, system.largest_wavenumber + 5 * TABLE_STEP, TABLE_STEP)
        self._transforms, self._levels = cache(self._transform), cache(self._solve)
        self._bessel = cache(self._bessel_functions)

    def shell(self, element: str, ell: int, level: int, well: float) -> Shell:
        """The shell whose well has a radius of `well` times the element's shortest bond, or the void's clearance."""
        if element not in self._atoms:
            void = self.voids[element]
            return Shell(
                element, ell, level, round(well * void.clearance, 2), tuple(map(tuple, void.positions.tolist()))
            )
        return Shell(element, ell, level, round(float(well * self._bonds[element]), 2))

    @cached_property
    def voids(self) -> dict[str, Void]:
        """The crystal's kinds of void, by the names that shells give them."""
        found = find_voids(self.system.crystal, self.system.symmetry)
        return {f"void{number}": void for number, void in enumerate(found, start=1)}

    def bloch_sums(self, shells: Sequence[Shell], wavevectors: Real) -> Complex:
        """The coefficients (orbital, G) of the shells' orbitals, by shell, atom and m, at Cartesian k + G (G, 3)."""
        crystal = self.system.crystal
        functions = [
            AtomicFunctions(position, shell.angular_momentum, self.transform(shell))
            for shell in shells
            for position in shell.positions(crystal)
        ]
        return bloch_sums(functions, crystal.lattice, wavevectors)

    def transform(self, shell: Shell) -> CubicSpline:
        """The Bessel transform of the shell's normalised radial function, whose outer lobe is positive."""
        return self._transforms(shell)

    def _transform(self, shell: Shell) -> CubicSpline:
        if shell.places is not None:
            return CubicSpline(self._wavenumbers, _gaussian_transform(shell, self._wavenumbers))
        radii = self._atoms[shell.element].radii
        orbital = self._levels(shell.element, shell.angular_momentum, shell.radius)[shell.level]
        sign = np.sign(orbital[np.flatnonzero(np.abs(orbital) > 0.1 * np.abs(orbital).max())[-1]])
        values = self._bessel(shell.element, shell.angular_momentum) @ (sign * radii * orbital)
        return CubicSpline(self._wavenumbers, 4 * np.pi * RADIAL_STEP * values)

    def _solve(self, element: str, ell: int, radius: float) -> Real:
        atom = self._atoms[element]
        return atom.orbitals_in(np.minimum(atom.radii**4 / (2 * radius**6), WELL_HEIGHT), ell)

    def _bessel_functions(self, element: str, ell: int) -> Real:
        return np.asarray(spherical_jn(ell, np.outer(self._wavenumbers, self._atoms[element].radii)))


def _gaussian_transform(shell: Shell, wavenumbers: Real) -> Real:
    """The Bessel transform of the normalised r^l exp(−r² / 2r₀²)."""
    ell, scaled = shell.angular_momentum, wavenumbers * shell.radius
    return 4 * np.pi * np.sqrt(np.pi * shell.radius**3 / gamma(ell + 1.5)) * scaled**ell * np.exp(-(scaled**2) / 2)
