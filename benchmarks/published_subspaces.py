"""The orbitals and the selections of states of three published methods, for a plane-wave problem without spin.

Projectability disentanglement: Qiao, Pizzi and Marzari, npj Comput. Mater. 9, 208. Its hydrogenic orbitals follow
aiida-wannier90-workflows. SCDM: Damle and Lin, with the filter of Vitale et al., npj Comput. Mater. 6, 66.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.linalg import qr
from scipy.optimize import brentq, curve_fit, minimize_scalar
from scipy.special import erfc, eval_genlaguerre

from mlsmwf_hpc.arrays import Complex, Real, dagger, nearest_isometry
from mlsmwf_hpc.planewave.atomic_functions import AtomicFunctions, bloch_sums
from mlsmwf_hpc.planewave.confined_atom import ConfinedAtoms, Shell
from mlsmwf_hpc.planewave.eigenstates import FirstMomentStates
from mlsmwf_hpc.planewave.radial import bessel_transform, radial_integral
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.sources.planewave.trial_orbitals import TrialSite, shell_sites
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.windows import CLEARANCE, Selection

BANDS_PER_ORBITAL = 3
DISCARDED_BELOW, FROZEN_ENERGY = 0.01, 2 * EV
# States are frozen above the first projectability. The others are tried while the error is not good enough.
FROZEN_ABOVE, GOOD_ENOUGH_MEV = (0.95, 0.99, 0.9, 0.85, 0.8), 10.0
# The filter of SCDM lies this many of its widths below the curve that fits the projectabilities.
WIDTHS_BELOW = 3
# The range of a hydrogenic orbital's nuclear charge.
CHARGES = (0.5, 20.0)


class PublishedOrbitals:
    """The orbitals of a crystal's files, and hydrogenic ones for those of the `chosen` shells that the files lack."""

    def __init__(self, system: PlaneWaveSystem, semicore: list[Shell], chosen: list[Shell], fits_all: bool) -> None:
        self._lattice, own = system.crystal.lattice, file_transforms(system)
        added = {shell: hydrogenic_transform(system, shell, fits_all) for shell in chosen if _free(shell) not in own}
        self._transforms, deep = own | added, [_free(shell) for shell in semicore]
        self.semicore = shell_sites(system.crystal, [shell for shell in own if shell in deep])
        self.valence = shell_sites(system.crystal, [shell for shell in own if shell not in deep])
        self.added = shell_sites(system.crystal, list(added))

    def orthonormal(self, wavevectors: Real) -> Complex:
        """The valence orbitals (orbital, G) at Cartesian k + G, then what they leave of the added ones."""
        own = nearest_isometry(self._bloch_sums(self.semicore + self.valence, wavevectors))
        added = self._bloch_sums(self.added, wavevectors)
        semicore = sum(len(site.names) for site in self.semicore)
        return np.concatenate([own[semicore:], nearest_isometry(added - added @ dagger(own) @ own)])

    def _bloch_sums(self, sites: list[TrialSite], wavevectors: Real) -> Complex:
        sums = []
        for site in sites:
            ell = site.shell.angular_momentum
            functions = [AtomicFunctions(site.position, ell, self._transforms[site.shell])]
            sums.append(site.mixtures[:, ell**2 : (ell + 1) ** 2] @ bloch_sums(functions, self._lattice, wavevectors))
        return np.concatenate(sums)


def _free(shell: Shell) -> Shell:
    return replace(shell, radius=np.inf)


def file_transforms(system: PlaneWaveSystem) -> dict[Shell, CubicSpline]:
    """The Bessel transforms of the files' own orbitals, which have no well."""
    transforms = {}
    for element, pseudo in system.pseudos.items():
        ells = [orbital.angular_momentum for orbital in pseudo.orbitals]
        for place, (ell, orbital) in enumerate(zip(ells, pseudo.orbitals, strict=True)):
            shell = Shell(element, ell, ells[:place].count(ell), np.inf)
            transforms[shell] = bessel_transform(pseudo, pseudo.radii * orbital.values, ell, system.largest_wavenumber)
    return transforms


def hydrogenic_transform(system: PlaneWaveSystem, shell: Shell, is_fitted: bool) -> CubicSpline:
    """The Bessel transform of a hydrogenic orbital, with one node for each of the file's orbitals of the same l.

    Its charge makes it orthogonal to the last of those. If there is none, or if it `is_fitted`, it is as like a
    confined orbital as it can be: here the shell's own, in place of one from OpenMX's tables.
    """
    pseudo, ell = system.pseudos[shell.element], shell.angular_momentum
    inner = [orbital.values for orbital in pseudo.orbitals if orbital.angular_momentum == ell]

    def radial(charge: float) -> Real:
        x = 2 * charge * pseudo.radii / (len(inner) + ell + 1)
        values = x ** (ell + 1) * np.exp(-x / 2) * eval_genlaguerre(len(inner), 2 * ell + 1, x)
        return values / np.sqrt(radial_integral(pseudo, values**2))

    def transform(charge: float) -> CubicSpline:
        return bessel_transform(pseudo, pseudo.radii * radial(charge), ell, system.largest_wavenumber)

    if inner and not is_fitted:
        return transform(brentq(lambda charge: radial_integral(pseudo, radial(charge) * inner[-1]), *CHARGES))
    confined = ConfinedAtoms(system).transform(shell)
    weights = confined.x**2 * confined(confined.x)
    fit = minimize_scalar(lambda charge: -abs(weights @ transform(charge)(confined.x)), bounds=CHARGES)
    return transform(fit.x)


def projectabilities(projections: Complex) -> Real:
    """The weight (k, band) of each state on orthonormal orbitals, from its overlaps (k, band, orbital) with them."""
    return np.sum(np.abs(projections) ** 2, axis=2)


def select_by_projectability(energies: Real, projections: Complex, frozen_above: float) -> Selection | None:
    """The frozen and the free states, from their energies (k, band) in Ha above the edge and their projections.

    None if they are too many or too few for the orbitals.
    """
    functions, weights = projections.shape[2], projectabilities(projections)
    is_low = energies < min(FROZEN_ENERGY, energies[:, functions].min() - CLEARANCE)
    is_computed = np.arange(energies.shape[1]) < BANDS_PER_ORBITAL * functions
    frozen = is_computed & (is_low | (weights > frozen_above))
    allowed = frozen | (is_computed & (weights >= DISCARDED_BELOW))
    fits = frozen.sum(axis=1).max() <= functions <= allowed.sum(axis=1).min()
    return Selection(frozen, allowed & ~frozen) if fits else None


def erfc_step(energies: Real, middle: float, width: float) -> Real:
    """A function that falls from 1 to 0 around the energy `middle`."""
    return erfc((energies - middle) / width) / 2


def scdm_filter(energies: Real, projections: Complex) -> Callable[[Real], Real]:
    """The filter of SCDM, from energies (k, band) in Ha and the projections on orthonormal orbitals."""
    start = energies[:, projections.shape[2]].mean(), energies.std()
    (middle, width), _ = curve_fit(erfc_step, energies.ravel(), projectabilities(projections).ravel(), start)
    return partial(erfc_step, middle=middle - WIDTHS_BELOW * width, width=width)


def scdm_points(at_gamma: FirstMomentStates, weights: Real, count: int) -> Real:
    """The fractional grid points (count, 3) that a pivoted QR selects from the states at Γ with these weights."""
    shape = at_gamma.basis.grid.shape
    box = np.zeros((len(weights), *shape), dtype=complex)
    box[(slice(None), *at_gamma.basis.millers.T)] = at_gamma.functions[:, 0]
    values = fft.ifftn(box, axes=(1, 2, 3)).reshape(len(weights), -1)
    _, pivots = qr(weights[:, None] * values.conj(), mode="r", pivoting=True)
    points = np.transpose(np.unravel_index(pivots[:count], shape)) / shape
    return points - np.rint(points)
