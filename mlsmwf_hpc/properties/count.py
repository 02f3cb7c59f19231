"""The weighted electron count on a fine mesh, and the Fermi level that it gives."""

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import RunError
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.twin import Bands
from mlsmwf_hpc.moments.occupations import find_fermi_level, occupation, thermal_reach
from mlsmwf_hpc.properties.histogram import EnergyBins
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.model import Model

SEARCHED = 5 * EV
BINS = 200_001
# A count this close to the target is on a plateau, that is, in a gap.
COUNT_SLACK = 1e-7


class ElectronCount:
    """Spectral weight in bins of about 0.06 meV around an estimate of the Fermi level."""

    def __init__(self, estimate: float, temperature: float) -> None:
        reach = SEARCHED + thermal_reach(temperature)
        self._estimate, self._temperature = estimate, temperature
        self._bins = EnergyBins(estimate - reach, 2 * reach / (BINS - 1), BINS)

    def zero(self) -> Real:
        return np.zeros(BINS)

    def interpolator(self, model: Model) -> Interpolator:
        return Interpolator(model, [model.weight])

    def summed(self, bands: Bands, k_weights: Real) -> Real:
        return self._bins.deposit(bands.energies, k_weights[:, None] * bands.expectations[:, 0])

    def fermi_level(self, total: Real, electrons: float) -> float:
        """The level at which the sum over the zone holds this many electrons."""
        temperature = max(self._temperature, self._bins.step / 2)
        if abs(total @ occupation(self._bins.energies, self._estimate, temperature) - electrons) < COUNT_SLACK:
            return self._estimate  # In a gap. The model may lack the bands that bound it.
        if total[0] < electrons < total[:-1].sum():
            return find_fermi_level(self._bins.energies, total, electrons, temperature, COUNT_SLACK)
        raise RunError(
            f"The model reaches its {electrons:.4f} electrons nowhere within {SEARCHED / EV:.0f} eV of the "
            "source's Fermi level. Check source.scf.mesh and any windows, or give the property a fermi_energy."
        )
