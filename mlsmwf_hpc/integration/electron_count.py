"""The weighted electron count on a fine mesh, and the Fermi level that it gives."""

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.errors import NoFermiLevel
from mlsmwf_hpc.integration.histogram import EnergyBins
from mlsmwf_hpc.moments.occupations import find_fermi_level, occupation, thermal_reach
from mlsmwf_hpc.units import EV

SEARCHED = 5 * EV
BINS = 200_001
# A count this close to the target is on a plateau, that is, in a gap.
COUNT_SLACK = 1e-7
# The bins cannot place the level among states that are closer than this many of them.
RESOLUTION = 4


class ElectronCount:
    """Spectral weight in bins of about 0.06 meV around an estimate of the Fermi level."""

    def __init__(self, estimate: float, temperature: float) -> None:
        reach = SEARCHED + thermal_reach(temperature)
        self._bins = EnergyBins(estimate - reach, 2 * reach / (BINS - 1), BINS)
        self._estimate, self._temperature = estimate, max(temperature, self._bins.step / 2)

    def spectrum(self, energies: Real, capacities: Real) -> Real:
        """The histogram (BINS,) of states with these energies and capacities: k-point weight × spectral weight."""
        return self._bins.deposit(energies, capacities)

    def at_points(self, energies: Real, weights: Real, level: float) -> Real:
        """The electrons (k,) in bands with energies and spectral weights (k, n), at a Fermi level in Ha."""
        return np.sum(weights * occupation(energies, level, self._temperature), axis=1)

    def below(self, spectrum: Real, level: float) -> float:
        """The electrons that a spectrum holds when it is filled to a Fermi level in Ha."""
        return float(spectrum @ occupation(self._bins.energies, level, self._temperature))

    def tied(self, spectrum: Real, level: float) -> float:
        """The electrons at the level itself, where it is too cold to share their states out."""
        reach = RESOLUTION * self._bins.step
        if self._temperature > reach:
            return 0.0
        return self.below(spectrum, level + reach) - self.below(spectrum, level - reach)

    def fermi_level(self, spectrum: Real, electrons: float) -> float:
        """The level at which the sum over the zone holds this many electrons."""
        if abs(self.below(spectrum, self._estimate) - electrons) < COUNT_SLACK:
            return self._estimate  # In a gap. The model may lack the bands that bound it.
        is_below = self._bins.energies < self._estimate
        if abs(spectrum[is_below].sum() - electrons) < COUNT_SLACK and not (
            spectrum[is_below].any() and spectrum[~is_below].any()
        ):
            return self._estimate  # With bands on one side only, nothing balances their thermal tail.
        if spectrum[0] < electrons < spectrum[:-1].sum():
            near = self._near_level(spectrum, electrons)
            rest = electrons - spectrum[: near[0]].sum()
            return find_fermi_level(self._bins.energies[near], spectrum[near], rest, self._temperature, COUNT_SLACK)
        raise NoFermiLevel(
            f"The model reaches its {electrons:.4f} electrons nowhere within {SEARCHED / EV:.0f} eV of the "
            "source's Fermi level. Check source.scf.mesh and any windows, or give the property a fermi_energy."
        )

    def _near_level(self, spectrum: Real, electrons: float) -> Integer:
        """The numbers of the occupied bins that are neither surely full nor surely empty."""
        counts, margin = np.cumsum(spectrum), int(2 * thermal_reach(self._temperature) / self._bins.step)
        first = max(0, int(np.argmax(counts > electrons - 2 * COUNT_SLACK)) - margin)
        last = np.flatnonzero(np.append(0, counts) < electrons + 2 * COUNT_SLACK)[-1] + margin
        return first + np.flatnonzero(spectrum[first : last + 1])
