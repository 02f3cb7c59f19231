"""A self-energy in the upper half plane, from its values on the real axis."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import AAA
from scipy.optimize import nnls
from scipy.special import xlogy

from mlsmwf_hpc.arrays import Complex, Integer, Real, expectation_values, from_spectrum, hermitian_part
from mlsmwf_hpc.fitting.samples import Samples

PROBES = 120  # frequencies at which the real part is compared with the transform
INNER_SHARE = 0.7  # of the window. Nearer to its edges, the transform of a spectrum that is cut off diverges.
MOST_PEAKS = 40
# As shares of the tolerance: the precision to which peaks are sought, and the weighted misfit that they may leave.
PEAK_PRECISION, PEAK_MISFIT = 0.01, 0.25
FAINTEST_PEAK = 1e-3  # as a share of the strongest
SAME_WIDTH = 0.05  # relative


@dataclass(frozen=True)
class Lorentzians:
    """Σ(z) = Σ_j R_j / (z − z_j), with poles on or below the real axis, in Ha."""

    positions: Complex
    """z_j (peak,)."""
    residues: Complex
    """R_j (peak, n, n)."""

    def __call__(self, points: Complex) -> Complex:
        """Σ (point, n, n) at complex frequencies."""
        return np.tensordot(1 / (points[:, None] - self.positions), self.residues, 1)

    @property
    def common_width(self) -> float | None:
        """The half width η in Ha, if there are peaks and all have the same."""
        widths = -self.positions.imag
        is_common = len(widths) and np.ptp(widths) <= SAME_WIDTH * widths.max()
        return float(np.median(widths)) if is_common else None


@dataclass(frozen=True)
class Transform:
    """Σ(z) = constant + ∫ dω A(ω) / (z − ω), where A = −Im Σ / π is linear between the frequencies of the data."""

    data: Samples
    """At ascending real frequencies."""
    resolution: float
    """The constant makes the real part agree with the data within about this energy in Ha of the Fermi level."""
    outside: Lorentzians | None = None
    """What lies beyond the window of the data."""

    def __call__(self, points: Complex) -> Complex:
        """Σ (point, n, n) at complex frequencies in Ha above the real axis."""
        return self._line[0] + self._integral(points)

    @property
    def missing_slope(self) -> Complex:
        """The slope (n, n) of Re Σ at the Fermi level in the data, less that of the transform."""
        return self._line[1]

    @property
    def mismatch(self) -> float:
        """How far in Ha the real part of the data is from that of the transform, as a root mean square."""
        return float(np.sqrt(np.mean(np.abs(self._differences - self._line[0]) ** 2, axis=0)).max())

    def completed(self) -> "Transform":
        """The transform with those poles beyond the window which best account for the real part within it."""
        grid = self.data.frequencies
        beyond = 1 + np.geomspace(0.01, 3, 25)
        positions = np.concatenate([grid[0] * beyond, grid[-1] * beyond])
        shapes = 1 / (grid[self._probes, None] - positions)
        directions = np.linalg.eigh(self.missing_slope)[1]
        targets = expectation_values(self._differences, directions)
        weights = [nnls(shapes - shapes.mean(axis=0), target - target.mean(), maxiter=5000)[0] for target in targets.T]
        return replace(self, outside=Lorentzians(positions, from_spectrum(np.transpose(weights), directions)))

    def _integral(self, points: Complex) -> Complex:
        grid = self.data.frequencies
        distances = points[:, None] - grid
        mean_logarithms = -np.diff(xlogy(distances, distances), axis=1) / np.diff(grid) - 1
        weights = -np.diff(mean_logarithms, axis=1, prepend=np.log(distances[:, :1]), append=np.log(distances[:, -1:]))
        inside = np.tensordot(weights, hermitian_part(1j * self.data.values) / np.pi, 1)
        return inside + self.outside(points) if self.outside else inside

    @cached_property
    def _probes(self) -> Integer:
        """Rows of the data in the inner part of the window, which crowd towards the Fermi level."""
        grid = self.data.frequencies
        reach = np.arcsinh(INNER_SHARE * grid[[0, -1]] / self.resolution)
        wanted = self.resolution * np.sinh(np.linspace(reach[0], reach[1], PROBES))
        return np.unique(np.round(np.interp(wanted, grid, np.arange(len(grid)))).astype(int).clip(1, len(grid) - 2))

    @cached_property
    def _differences(self) -> Complex:
        """The real part (probe, n, n) of the data less that of the integral."""
        on_axis = self.data.frequencies[self._probes] + 1e-12j * self.resolution
        return hermitian_part(self.data.values[self._probes] - self._integral(on_axis))

    @cached_property
    def _line(self) -> Complex:
        """The value and the slope (2, n, n) of those differences at the Fermi level."""
        frequencies, values = self.data.frequencies[self._probes], self.data.values[self._probes]
        # Within a peak, such as an insulator has at the Fermi level, the grid is too coarse for the real part.
        peaks = np.linalg.norm(hermitian_part(1j * values), axis=(1, 2))
        weights = 1 / ((frequencies**2 + self.resolution**2) * (peaks**2 + (10 * self.resolution) ** 2))
        line = np.polynomial.polynomial.polyfit(frequencies, self._differences.reshape(len(values), -1), 1, w=weights)
        return line.reshape(2, *values.shape[1:])


def as_lorentzians(data: Samples, tolerance: float) -> tuple[Complex, Lorentzians] | None:
    """The constant (n, n) and the poles of data that are a sum of Lorentzians to a tolerance in Ha, if they are.

    A bath that is broadened by a small η is one. Its real part tells of peaks that the grid misses or the window omits.
    """
    values = data.values.reshape(len(data.frequencies), -1)
    # A rounded frequency spoils a value close to a narrow peak.
    sizes = np.abs(values).max(axis=1, keepdims=True)
    weights = 1 / (1 + sizes / np.median(sizes)) ** 2
    trace = np.trace(data.values, axis1=1, axis2=2)
    positions = _peak_positions(data.frequencies, trace, weights, PEAK_PRECISION * tolerance)
    columns = _peak_shapes(data.frequencies, positions)
    solution = np.linalg.lstsq(weights * columns, weights * values)[0]
    if np.abs(weights * (columns @ solution - values)).max() > PEAK_MISFIT * tolerance:
        return None
    constant, residues = solution[0].reshape(data.values.shape[1:]), solution[1:].reshape(-1, *data.values.shape[1:])
    strengths = np.trace(residues, axis1=1, axis2=2)
    is_lorentzian = (positions.imag < PEAK_PRECISION * tolerance) & (np.abs(strengths.imag) < 0.01 * strengths.real)
    return (constant, Lorentzians(positions, residues)) if is_lorentzian.all() else None


def _peak_shapes(grid: Real, positions: Complex) -> Complex:
    """A constant, and 1 / (ω − z_j): (frequency, 1 + peak)."""
    return np.hstack([np.ones((len(grid), 1)), 1 / (grid[:, None] - positions)])


def _peak_positions(grid: Real, trace: Complex, weights: Real, precision: float) -> Complex:
    """The poles (peak,) of a rational function through the trace, without those that only follow noise or rounding."""
    rows = slice(None, None, 1 + len(grid) // 2000)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # The caller checks the result.
        most = min(MOST_PEAKS, len(grid) // 3)
        rational = AAA(grid[rows], trace[rows], rtol=precision / np.abs(trace).max(), max_terms=most)
        positions, strengths = rational.poles(), rational.residues()
    is_peak = np.abs(strengths.imag) < 0.1 * strengths.real
    positions = positions[is_peak & (strengths.real > FAINTEST_PEAK * np.max(strengths.real[is_peak], initial=0))]
    for _ in range(3):  # Gauss and Newton's steps make up for the poles that were left out.
        shapes = _peak_shapes(grid, positions)
        solution = np.linalg.lstsq(weights * np.hstack([shapes, shapes[:, 1:] ** 2]), weights[:, 0] * trace)[0]
        residues, moments = solution[1:].reshape(2, -1)
        positions = positions + moments / (residues + 1e-100)
    return positions
