"""Moments from the self-consistent plane-wave density."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger, nearest_isometry
from mlsmwf_hpc.crystal.mesh import Shape
from mlsmwf_hpc.crystal.symmetry import Operation
from mlsmwf_hpc.moments.series import SpectralMoments
from mlsmwf_hpc.planewave.atomic_functions import AtomicFunctions, bloch_sums, for_each_component, valence_orbital
from mlsmwf_hpc.planewave.basis import Basis, braket
from mlsmwf_hpc.planewave.completion import completed_states
from mlsmwf_hpc.planewave.confined_atom import ConfinedAtoms
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.eigenstates import (
    FirstMomentStates,
    polarization_matrix,
    solve_states,
    spin_matrices,
    velocity_matrices,
)
from mlsmwf_hpc.planewave.first_moment import FirstMoment
from mlsmwf_hpc.planewave.symmetry_images import moved_states
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.sources.planewave.trial_orbitals import TrialSite
from mlsmwf_hpc.sources.shared.adapter import BlochBasis, Functions, WavefunctionAdapter

# What the eigensolver leaves is partly rounding noise, which a resumed run does not repeat and close bands magnify.
RESIDUAL = 1e-9  # Ha
# No higher moment magnifies the errors of a completed basis, so a looser residual can save time.
COMPLETED_RESIDUAL = 1e-5  # Ha
# An atomic orbital with more than this share in the semicore states is one of them.
SEMICORE_SHARE = 0.8


class PlaneWaveAdapter(WavefunctionAdapter):
    """Gives the moments in the lowest eigenstates of M1, from converged potentials and the spin exponent t.

    The potentials may come from a system whose moment had another direction. If the basis `is_completed`, further
    states follow the eigenstates, so that it holds the trial orbitals wholly.
    """

    def __init__(
        self,
        system: PlaneWaveSystem,
        potentials: EffectivePotentials,
        exponent: float,
        trial_sites: Sequence[TrialSite] = (),
        is_completed: bool = False,
    ) -> None:
        self._is_completed = is_completed
        self._system, self._potentials, self._trial_sites = system, potentials, trial_sites
        self._excess = potentials.excess(exponent)

    def states(self, k_point: Real, channel: int) -> FirstMomentStates:
        """The basis of one spin channel at a fractional k-point (3,). M1 is diagonal in it."""
        states = self._eigenstates(k_point, channel)
        if not self._is_completed:
            return states
        first_moment = FirstMoment(self._system, states.basis, self._potentials.first[channel])
        return completed_states(states, first_moment, self.trial_functions(states.basis.wavevectors))

    def _eigenstates(self, k_point: Real, channel: int) -> FirstMomentStates:
        basis = Basis(self._system.grid, k_point)
        residual = COMPLETED_RESIDUAL if self._is_completed else RESIDUAL
        return solve_states(self._system, basis, channel, self._potentials.first[channel], residual)

    def moments(self, k_point: Real, channel: int) -> SpectralMoments:
        return self.moments_in(self.states(k_point, channel))

    def moments_in(self, states: FirstMomentStates) -> SpectralMoments:
        """The moments (N, N) in the basis of these eigenstates of M1."""
        excess = [states.matrix_of(potential[states.channel]) for potential in self._excess]
        return SpectralMoments.from_excess(
            np.diag(states.energies).astype(complex), excess, self._potentials.energy_zero
        )

    def basis(self, k_point: Real, channel: int) -> BlochBasis:
        system, states = self._system, self.states(k_point, channel)
        operators = {"velocity": velocity_matrices(system, states)}
        if system.spin.components == 2:
            operators["pauli"] = spin_matrices(system, states)
            operators["torque"] = system.nonlocal_potential.torque(states.basis.wavevectors, states.functions)
        return BlochBasis(
            moments=self.moments_in(states),
            projections=braket(states.functions, self.trial_functions(states.basis.wavevectors)),
            polarization=polarization_matrix(system, states),
            operators=operators,
            functions={"millers": states.basis.millers, "coefficients": states.functions.copy()},
            anchor=_anchor(states),
        )

    def overlap(self, left: Functions, right: Functions, b: int, wrap: Integer) -> Complex:
        digits = np.array([1 << 40, 1 << 20, 1])
        _, in_left, in_right = np.intersect1d(
            left["millers"] @ digits, (right["millers"] - wrap) @ digits, assume_unique=True, return_indices=True
        )
        return braket(left["coefficients"].take(in_left, axis=-1), right["coefficients"].take(in_right, axis=-1))

    def moved(self, functions: Functions, operation: Operation, start: Real, end: Real) -> Functions:
        axial = operation.on_vectors(self._system.crystal.lattice, is_axial=True)
        turn = self._system.spin.turn(axial, operation.reverses_time)
        millers, coefficients = moved_states(
            functions["millers"], functions["coefficients"], operation, turn, start, end
        )
        return {"millers": millers, "coefficients": coefficients}

    def projections(self, functions: Functions, k_point: Real) -> Complex:
        wavevectors = (functions["millers"] + k_point) @ self._system.crystal.lattice.reciprocal
        return braket(functions["coefficients"], self.trial_functions(wavevectors))

    def trial_functions(self, wavevectors: Real) -> Complex:
        """The Bloch sums (orbital, component, G) of the trial orbitals, at Cartesian k + G."""
        shells, mixtures = self._trial_orbitals
        orbitals = mixtures @ bloch_sums(shells, self._system.crystal.lattice, wavevectors)
        return for_each_component(orbitals, self._system.spin.components)

    def restored(self, k_point: Real, channel: int, anchor: Complex) -> Functions:
        states = self.states(k_point, channel)
        turn = nearest_isometry(_anchor(states) @ dagger(anchor))
        return {"millers": states.basis.millers, "coefficients": np.tensordot(turn, states.functions, axes=(0, 0))}

    def on_grid(self, functions: Functions, k_point: Real, mixtures: Complex, corners: Real, grid: Shape) -> Complex:
        shifts = np.exp(2j * np.pi * corners @ (functions["millers"] + k_point).T)
        coefficients = np.tensordot(mixtures, functions["coefficients"], axes=(0, 0)) * shifts[:, None]
        # Waves that the grid cannot tell apart add up, so the samples are exact on any grid.
        box = np.zeros((*coefficients.shape[:2], *grid), dtype=complex)
        np.add.at(box.transpose(2, 3, 4, 0, 1), tuple((functions["millers"] % grid).T), coefficients.transpose(2, 0, 1))
        phases = np.exp(2j * np.pi * np.tensordot(k_point / grid, np.indices(grid), axes=1))
        return fft.ifftn(box, axes=(2, 3, 4), norm="forward") * (phases / np.sqrt(self._system.crystal.lattice.volume))

    @cached_property
    def _trial_orbitals(self) -> tuple[list[AtomicFunctions], Real]:
        """Shells, and the trial orbitals as rows over their functions."""
        system, crystal = self._system, self._system.crystal
        bonds, shells, mixtures = crystal.separations().min(axis=1), [], []
        for site in self._trial_sites:
            atom = int(bonds.argmin()) if site.atom is None else site.atom
            pseudo, bond = system.pseudos[crystal.elements[atom]], bonds[atom]
            for ell in site.shells:
                if site.shell:
                    transform = self._confined_atoms.transform(site.shell)
                else:
                    is_unfit = partial(self._is_unfit, site, ell)
                    transform = valence_orbital(pseudo, ell, bond, system.largest_wavenumber, is_unfit)
                shells.append(AtomicFunctions(site.position, ell, transform))
            mixtures.append(np.hstack([site.mixtures[:, ell**2 : (ell + 1) ** 2] for ell in site.shells]))
        return shells, block_diag(*mixtures)

    @cached_property
    def _confined_atoms(self) -> ConfinedAtoms:
        return ConfinedAtoms(self._system)

    def _is_unfit(self, site: TrialSite, ell: int, transform: CubicSpline) -> bool:
        """An atom's orbital suits neither another site, nor the states above the semicore ones if it is among those."""
        if site.atom is None or not self._system.functional.semicore_states:
            return site.atom is None
        sums = bloch_sums(
            [AtomicFunctions(site.position, ell, transform)],
            self._system.crystal.lattice,
            self._at_gamma.basis.wavevectors,
        )
        orbitals = for_each_component(sums, self._system.spin.components)
        inside = np.linalg.norm(braket(self._at_gamma.semicore_functions, orbitals)) / np.linalg.norm(orbitals)
        return bool(inside**2 > SEMICORE_SHARE)

    @cached_property
    def _at_gamma(self) -> FirstMomentStates:
        return self._eigenstates(np.zeros(3), 0)


def _anchor(states: FirstMomentStates) -> Complex:
    """The overlaps (N, N) with fixed functions of scrambled phases."""
    count, components, _ = states.functions.shape
    slopes = 10 * np.random.default_rng(0).random((count, components, 4))
    return braket(states.functions, np.exp(1j * (slopes[..., :3] @ states.basis.millers.T + slopes[..., 3:]) ** 2))
