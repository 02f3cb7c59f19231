"""The noise of Matsubara data, from how much they scatter between neighbouring frequencies."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import nnls

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.fitting.bins import Bins, bin_starts
from mlsmwf_hpc.fitting.terms import Terms

# The scatter at a frequency is taken from its bin, and this many more neighbours on each side.
NEIGHBOURS = 5
POLE_SPACING = 0.04  # in log ε, of the dense poles that stand for any causal function


def estimate_noise(frequencies: Real, values: Complex, floor: float) -> Real:
    """The standard errors (frequency, n, n) in Ha of Σ at ascending frequencies, which are at least `floor`.

    At the lowest frequencies, and on sparse grids, Σ itself changes too fast for differences to remove it.
    So the closest causal function is subtracted from each diagonal element first.
    """
    rough = np.maximum(_scatter(frequencies, values, order=min(6, len(frequencies) - 2)), floor)
    rough_diagonal = rough.diagonal(axis1=1, axis2=2)
    diagonal = rough_diagonal.copy()
    for orbital, element in enumerate(values.diagonal(axis1=1, axis2=2).T):
        for _ in range(2):  # The first pass finds the weights of the second.
            rest = element - closest_causal(frequencies, element, diagonal[:, orbital])
            diagonal[:, orbital] = np.clip(_scatter(frequencies, rest, order=2), floor, 2 * rough_diagonal[:, orbital])
    # The other elements follow the diagonal ones, in the proportion that they have at the typical frequency.
    proportion = np.median(rough / _geometric_means(rough_diagonal), axis=0)
    return np.clip(proportion * _geometric_means(diagonal), floor, 2 * rough)


def closest_causal(frequencies: Real, element: Complex, errors: Real) -> Complex:
    """The causal function (frequency,) that is closest to a diagonal element of Σ, with any number of poles."""
    # The dense poles are no more precise than this, and would give up the lowest frequencies for the tail.
    errors = np.maximum(errors, 1e-5 * np.abs(element - element[-1].real).max())
    bins = Bins.of(frequencies, element[:, None, None], errors[:, None, None])
    reach = np.log(200 * frequencies[-1] / frequencies[0])
    poles = np.arange(-reach, reach, POLE_SPACING)
    positions = np.append(poles, 3 * reach)
    dense = Terms(frequencies[0], positions, positions > reach, np.ones((len(positions), 1)))
    weights = 1 / bins.errors[:, 0]
    columns = np.hstack([bins.mean(dense.shapes(bins.nodes)), bins.values[:, 0]])
    means = np.average(columns.real, axis=0, weights=weights[:, 0] ** 2)
    columns = np.vstack([weights * (columns.real - means), weights * columns.imag])
    norms = np.linalg.norm(columns, axis=0) + 1e-100
    strengths = nnls(columns[:, :-1] / norms[:-1], columns[:, -1], maxiter=100 * len(positions))[0] / norms[:-1]
    is_used = strengths > 0
    return means[-1] - means[:-1] @ strengths + dense[is_used].shapes(frequencies) @ strengths[is_used]


def _geometric_means(diagonal: Real) -> Real:
    return np.sqrt(diagonal[:, :, None] * diagonal[:, None, :])


def _scatter(frequencies: Real, values: Complex, order: int) -> Real:
    """The standard error (frequency, ...) of white noise that has the same divided differences as the values."""
    stencils = sliding_window_view(np.log(frequencies), order + 1)
    distances = stencils[:, :, None] - stencils[:, None, :] + np.eye(order + 1)
    factors = 1 / np.prod(distances, axis=2)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    squares = np.abs(np.einsum("fs,f...s->f...", factors, sliding_window_view(values, order + 1, axis=0))) ** 2
    starts = bin_starts(frequencies)
    ends = np.append(starts[1:], len(frequencies))
    centres = np.clip((starts + ends) // 2 - order // 2, 0, len(squares) - 1)
    reaches = NEIGHBOURS + (ends - starts)
    means = [
        squares[max(at - reach, 0) : at + reach + 1].mean(axis=0) for at, reach in zip(centres, reaches, strict=True)
    ]
    return np.repeat(np.sqrt(np.array(means) / 2), ends - starts, axis=0)
