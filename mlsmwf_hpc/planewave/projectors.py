"""The separable non-local part of the pseudopotentials, which carries the spin-orbit coupling."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from mlsmwf_hpc.arrays import Complex, Real, dagger, in_basis
from mlsmwf_hpc.crystal.harmonics import angular_momentum
from mlsmwf_hpc.crystal.spin import Spin, torque_operator
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.planewave.atomic_functions import AtomicFunctions, bloch_sums
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential, RadialFunction
from mlsmwf_hpc.planewave.radial import bessel_transform

DERIVATIVE_STEP = 1e-4  # 1/bohr


class NonlocalPotential:
    """The non-local pseudopotential V = Σ |β_i s⟩ D_is,js' ⟨β_j s'| of all atoms, in Ha.

    It holds for wavevectors up to `largest` in 1/bohr. `wavevectors` are always the Cartesian k + G (G, 3) in 1/bohr,
    and `states` are wavefunctions (state, component, G) on them.
    """

    def __init__(self, crystal: Crystal, pseudos: Mapping[str, Pseudopotential], spin: Spin, largest: float) -> None:
        self._lattice, self._spin = crystal.lattice, spin
        self._shells: list[AtomicFunctions] = []
        blocks = []
        for element in crystal.species:
            pseudo = pseudos[element]
            transforms = [
                bessel_transform(
                    pseudo, pseudo.radii * beta.values, beta.angular_momentum, largest, pseudo.projector_points
                )
                for beta in pseudo.projectors
            ]
            for position in crystal.positions_of(element):
                self._shells += [
                    AtomicFunctions(position, beta.angular_momentum, transform)
                    for beta, transform in zip(pseudo.projectors, transforms, strict=True)
                ]
                blocks.append(_atom_couplings(pseudo, spin))
        self._couplings = block_diag(*blocks)

    @property
    def couplings_within_spins(self) -> Complex:
        """D (component, projector, projector) without the part that flips the spin."""
        components = self._spin.components
        return np.array([self._couplings[spin::components, spin::components] for spin in range(components)])

    def projectors(self, wavevectors: Real) -> Complex:
        """The plane-wave coefficients (projector, G) of the projectors β at the Cartesian k + G (G, 3)."""
        return bloch_sums(self._shells, self._lattice, wavevectors)

    def apply(self, projectors: Complex, states: Complex) -> Complex:
        """V ψ for wavefunctions ψ (state, component, G), given the projectors (projector, G) at their k-point."""
        count, components, _ = states.shape
        coupled = _amplitudes(projectors, states) @ self._couplings.T.astype(projectors.dtype, copy=False)
        by_component = coupled.reshape(count, len(projectors), components).swapaxes(1, 2)
        return (by_component.reshape(count * components, len(projectors)) @ projectors).reshape(states.shape)

    def gradient(self, wavevectors: Real, states: Complex) -> Complex:
        """The non-local part of the velocity, ⟨ψ_m| ∂V/∂k |ψ_n⟩ (3, m, n) in Ha·bohr, by central differences."""
        coupled = self._couplings @ _amplitudes(self.projectors(wavevectors), states).T
        halves = []
        for step in DERIVATIVE_STEP * np.eye(3):
            slope = (self.projectors(wavevectors + step) - self.projectors(wavevectors - step)) / (2 * DERIVATIVE_STEP)
            halves.append(_amplitudes(slope, states).conj() @ coupled)
        return np.array(halves) + dagger(np.array(halves))

    def torque(self, wavevectors: Real, states: Complex) -> Complex:
        """The torque ⟨ψ_m| −(i/2) [V, σ] |ψ_n⟩ (3, m, n) between spinors, in Ha. Only spin-orbit coupling gives one."""
        amplitudes = _amplitudes(self.projectors(wavevectors), states)
        return in_basis(torque_operator(self._couplings, self._spin.pauli_matrices()), amplitudes.T)


def _amplitudes(projectors: Complex, states: Complex) -> Complex:
    """⟨β_i s|ψ⟩ (state, projector × component)."""
    rows = states.reshape(-1, states.shape[2])
    amplitudes = (rows.conj() @ projectors.T).conj() if len(rows) < len(projectors) else rows @ projectors.conj().T
    return amplitudes.reshape(*states.shape[:2], -1).swapaxes(1, 2).reshape(len(states), -1)


def _atom_couplings(pseudo: Pseudopotential, spin: Spin) -> Complex:
    """D of one atom, indexed by radial projector, m and spin component."""
    sizes = [(2 * beta.angular_momentum + 1) * spin.components for beta in pseudo.projectors]
    edges = np.cumsum([0, *sizes])
    couplings = np.zeros((edges[-1], edges[-1]), dtype=complex)
    for i, j in np.argwhere(pseudo.couplings):
        left, right = pseudo.projectors[i], pseudo.projectors[j]
        if left.angular_momentum == right.angular_momentum:
            block = _angular_projector(left, spin) @ _angular_projector(right, spin)
            couplings[edges[i] : edges[i + 1], edges[j] : edges[j + 1]] = pseudo.couplings[i, j] * block
    return couplings


def _angular_projector(beta: RadialFunction, spin: Spin) -> Complex:
    """The projector on total angular momentum j within the states (m, s), or the identity for a scalar β."""
    ell = beta.angular_momentum
    identity = np.eye((2 * ell + 1) * spin.components)
    if beta.total_angular_momentum is None:
        return identity
    l_dot_sigma = sum(map(np.kron, angular_momentum(ell), spin.pauli_matrices()))
    aligned = ((ell + 1) * identity + l_dot_sigma) / (2 * ell + 1)
    return aligned if beta.total_angular_momentum > ell else identity - aligned
