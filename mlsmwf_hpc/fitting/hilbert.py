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


def as_lorentzians(data: Samples, precision: float) -> tuple[Complex, Lorentzians] | None:
    """The constant (n, n) and the poles of data that are a sum of Lorentzians to a precision in Ha, if they are.

    A bath that is broadened by a small η is one. Its real part tells of peaks that the grid misses or the window omits.
    """
    rows = slice(None, None, 1 + len(data.frequencies) // 2000)
    grid, trace = data.frequencies[rows], np.trace(data.values[rows], axis1=1, axis2=2)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # The result is checked below.
        rational = AAA(grid, trace, rtol=precision / np.abs(trace).max(), max_terms=min(MOST_PEAKS, len(grid) // 3))
        positions = rational.poles()
    columns = np.hstack([np.ones((len(data.frequencies), 1)), 1 / (data.frequencies[:, None] - positions)])
    values = data.values.reshape(len(columns), -1)
    # A rounded frequency spoils a value close to a narrow peak.
    weights = 1 / (1 + np.abs(values).max(axis=1, keepdims=True) / np.median(np.abs(values).max(axis=1))) ** 2
    solution = np.linalg.lstsq(weights * columns, weights * values)[0]
    if np.abs(weights * (columns @ solution - values)).max() > 3 * precision:
        return None
    constant, residues = solution[0].reshape(data.values.shape[1:]), solution[1:].reshape(-1, *data.values.shape[1:])
    strengths: Real = np.trace(residues, axis1=1, axis2=2)
    is_lorentzian = (positions.imag < precision) & (np.abs(strengths.imag) < 0.01 * strengths.real)
    return (constant, Lorentzians(positions, residues)) if is_lorentzian.all() else None
