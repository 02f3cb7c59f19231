"""Matsubara data, averaged over bins that widen with the frequency.

A self-energy is smooth in log ω_n. So a hundred bins hold all that a file of any length says, and a misfit that is
hidden in the noise of single frequencies stands out from that of their mean.
"""

from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, in_basis

WIDTH = 0.12  # in log ω_n
# Noise reaches this many standard errors in one of 25,000 complex numbers.
EXCURSION = 4.5


@dataclass(frozen=True)
class Bins:
    """The means of a self-energy over bins of positive Matsubara frequencies, in Ha."""

    nodes: Real
    """Two frequencies (2, bin), at which Gauss's rule gives the mean of a smooth function."""
    node_weights: Real
    """The weights (2, bin) of that rule."""
    values: Complex
    """The mean of Σ (bin, n, n)."""
    errors: Real
    """The standard error (bin, n, n) of its real and of its imaginary part: positive and symmetric."""

    @classmethod
    def of(cls, frequencies: Real, values: Complex, errors: Real) -> "Bins":
        """Bin the values (frequency, n, n) at ascending frequencies, with weights from their positive errors."""
        starts = bin_starts(frequencies)
        counts = np.diff(starts, append=len(frequencies))
        weights = 1 / np.mean(errors**2, axis=(1, 2))
        weights /= np.repeat(np.add.reduceat(weights, starts), counts)

        def mean(array: Complex) -> Complex:
            return np.add.reduceat((weights * array.T).T, starts)

        centres = mean(frequencies)
        offsets = frequencies - np.repeat(centres, counts)
        spread = np.sqrt(mean(offsets**2)) + 1e-14 * centres
        half_skew = mean(offsets**3) / spread**3 / 2
        steps = half_skew + np.array([[-1], [1]]) * np.hypot(1, half_skew)
        variances = mean(weights[:, None, None] * errors**2)
        return cls(
            centres + spread * steps,
            1 / (1 + steps**2),
            mean(values),
            np.sqrt((variances + variances.swapaxes(1, 2)) / 2),
        )

    @property
    def frequencies(self) -> Real:
        """The mean frequency (bin,)."""
        return np.sum(self.nodes * self.node_weights, axis=0)

    @property
    def size(self) -> int:
        """The number n of orbitals."""
        return self.values.shape[1]

    def mean(self, at_nodes: Complex) -> Complex:
        """The means (bin, m) of m functions, from their values (2, bin, m) at the nodes."""
        return self.node_weights[0, :, None] * at_nodes[0] + self.node_weights[1, :, None] * at_nodes[1]

    def between(self, columns: Complex) -> "Bins":
        """The data between other orbitals, which are the orthonormal columns (n, m)."""
        errors = np.sqrt(in_basis(self.errors**2, np.abs(columns) ** 2))
        return replace(self, values=in_basis(self.values, columns), errors=errors)


def bin_starts(frequencies: Real) -> Integer:
    """The index (bin,) of the first of the ascending positive frequencies in each bin."""
    return np.unique(np.floor(np.log(frequencies / frequencies[0]) / WIDTH), return_index=True)[1]
