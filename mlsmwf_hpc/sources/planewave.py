"""Moments from the self-consistent plane-wave density."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.moments.poles import Moments
from mlsmwf_hpc.planewave.atomic import Shell, bloch_sums, for_each_component, valence_orbital
from mlsmwf_hpc.planewave.basis import Basis, braket
from mlsmwf_hpc.planewave.potentials import Potentials
from mlsmwf_hpc.planewave.states import States, polarization_matrix, solve_states, velocity_matrices
from mlsmwf_hpc.planewave.system import System
from mlsmwf_hpc.sources.protocol import BlochBasis, Functions

RESIDUAL = 1e-7  # Ha


class PlaneWaveSource:
    """`trial_shells` are pairs (atom, l). Their orbitals are ordered by shell, m and spin component."""

    def __init__(
        self, system: System, density: Complex, exponent: float, trial_shells: Sequence[tuple[int, int]] = ()
    ) -> None:
        self._system = system
        self._potentials = Potentials(system, density)
        self._excess = self._potentials.excess(exponent)
        self._trial_shells = trial_shells

    def moments(self, k_point: Real, channel: int) -> Moments:
        return self._moments_in(self._states(k_point, channel))

    def basis(self, k_point: Real, channel: int) -> BlochBasis:
        system, states = self._system, self._states(k_point, channel)
        return BlochBasis(
            moments=self._moments_in(states),
            projections=braket(states.functions, self.trial_functions(states.basis)),
            polarization=polarization_matrix(system, states),
            velocity=velocity_matrices(system, states),
            functions={"millers": states.basis.millers, "coefficients": states.functions.copy()},
        )

    def overlap(self, left: Functions, right: Functions, wrap: Integer) -> Complex:
        digits = np.array([1 << 40, 1 << 20, 1])
        _, in_left, in_right = np.intersect1d(
            left["millers"] @ digits, (right["millers"] - wrap) @ digits, assume_unique=True, return_indices=True
        )
        return braket(left["coefficients"].take(in_left, axis=-1), right["coefficients"].take(in_right, axis=-1))

    def trial_functions(self, basis: Basis) -> Complex:
        """The Bloch sums (orbital, component, G) of the trial orbitals."""
        orbitals = bloch_sums(self._trial_orbitals, self._system.crystal.lattice, basis.wavevectors)
        return for_each_component(orbitals, self._system.spin.components)

    def _states(self, k_point: Real, channel: int) -> States:
        basis = Basis(self._system.grid, k_point)
        return solve_states(self._system, basis, channel, self._potentials.first[channel], RESIDUAL)

    def _moments_in(self, states: States) -> Moments:
        excess = tuple(states.matrix_of(potential[states.channel]) for potential in self._excess)
        return Moments(np.diag(states.energies).astype(complex), excess, self._potentials.energy_zero)

    @cached_property
    def _trial_orbitals(self) -> list[Shell]:
        system, crystal = self._system, self._system.crystal
        bonds = crystal.separations().min(axis=1)
        return [
            Shell(
                crystal.positions[atom],
                ell,
                valence_orbital(system.pseudos[crystal.elements[atom]], ell, bonds[atom], system.largest_wavenumber),
            )
            for atom, ell in self._trial_shells
        ]
