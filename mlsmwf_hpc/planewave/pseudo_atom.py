"""The free atom of a pseudopotential in spherical waves: its levels, and the cutoff that they need."""

from functools import cached_property
from math import ceil

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.optimize import newton
from scipy.special import spherical_jn

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.planewave.exchange_correlation import FUNCTIONALS, exchange
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential
from mlsmwf_hpc.planewave.spin_average import without_spin_orbit
from mlsmwf_hpc.units import EV, RYDBERG

WALL_RADIUS, RADIAL_STEP = 12.0, 0.02  # bohr
LARGEST_WAVENUMBER = 20.0  # 1/bohr, or 400 Ry
# Higher levels are not those of valence electrons, and feel the wall.
HIGHEST_LEVEL = -1 * EV
# A cutoff is too low if it raises a level by more than this. A first deck leaves some margin.
TOLERATED_ERROR, ADVISED_ERROR = 0.05 * EV, 0.03 * EV


class PseudoAtom:
    """The free atom of a pseudopotential, solved in spherical waves inside a hard wall.

    It has no spin-orbit coupling, and is screened by the file's atomic density without a gradient correction.
    """

    def __init__(self, pseudo: Pseudopotential) -> None:
        pseudo = without_spin_orbit(pseudo)
        radii = np.arange(RADIAL_STEP, WALL_RADIUS, RADIAL_STEP)
        potential = _screened_potential(pseudo, radii)
        self.radii = radii
        """The even radial mesh (r,) in bohr."""
        self._shell_density = _resampled(pseudo, pseudo.valence_shell_density, radii)
        self._channels = [_hamiltonian(pseudo, radii, potential, ell) for ell in range(4)]

    def levels(self, ell: int) -> Real:
        """The energies in Ha of the bound levels of angular momentum `ell`, ascending."""
        levels = np.linalg.eigvalsh(self._channels[ell][1])
        return levels[levels < HIGHEST_LEVEL]

    def orbitals_in(self, well: Real, ell: int) -> Real:
        """Normalised r·f(r) (level, r) of angular momentum `ell`, lowest first, in an added potential (r,) in Ha."""
        wavenumbers, hamiltonian = self._channels[ell]
        waves = _waves(ell, wavenumbers, self.radii)
        return np.asarray(np.linalg.eigh(hamiltonian + (waves * well) @ waves.T)[1].T @ waves / np.sqrt(RADIAL_STEP))

    def level_error(self, cutoff: float) -> float:
        """The most, in Ha, by which a bound level is too high at this wavefunction cutoff in Ha."""
        return max(float(np.interp(cutoff, *curve)) for curve in self._curves)

    def cutoff_for(self, error: float) -> float:
        """The lowest cutoff at which no bound level is too high by more than `error`. Both are in Ha.

        The cutoff is rounded up to a whole number of Ry.
        """
        needed = max(np.interp(-error, -errors, cutoffs) for cutoffs, errors in self._curves)
        return ceil(needed / RYDBERG) * RYDBERG

    def ghost(self) -> tuple[int, float] | None:
        """The l and the energy in Ha of a ghost state, if any: a level that the file leaves empty below a full one."""
        for ell, (wavenumbers, hamiltonian) in enumerate(self._channels):
            levels, vectors = np.linalg.eigh(hamiltonian)
            orbitals = vectors[:, levels < HIGHEST_LEVEL].T @ _waves(ell, wavenumbers, self.radii)
            is_filled = np.minimum(orbitals**2, RADIAL_STEP * self._shell_density).sum(axis=1) > 0.5
            if is_filled.any() and not is_filled[0]:
                return ell, float(levels[0])
        return None

    @cached_property
    def _curves(self) -> list[tuple[Real, Real]]:
        return [self._convergence(ell) for ell in range(4)]

    def _convergence(self, ell: int) -> tuple[Real, Real]:
        """Cutoffs (n,), and the largest error of a bound level at each."""
        (wavenumbers, hamiltonian), exact = self._channels[ell], self.levels(ell)
        if not len(exact):
            return np.zeros(1), np.zeros(1)
        sizes = np.arange(len(exact), len(wavenumbers) + 1)
        errors = [np.max(np.linalg.eigvalsh(hamiltonian[:n, :n])[: len(exact)] - exact) for n in sizes]
        # A standing wave stands for the wavenumbers up to halfway to the next.
        return (wavenumbers[sizes - 1] + np.pi / (2 * WALL_RADIUS)) ** 2 / 2, np.array(errors)


def advised_cutoff(pseudo: Pseudopotential) -> float:
    """A wavefunction cutoff in Ha that converges the free atom's levels, and is no less than the file suggests."""
    return max(PseudoAtom(pseudo).cutoff_for(ADVISED_ERROR), pseudo.suggested_cutoff or 0.0)


def _resampled(pseudo: Pseudopotential, values: Real, radii: Real, points: int | None = None) -> Real:
    """A function of the file's mesh at other radii. It is zero beyond its first `points`."""
    known = pseudo.radii[: max(points or len(values), 2)]
    return np.where(radii <= known[-1], CubicSpline(known, values[: len(known)])(radii), 0)


def _screened_potential(pseudo: Pseudopotential, radii: Real) -> Real:
    """The local, Hartree and exchange-correlation potentials together, in Ha."""
    shell = _resampled(pseudo, pseudo.valence_shell_density, radii)
    if not shell.any():
        shell = 4 * pseudo.valence * radii**2 * np.exp(-2 * radii)
    charge_inside = cumulative_trapezoid(shell, radii, initial=0)
    outer_shells = cumulative_trapezoid(shell / radii, radii, initial=0)
    hartree = charge_inside / radii + outer_shells[-1] - outer_shells
    density = (shell / (4 * np.pi * radii**2) + _resampled(pseudo, pseudo.core_density, radii))[None]
    local = _resampled(pseudo, pseudo.local * pseudo.radii + pseudo.valence, radii) - pseudo.valence
    correlation = FUNCTIONALS[pseudo.functional].correlation(density)
    return local / radii + hartree + exchange(density).potential[0] + correlation.potential[0]


def _waves(ell: int, wavenumbers: Real, radii: Real) -> Real:
    """r j_l(q r) as unit vectors (q, r)."""
    waves = radii * spherical_jn(ell, np.outer(wavenumbers, radii))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


def _hamiltonian(pseudo: Pseudopotential, radii: Real, potential: Real, ell: int) -> tuple[Real, Real]:
    """The wavenumbers q (n,) of the waves j_l(q r) that vanish at the wall, and H (n, n) between them."""
    guesses = np.pi * (np.arange(1, LARGEST_WAVENUMBER * WALL_RADIUS / np.pi) + ell / 2)
    zeros = newton(lambda x: spherical_jn(ell, x), guesses - ell * (ell + 1) / (2 * guesses))
    wavenumbers = zeros / WALL_RADIUS
    waves = _waves(ell, wavenumbers, radii)
    hamiltonian = np.diag(wavenumbers**2 / 2) + (waves * potential) @ waves.T
    if chosen := [i for i, beta in enumerate(pseudo.projectors) if beta.angular_momentum == ell]:
        betas = [_resampled(pseudo, pseudo.projectors[i].values, radii, pseudo.projector_points) for i in chosen]
        overlaps = waves @ np.transpose(betas)
        hamiltonian += RADIAL_STEP * overlaps @ pseudo.couplings[np.ix_(chosen, chosen)] @ overlaps.T
    return wavenumbers, hamiltonian
