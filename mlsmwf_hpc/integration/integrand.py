"""What the fine-mesh driver needs to know of a Brillouin-zone integral."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from mlsmwf_hpc.arrays import Complex, Mask, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.filled_sums import filled_sums
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import DEGENERATE, Eigensystem
from mlsmwf_hpc.moments.occupations import occupation, thermal_reach


class Integrand(ABC):
    """At one Fermi level its sum is an array (row, x): components x, in rows such as energies or frequencies.

    Sums over separate points and spin channels add. Everything is in atomic units.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    def judged(self) -> Mask:
        """The finished values that a tolerance holds for, broadcast to (row, x)."""
        return np.ones((1, 1), dtype=bool)

    def window(self, levels: Real) -> Window:
        """Pairs of states that lie both below it or both above it do not contribute at these Fermi levels."""
        return -np.inf, np.inf

    @abstractmethod
    def operators(self, model: ChannelModel) -> Operators: ...

    @abstractmethod
    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        """(x, x), which takes the sum over a wedge to that over the zone."""

    @abstractmethod
    def terms(self, bands: Eigensystem, window: Window) -> Complex:
        """What the next two need of each point (k, ...), whatever the Fermi level."""

    def integrand(self, energies: Real, terms: Complex, level: float) -> Real:
        """The first row at each point (k, x). It guides the refinement, which is even where this is left zero."""
        return np.zeros((len(energies), self.shape[1]))

    def summed(self, energies: Real, terms: Complex, k_weights: Real, levels: Real) -> Real:
        """(rule, level, row, x), for weights (rule, k)."""
        return np.stack([k_weights @ self.integrand(energies, terms, level) for level in levels], axis=1)[:, :, None]

    def finished(self, total: Real) -> Real:
        """The values (..., row, x) that are reported. They are linear in the sum."""
        return total


@dataclass(frozen=True)
class FilledSum(Integrand):
    """Σ_n f_n · terms (k, n, x), in a row for each shift of the Fermi level. The first shift is zero."""

    shifts: Real
    temperature: float
    threshold: float = field(default=DEGENERATE, kw_only=True)
    """The gap below which two bands begin to count as degenerate."""

    @property
    def judged(self) -> Mask:
        return np.arange(len(self.shifts))[:, None] == 0

    def window(self, levels: Real) -> Window:
        return thermal_window(np.add.outer(levels, self.shifts), self.temperature)

    def integrand(self, energies: Real, terms: Real, level: float) -> Real:
        return np.einsum("kn,knx->kx", occupation(energies, level, self.temperature), terms)

    def summed(self, energies: Real, terms: Real, k_weights: Real, levels: Real) -> Real:
        weighted = (k_weights.T[:, None, :, None] * terms[:, :, None]).reshape(energies.size, -1)
        sums = filled_sums(energies.ravel(), weighted, np.add.outer(levels, self.shifts).ravel(), self.temperature)
        return sums.reshape(len(levels), len(self.shifts), len(k_weights), -1).transpose(2, 0, 1, 3)


def thermal_window(levels: Real, temperature: float) -> Window:
    """Outside it, states are full or empty at all of the levels."""
    return float(levels.min()) - thermal_reach(temperature), float(levels.max()) + thermal_reach(temperature)
