"""The integrand Σ_n w(E_n) X_n, where each band has a term X_n and w is a function of its energy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Mask, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.bands import BandRecipe, Bands
from mlsmwf_hpc.integration.filled_sums import filled_sums
from mlsmwf_hpc.integration.integrand import Integrand, thermal_window
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem
from mlsmwf_hpc.moments.occupations import entropy, occupation
from mlsmwf_hpc.units import EV

Distribution = Literal["filled", "surface", "entropy"]
"""w(E): the occupation f, its slope −∂f/∂E in 1/eV, or the entropy of a state in k_B."""


@dataclass(frozen=True)
class BandSum(Integrand):
    """A sum over the bands of a term with some components, in a row for each shift of the Fermi level."""

    per_band: Callable[[Bands], Real]
    """Gives the terms (k, n, …)."""
    recipe: BandRecipe
    unit: float
    """The unit of the terms, in atomic units."""
    components: int
    indices: str | None
    """For each Cartesian index, `p` if it is polar and `a` if it is axial. With None, no symmetry may be used."""
    is_time_odd: bool
    distribution: Distribution
    shifts: Real
    """The shifts (row,) of the Fermi level in Ha. The first is zero."""
    temperature: float
    """k_B·T in Ha."""
    threshold: float
    """The gap in Ha below which two bands begin to count as degenerate."""
    peaks_at_crossings: bool
    """Whether the terms diverge where two bands meet, so that a mesh can miss a narrow gap."""
    pairs_cancel: bool = False
    """Whether two bands that are equally occupied add nothing, so that the kernel may skip them."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.shifts), self.components

    @property
    def judged(self) -> Mask:
        return np.arange(len(self.shifts))[:, None] == 0

    def window(self, levels: Real) -> Window:
        return thermal_window(np.add.outer(levels, self.shifts), self.temperature) if self.pairs_cancel else EVERYTHING

    def operators(self, model: ChannelModel) -> Operators:
        return self.recipe.interpolated(model, self.threshold)

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        if self.indices is None:
            assert len(symmetry) == 1
            return np.eye(self.components)
        if not self.indices:
            return np.array([[float(not (self.is_time_odd and symmetry.reverses_time.any()))]])
        return symmetry.projector(lattice, self.indices, self.is_time_odd)

    def terms(self, solved: Eigensystem, window: Window) -> Real:
        terms = self.per_band(Bands(solved, self.recipe, self.threshold, window))
        return self.unit * terms.reshape(*solved.energies.shape, self.shape[1])

    def at_points(self, energies: Real, terms: Real, level: float) -> Real:
        return np.einsum("kn,knx->kx", self._distribution(energies, level), terms)

    def summed(self, energies: Real, terms: Real, k_weights: Real, levels: Real) -> Real:
        shifted = np.add.outer(levels, self.shifts).ravel()
        if self.distribution == "filled":
            weighted = (k_weights.T[:, None, :, None] * terms[:, :, None]).reshape(energies.size, -1)
            sums = filled_sums(energies.ravel(), weighted, shifted, self.temperature)
        else:
            sums = np.array([k_weights @ self.at_points(energies, terms, level) for level in shifted])
        return sums.reshape(len(levels), len(self.shifts), len(k_weights), -1).transpose(2, 0, 1, 3)

    def _distribution(self, energies: Real, level: float) -> Real:
        filled = occupation(energies, level, self.temperature)
        if self.distribution == "surface":
            return filled * (1 - filled) * (EV / self.temperature)
        return entropy(filled) if self.distribution == "entropy" else filled
