"""Matsubara data, averaged over bins that widen with the frequency.

A self-energy is smooth in log ω_n. So a hundred bins hold all that a file of any length says, and a misfit that is
hidden in the noise of single frequencies stands out from that of their mean.
"""

from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, in_basis

WIDTH = 0.12  # in log ω_n
NODE_GAIN = (WIDTH / 4) ** 2  # by which one more node lowers the error of a mean
FEWEST_NODES, MOST_NODES = 2, 5
# Noise reaches this many standard errors in one of 25,000 complex numbers.
EXCURSION = 4.5


@dataclass(frozen=True)
class Bins:
    """The means of a self-energy over bins of positive Matsubara frequencies, in Ha."""

    nodes: Real
    """A few frequencies (node, bin), at which Gauss's rule gives the mean of a smooth function."""
    node_weights: Real
    """The weights (node, bin) of that rule."""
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

        variances = mean(weights[:, None, None] * errors**2)
        precision = np.sqrt(variances.min()) / (np.abs(values - values[-1]).max() + errors.min())
        order = int(np.clip(np.ceil(np.log(precision) / np.log(NODE_GAIN)), FEWEST_NODES, MOST_NODES))
        return cls(
            *_gauss_rules(frequencies, weights, starts, order),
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
        """The means (bin, m) of m functions, from their values (node, bin, m) at the nodes."""
        return (self.node_weights[..., None] * at_nodes).sum(axis=0)

    def between(self, columns: Complex) -> "Bins":
        """The data between other orbitals, which are the orthonormal columns (n, m)."""
        errors = np.sqrt(in_basis(self.errors**2, np.abs(columns) ** 2))
        return replace(self, values=in_basis(self.values, columns), errors=errors)


def bin_starts(frequencies: Real) -> Integer:
    """The index (bin,) of the first of the ascending positive frequencies in each bin."""
    return np.unique(np.floor(np.log(frequencies / frequencies[0]) / WIDTH), return_index=True)[1]


def _gauss_rules(frequencies: Real, weights: Real, starts: Integer, order: int) -> tuple[Real, Real]:
    """The nodes and their weights (order, bin) for the weighted mean over each bin, by Golub and Welsch's method."""
    bin_of = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(frequencies)))
    offsets = frequencies / frequencies[starts][bin_of] - 1
    jacobi = np.zeros((len(starts), order + 1, order + 1))
    before, current = np.zeros_like(weights), np.sqrt(weights)
    for row in range(order):
        jacobi[:, row, row] = np.add.reduceat(offsets * current**2, starts)
        rest = (offsets - jacobi[bin_of, row, row]) * current - jacobi[bin_of, row, row - 1] * before
        norms = np.sqrt(np.add.reduceat(rest**2, starts))
        norms[norms < 1e-10] = 0  # The bin has no more frequencies, and so its further nodes get no weight.
        jacobi[:, row + 1, row] = norms
        before, current = current, rest / np.where(norms, norms, np.inf)[bin_of]
    nodes, vectors = np.linalg.eigh(jacobi[:, :order, :order])
    return frequencies[starts] * (1 + nodes.T), vectors[:, 0].T ** 2
