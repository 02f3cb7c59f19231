"""The intrinsic anomalous Hall conductivity, at many Fermi levels in one pass."""

from dataclasses import dataclass

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.integrand import FilledSum
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem
from mlsmwf_hpc.interpolation.velocity import Velocity, velocity_operators


@dataclass(frozen=True)
class HallConductivity(FilledSum):
    """(σ_yz, σ_zx, σ_xy) = −(1/V) ⟨Σ_n f_n Ω_n⟩_k, in e²/ħ per bohr."""

    velocity: Velocity
    volume: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.shifts), 3

    def operators(self, model: ChannelModel) -> Operators:
        curl = list(model.position_curl().swapaxes(0, 1)) if self.velocity == "berry" else []
        return Operators(curl, velocity_operators(model, self.velocity), threshold=self.threshold)

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        return symmetry.projector(lattice, "a", is_time_odd=True)

    def terms(self, bands: Eigensystem, window: Window) -> Real:
        curvatures = bands.curvatures + bands.expectations if self.velocity == "berry" else bands.curvatures
        return curvatures.swapaxes(1, 2) / -self.volume
