"""The spectral weight of each band by spin: the whole of it, and its parts on chosen orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.interpolation.model import ChannelModel

# From a weight and its polarization to the weights of ↑ and ↓.
BY_SPIN = np.array([[1, 1], [1, -1]]) / 2


@dataclass(frozen=True)
class Characters:
    """The operators that give the weight and the polarization of a band, in all and on some sets of orbitals."""

    projectors: Sequence[Complex] = ()
    """For each set, the projectors (spin, trial, trial) on its ↑ and ↓ orbitals, or one if they have no known spin."""
    has_spinors: bool = False

    def __len__(self) -> int:
        """The number of parts, of which the first is the whole."""
        return 1 + len(self.projectors)

    def operators(self, model: ChannelModel) -> list[Complex]:
        """The operators (R, W, W) whose expectation values `parts` takes."""
        operators = [model.weight, model.polarization]
        for projectors in self.projectors:
            operators.append(model.on_orbitals(projectors.sum(axis=0)))
            if len(projectors) == 2:
                operators.append(model.on_orbitals(projectors[0] - projectors[1]))
            elif self.has_spinors:
                operators.append(model.polarization_within(projectors[0]))
        return operators

    def parts(self, expectations: Real) -> Real:
        """The weight and the polarization (k, part, 2, n) from the operators' expectation values (k, operator, n)."""
        if self.has_spinors or not self.projectors:
            return expectations.reshape(len(expectations), len(self), 2, -1)
        # All states of a channel have one spin, or none.
        whole, weights = expectations[:, None, :2], expectations[:, 2:, None]
        spins = np.sign(whole[:, :, :1] * whole[:, :, 1:])
        return np.concatenate([whole, np.concatenate([weights, spins * weights], axis=2)], axis=1)


def lorentzian_spectra(poles: Real, parts: Real, energies: Real, width: float) -> Real:
    """A (k, part, spin, energy) per Ha, ↑ then ↓, of poles (k, n) with weights and polarizations (k, part, 2, n).

    The poles, the energies and the half width are in Ha.
    """
    spectra = np.empty((*parts.shape[:-1], len(energies)))
    for spectrum, here, weights in zip(spectra, poles, parts, strict=True):
        spectrum[...] = BY_SPIN @ weights @ (width / np.pi / ((energies - here[:, None]) ** 2 + width**2))
    return spectra
