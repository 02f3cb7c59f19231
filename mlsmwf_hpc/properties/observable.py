"""What the fine-mesh driver needs to know of a Brillouin-zone integral."""

from typing import Protocol

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.twin import Bands
from mlsmwf_hpc.wannier.model import Model


class Observable(Protocol):
    def zero(self) -> Real:
        """The sum over no k-points."""

    def interpolator(self, model: Model) -> Interpolator:
        """One that carries the operators which `summed` needs."""

    def summed(self, bands: Bands, k_weights: Real) -> Real:
        """The sum over these k-points, with weights (k,). Sums over separate points and channels add."""
