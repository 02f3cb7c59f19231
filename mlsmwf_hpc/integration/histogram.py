"""Spectral weight by energy, which gives both the density of states and the Fermi level."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real


@dataclass(frozen=True)
class EnergyBins:
    """Evenly spaced energies in Ha."""

    start: float
    step: float
    count: int

    @property
    def energies(self) -> Real:
        """The centres (count,) of the bins."""
        return self.start + self.step * np.arange(self.count)

    def deposit(self, energies: Real, amounts: Real) -> Real:
        """Share each amount between the two nearest bins, keeping its mean energy. The end bins take the rest."""
        places = np.clip((energies.ravel() - self.start) / self.step, 0, self.count - 1)
        below = np.minimum(places.astype(int), self.count - 2)
        upper_part = amounts.ravel() * (places - below)
        total = np.zeros(self.count)
        np.add.at(total, below, amounts.ravel() - upper_part)
        np.add.at(total, below + 1, upper_part)
        return total
