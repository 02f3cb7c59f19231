"""The intrinsic anomalous Hall conductivity, at many Fermi levels in one pass."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.twin import Bands
from mlsmwf_hpc.moments.occupations import thermal_reach
from mlsmwf_hpc.properties.filled import filled_sums
from mlsmwf_hpc.wannier.model import Model
from mlsmwf_hpc.wannier.windows import Window

Velocity = Literal["first_moment", "direct", "berry"]


@dataclass(frozen=True)
class HallConductivity:
    """(σ_yz, σ_zx, σ_xy) = −(1/V) ⟨Σ_n f_n Ω_n⟩_k, as (level, 3) in e²/ħ per bohr."""

    fermi_levels: Real
    temperature: float
    velocity: Velocity
    volume: float

    @property
    def _window(self) -> Window:
        reach = thermal_reach(self.temperature)
        return float(self.fermi_levels.min()) - reach, float(self.fermi_levels.max()) + reach

    def zero(self) -> Real:
        return np.zeros((len(self.fermi_levels), 3))

    def interpolator(self, model: Model) -> Interpolator:
        if self.velocity == "berry":
            curl = list(model.position_curl().swapaxes(0, 1))
            return Interpolator(model, curl, [model.gradient(model.hamiltonian), model.position], self._window)
        velocity = model.operators["velocity"] if self.velocity == "direct" else model.gradient(model.first_moment)
        return Interpolator(model, [], [velocity], self._window)

    def summed(self, bands: Bands, k_weights: Real) -> Real:
        curvatures = bands.curvatures + bands.expectations if self.velocity == "berry" else bands.curvatures
        terms = (-k_weights[:, None, None] / self.volume * curvatures).swapaxes(1, 2)
        return filled_sums(bands.energies.ravel(), terms.reshape(-1, 3), self.fermi_levels, self.temperature)
