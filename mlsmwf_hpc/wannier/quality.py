"""How far a model that was built on a mesh can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Mask, Real
from mlsmwf_hpc.units import MEV
from mlsmwf_hpc.wannier.localise import Spread

LARGEST_ASYMMETRY = 5 * MEV
LARGE_BAND_ERROR = 30 * MEV


@dataclass(frozen=True)
class Quality:
    """The spreads and the checks of a model whose functions were built on a mesh. Energies are in Ha."""

    spreads: list[Spread]
    converged: bool | None
    """Whether the spread is at a minimum. None where that was not measured."""
    weakest_projection: float | None
    """The least overlap of the trial orbitals with the subspace. None where it was not measured."""
    gap: tuple[float, float]
    """The gap's edges from the Fermi level, as far as the source's k-points show them. (0, 0) in a metal."""
    frozen_window: tuple[float, float] | None
    """The window in which states are kept exactly, on the source's scale."""
    errors: Real
    """Interpolated minus direct energies off the mesh."""
    asymmetry: float
    """The rms change of the interpolated energies under the crystal's symmetry operations."""
    is_rank_constant: bool
    """Whether the moments leave equally many directions uncoupled at every k."""
    checked_window: tuple[float, float] | None = None
    """The window in which `errors` and `asymmetry` are measured, on the source's scale."""
    isolated_bands: Mask | None = None
    """(channel, state): the bands that the model holds, if they are whole isolated groups."""
    lacking: Real | None = None
    """(range, 2): the energies, on the source's scale, at which the crystal has states that the model lacks."""
    highest_exact: float | None = None
    """The energy on the source's scale up to which all of the source's bands are known."""
    least_weight: float | None = None
    """The least weight on the trial orbitals of a state of the mesh in the checked window."""

    def with_bands_moved(self, shift: float) -> "Quality":
        """The checks of the same model once a self-energy has moved its bands by about so many Ha, and its gap."""

        def moved(window: tuple[float, float] | None) -> tuple[float, float] | None:
            return window and (window[0] + shift, window[1] + shift)

        return replace(
            self,
            gap=(0.0, 0.0),
            frozen_window=moved(self.frozen_window),
            checked_window=moved(self.checked_window),
            lacking=None if self.lacking is None else self.lacking + shift,
            highest_exact=None if self.highest_exact is None else self.highest_exact + shift,
        )


def rms(values: Real) -> float:
    """The root mean square of a list of values, or zero if it is empty."""
    return float(np.sqrt(np.sum(values**2) / max(len(values), 1)))
