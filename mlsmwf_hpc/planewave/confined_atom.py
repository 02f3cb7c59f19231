"""Trial orbitals as the eigenstates of a free pseudo-atom in a soft well."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.planewave.atomic_functions import AtomicFunctions
from mlsmwf_hpc.planewave.harmonics import SHELL_LETTERS
from mlsmwf_hpc.planewave.pseudo_atom import RADIAL_STEP, PseudoAtom
from mlsmwf_hpc.planewave.system import PlaneWaveSystem

# Far above any level, and low enough for the atom's spherical waves to resolve.
WELL_HEIGHT = 50.0  # Ha
TABLE_STEP = 0.04  # 1/bohr


@dataclass(frozen=True)
class Shell:
    """The 2l + 1 orbitals of one radial function, on every atom of an element."""

    element: str
    angular_momentum: int
    level: int
    """How many of the pseudo-atom's levels with this angular momentum lie below it."""
    radius: float
    """r₀ in bohr of the well r⁴ / 2r₀⁶, in which an orbital decays as exp(−r³ / 3r₀³)."""

    def __len__(self) -> int:
        return 2 * self.angular_momentum + 1

    @property
    def letter(self) -> str:
        """`s`, `p`, `d` or `f`."""
        return SHELL_LETTERS[self.angular_momentum]


class ConfinedAtoms:
    """The orbitals of any shell of a system's elements.

    A file's own orbitals end with the filled shells, and reach over many cells. These exist for every shell, solve the
    pseudopotential near the nucleus, and are as compact as asked.
    """

    def __init__(self, system: PlaneWaveSystem) -> None:
        self._crystal = system.crystal
        self._atoms = {element: PseudoAtom(pseudo) for element, pseudo in system.pseudos.items()}
        self._wavenumbers = np.arange(0, system.largest_wavenumber + 5 * TABLE_STEP, TABLE_STEP)
        self._levels, self._bessel = cache(self._solve), cache(self._bessel_functions)

    def on_atoms(self, shell: Shell) -> list[AtomicFunctions]:
        """The normalised orbitals of a shell on each atom of its element."""
        transform = self.transform(shell)
        return [
            AtomicFunctions(at, shell.angular_momentum, transform) for at in self._crystal.positions_of(shell.element)
        ]

    def transform(self, shell: Shell) -> CubicSpline:
        """The Bessel transform of the shell's normalised radial function, whose outer lobe is positive."""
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
