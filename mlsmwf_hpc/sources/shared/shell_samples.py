"""What repeats itself in the samples of a shell's self-energy: equal spins, and equal blocks."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.fitting.samples import Samples
from mlsmwf_hpc.sources.shared.shell_entries import NEGLIGIBLE
from mlsmwf_hpc.units import EV, MEV

# The spins are compared in averages over these distances from the Fermi level, where noise cancels.
COMPARED_WIDTHS = (0.1 * EV, EV)
STANDARD_ERRORS = 3


def spin_average(samples: Samples, is_matsubara: bool, tolerance: float) -> tuple[Samples, float]:
    """The mean of the ↑ and the ↓ block, and how far they are from it in Ha.

    Raises InputError if that exceeds the tolerance and their noise.
    """
    size, errors = samples.values.shape[-1] // 2, samples.errors
    up, down = samples.values[:, :size, :size], samples.values[:, size:, size:]
    if errors is not None:
        errors = np.hypot(errors[:, :size, :size], errors[:, size:, size:]) / 2
    deviations, noise = _averages(Samples(samples.frequencies, (up - down) / 2, errors), is_matsubara)
    if np.any(deviations > tolerance + STANDARD_ERRORS * noise):
        raise InputError(
            f"its ↑ and ↓ differ from their mean by {deviations.max() / MEV:.3g} meV, and the model has no spin. "
            "Give the source a spin. If that is noise, raise 'tolerance' to it. If the entries are no spins, "
            "choose among them with 'columns'."
        )
    return Samples(samples.frequencies, (up + down) / 2, errors), float(deviations.max())


def distinct_blocks(samples: Samples) -> list[tuple[Samples, list[Integer]]]:
    """The diagonal blocks that differ from one another, each with the rows of all its copies."""
    count, labels = connected_components(np.abs(samples.values).max(axis=0) > NEGLIGIBLE, directed=False)
    blocks: list[tuple[Samples, list[Integer]]] = []
    for rows in (np.flatnonzero(labels == label) for label in range(count)):
        values = samples.values[:, rows[:, None], rows]
        for known, copies in blocks:
            if known.values.shape == values.shape and np.abs(known.values - values).max() <= NEGLIGIBLE:
                copies.append(rows)
                break
        else:
            errors = None if samples.errors is None else samples.errors[:, rows[:, None], rows]
            blocks.append((Samples(samples.frequencies, values, errors), [rows]))
    return blocks


def _averages(samples: Samples, is_matsubara: bool) -> tuple[Real, Real]:
    """The size of Σ (width, n, n) in Lorentzian averages about ω = 0, and the standard errors of these."""
    frequencies, values = samples.frequencies, samples.values
    weights = np.gradient(frequencies) / (frequencies**2 + np.square(COMPARED_WIDTHS)[:, None])
    weights *= (frequencies > 0) | (not is_matsubara or frequencies[-1] <= 0)
    weights /= weights.sum(axis=1, keepdims=True)
    # Second differences of independent errors have six times their variance.
    scatter = np.abs(np.diff(values, 2, axis=0, prepend=values[:1], append=values[-1:])) / np.sqrt(6)
    variances = scatter**2 if samples.errors is None else 2 * samples.errors**2
    return np.abs(np.tensordot(weights, values, 1)), np.sqrt(np.tensordot(weights**2, variances, 1))
