"""Moments from hoppings and a self-energy."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.spin import on_all_orbitals
from mlsmwf_hpc.interpolation.model import ChannelModel, separations
from mlsmwf_hpc.moments.series import SpectralMoments
from mlsmwf_hpc.sources.shared.adapter import Adapter, BlochBasis, Functions
from mlsmwf_hpc.tightbinding.hoppings import Hoppings
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy, with_self_energy


class TightBindingAdapter(Adapter):
    """Gives the moments of hoppings with a self-energy, in the basis of the model's orbitals.

    The overlaps are those of points at the orbitals' centres. The rest of r travels as the operator `position`.
    """

    def __init__(self, hoppings: Hoppings, self_energy: SelfEnergy) -> None:
        self._hoppings, self._self_energy = hoppings, self_energy
        size = hoppings.size
        self._polarization = np.zeros((size, size)) if hoppings.pauli is None else np.diag([1.0, -1.0] * (size // 2))
        first = hoppings.hamiltonian + hoppings.local(self_energy.terms[0])
        velocity = 1j * separations(hoppings.lattice, hoppings.cells, hoppings.centres) * first[:, None]
        self._operators = {"velocity": velocity, "position": hoppings.position}
        if hoppings.pauli is not None:
            pauli = hoppings.local(on_all_orbitals(hoppings.pauli, size))
            self._operators |= {"pauli": pauli, "torque": hoppings.torque()}

    def moments(self, k_point: Real, channel: int) -> SpectralMoments:
        rest = self._self_energy.dispersion
        hamiltonian = self._at(k_point, self._hoppings.hamiltonian)
        return self._self_energy.moments(hamiltonian, 0.0 if rest is None else self._at(k_point, rest))

    def basis(self, k_point: Real, channel: int) -> BlochBasis:
        return BlochBasis(
            moments=self.moments(k_point, channel),
            projections=np.eye(self._hoppings.size, dtype=complex),
            polarization=self._polarization,
            operators={name: self._at(k_point, operator) for name, operator in self._operators.items()},
            functions={"k_point": k_point},
        )

    def overlap(self, left: Functions, right: Functions, b: int, wrap: Integer) -> Complex:
        step = (right["k_point"] + wrap - left["k_point"]) @ self._hoppings.lattice.reciprocal
        return np.diag(np.exp(-1j * self._hoppings.centres @ step))

    def exact_model(self) -> ChannelModel:
        """The real-space model in which each orbital, once for each pole, is a Wannier function."""
        hoppings, operators = self._hoppings, dict(self._operators)
        bare = ChannelModel(
            lattice=hoppings.lattice,
            cells=hoppings.cells,
            centres=hoppings.centres,
            hamiltonian=hoppings.hamiltonian,
            weight=hoppings.local(np.eye(hoppings.size)),
            first_moment=hoppings.hamiltonian,
            polarization=hoppings.local(self._polarization),
            position=operators.pop("position"),
            operators=operators,
        )
        return with_self_energy(bare, self._self_energy)

    def _at(self, k_point: Real, operator: Complex) -> Complex:
        return np.tensordot(np.exp(2j * np.pi * self._hoppings.cells @ k_point), operator, axes=1)
