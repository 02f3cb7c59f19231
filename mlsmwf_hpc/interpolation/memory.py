"""The size of a real-space model, and the memory in which it is interpolated. All sizes are in bytes."""

from collections.abc import Callable
from dataclasses import dataclass

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.interpolation.fourier import BATCH_BYTES, LANES
from mlsmwf_hpc.interpolation.kernel import NUMPY_KERNEL, kernel_name
from mlsmwf_hpc.needs import COMPLEX

# The NumPy kernel unpacks and turns all matrices of a batch at once.
NUMPY_COPIES = 3


@dataclass(frozen=True)
class ModelSize:
    """The dimensions of the real-space model from which the properties come, as far as they are known beforehand."""

    channels: int
    functions: int
    cells: float
    plane: float
    """The number of places in one plane of R vectors that the Fourier sum over the first axis writes to."""
    operators: float
    """The number of stored operators, with each Cartesian component, and the orbitals' amplitudes by their size."""
    keys: tuple[str, ...]
    """The keys of the deck that make the model smaller."""
    sample_bands: Callable[[], tuple[Real, float] | None]
    """Gives energies (k, band) at a few k-points and the Fermi level, in Ha, if these are known before the run."""

    @property
    def bands(self) -> int:
        """The number of bands of all spin channels together."""
        return self.channels * self.functions

    @property
    def matrix(self) -> int:
        """The bytes of one matrix between the functions."""
        return COMPLEX * self.functions**2

    @property
    def operator(self) -> float:
        """The bytes of one matrix on every R vector of one channel."""
        return self.cells * self.matrix

    @property
    def whole(self) -> float:
        """The bytes of all operators of all channels."""
        return self.channels * self.operators * self.operator

    def interpolation(self, operators: int, derived: int = 0, per_point: float = 0, points: float = 1e9) -> float:
        """The memory in which so many operators, H included, are interpolated.

        `derived` of them are first computed from the model's. A property works on `per_point` more matrices at each
        of the k-points that are solved at once, which are `points` at most.
        """
        packed = operators * COMPLEX * self.functions * (self.functions + 1) / 2
        batch = min(points, max(LANES, BATCH_BYTES / packed))
        workspace = LANES * (packed + 1.5 * self.matrix)
        if kernel_name() == NUMPY_KERNEL:
            workspace = NUMPY_COPIES * batch * operators * self.matrix
        series = self.cells * packed
        packing = derived * self.operator + (self.channels + 1) * series
        # The sum over one axis leaves a plane of R vectors, and that over the next some lines of them.
        partial_sums = (self.plane + 3 * self.plane**0.5) * packed
        return max(
            packing, self.channels * series + partial_sums + workspace + batch * (packed + per_point * self.matrix)
        )
