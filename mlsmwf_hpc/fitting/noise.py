"""The noise of Matsubara data, from how much they scatter between neighbouring frequencies."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.fitting.bins import Bins, bin_starts
from mlsmwf_hpc.fitting.dense import POLE_SPACING, DenseFit

# The scatter at a frequency is taken from its bin, and this many more neighbours on each side.
NEIGHBOURS = 5
CLEAR_GROWTH = 4.0  # the gain in log likelihood from which noise counts as growing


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
            rest = element - _closest_causal(frequencies, element, diagonal[:, orbital])
            diagonal[:, orbital] = np.clip(_scatter(frequencies, rest, order=2), floor, 2 * rough_diagonal[:, orbital])
        # Scatter that is slight, and that higher frequencies do not have, is the dense poles' own error.
        later = np.minimum.accumulate(rough_diagonal[::-1, orbital])[::-1]
        is_false = (diagonal[:, orbital] > 4 * later) & (diagonal[:, orbital] < 10 * _precision(element))
        diagonal[is_false, orbital] = later[is_false]
    # The other elements follow the diagonal ones, in the proportion that they have at the typical frequency.
    proportion = np.median(rough / _geometric_means(rough_diagonal), axis=0)
    return np.clip(proportion * _geometric_means(diagonal), floor, 2 * rough)


def _closest_causal(frequencies: Real, element: Complex, errors: Real) -> Complex:
    """The causal function (frequency,) that is closest to a diagonal element of Σ, with any number of poles."""
    errors = np.maximum(errors, _precision(element))  # Or the lowest frequencies would be given up for the tail.
    bins = Bins.of(frequencies, element[:, None, None], errors[:, None, None])
    reach = np.log(200 * frequencies[-1] / frequencies[0])
    poles = np.arange(-reach, reach, POLE_SPACING)
    return DenseFit.of(bins, frequencies[0], poles, np.array([3 * reach])).best()(frequencies)[:, 0, 0]


def _precision(element: Complex) -> float:
    """How closely in Ha the dense poles can follow a causal function (frequency,)."""
    return 1e-5 * float(np.abs(element - element[-1].real).max())


def _geometric_means(diagonal: Real) -> Real:
    return np.sqrt(diagonal[:, :, None] * diagonal[:, None, :])


def _scatter(frequencies: Real, values: Complex, order: int) -> Real:
    """The standard error (frequency, ...) of independent noise that has the same divided differences as the values."""
    stencils = sliding_window_view(frequencies, order + 1)
    distances = np.log(stencils[:, :, None] / stencils[:, None, :]) + np.eye(order + 1)
    factors = 1 / np.prod(distances, axis=2)
    squares = np.abs(np.einsum("fs,f...s->...f", factors, sliding_window_view(values, order + 1, axis=0))) ** 2
    knee = _knee(stencils, factors, squares.reshape(-1, len(stencils)).mean(axis=0))
    squares /= np.sum((factors * _growth(stencils, knee)) ** 2, axis=1)
    starts = bin_starts(frequencies)
    counts = np.diff(starts, append=len(frequencies))
    centres = np.clip(starts + (counts - order) // 2, 0, len(stencils) - 1)
    windows = zip(np.maximum(centres - counts - NEIGHBOURS, 0), centres + counts + NEIGHBOURS + 1, strict=True)
    variances = np.stack([squares[..., first:last].mean(axis=-1) / 2 for first, last in windows], axis=-1)
    return np.moveaxis(np.repeat(np.sqrt(variances), counts, axis=-1) * _growth(frequencies, knee), -1, 0)


def _growth(frequencies: Real, knee: float) -> Real:
    """How Monte Carlo noise grows with the frequency: Dyson's equation multiplies that of G by ω_n²."""
    return 1 + (frequencies / knee) ** 2


def _knee(stencils: Real, factors: Real, squares: Real) -> float:
    """The frequency in Ha beyond which the squared differences (stencil,) grow, or infinity if they do not."""
    chosen = np.unique(np.geomspace(1, len(squares), 300).astype(int)) - 1
    knees = np.append(np.geomspace(stencils[0, 0], stencils[-1, -1], 40), np.inf)
    expected = [np.sum((factors[chosen] * _growth(stencils[chosen], knee)) ** 2, axis=1) for knee in knees]
    # What is left of Σ itself at the lowest frequencies must not sway the choice, and so the norm is a robust one.
    logarithms = np.log((squares[chosen] + 1e-100) / expected)
    spreads = np.sum(np.abs(logarithms - np.median(logarithms, axis=1, keepdims=True)), axis=1)
    return float(knees[np.argmin(spreads)]) if spreads.min() < spreads[-1] - CLEAR_GROWTH else np.inf
