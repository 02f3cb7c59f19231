"""What a sum over the Brillouin zone needs to know of the quantity that it sums."""

from abc import ABC, abstractmethod

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Complex, Mask, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem
from mlsmwf_hpc.moments.occupations import thermal_reach


class Integrand(ABC):
    """A quantity whose sum at one Fermi level is an array (row, x): components x, in rows such as frequencies.

    Sums over separate k-points and spin channels add. Everything is in atomic units.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of components that are summed."""

    @property
    def judged(self) -> Mask:
        """Which of the finished values a tolerance holds for, broadcast to (row, x)."""
        return np.ones((1, 1), dtype=bool)

    def window(self, levels: Real) -> Window:
        """The energies outside which two states on the same side add nothing, at any of these Fermi levels."""
        return EVERYTHING

    @abstractmethod
    def operators(self, model: ChannelModel) -> Operators:
        """The operators that must be interpolated beside the Hamiltonian."""

    @abstractmethod
    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        """The matrix (x, x) that takes the sum over an irreducible wedge to the sum over the zone."""

    @abstractmethod
    def terms(self, solved: Eigensystem, window: Window) -> Complex:
        """The matrix elements (k, …) that hold at every Fermi level, from which `at_points` and `summed` work."""

    def at_points(self, energies: Real, terms: Complex, level: float) -> Real:
        """The first row (k, x) at each k-point. It guides the refinement, which is even where this is left zero."""
        return np.zeros((len(energies), self.shape[1]))

    def summed(self, energies: Real, terms: Complex, k_weights: Real, levels: Real) -> Real:
        """The sums (rule, level, row, x) over the k-points, for the weights (rule, k) of several quadrature rules."""
        return np.stack([k_weights @ self.at_points(energies, terms, level) for level in levels], axis=1)[:, :, None]

    def finished(self, total: Real) -> Real:
        """The values (…, row, x) that are reported, from the sums over the zone. They must be linear in the sums."""
        return total


def thermal_window(levels: Real, temperature: float) -> Window:
    """The energies outside which states are full or empty at all of these Fermi levels, for k_B·T. All are in Ha."""
    return float(levels.min()) - thermal_reach(temperature), float(levels.max()) + thermal_reach(temperature)
