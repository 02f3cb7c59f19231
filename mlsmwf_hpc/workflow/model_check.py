"""A model against its source: the error of the bands that it is meant to hold, and the states that it lacks."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Complex, Mask, Real, Window, within
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.check import band_errors, band_gap, checked_window, group_errors, window_of_model
from mlsmwf_hpc.wannier.coverage import lacking_ranges, lacking_states
from mlsmwf_hpc.wannier.groups import spanned_bands
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.windows import Windows


@dataclass(frozen=True)
class Channel:
    """The source and the model of one spin channel. Energies are on the source's scale."""

    states: MeshStates
    gauge: Complex
    """(k, state, function)."""
    direct: Real
    """The source's energies (k, state) off the mesh."""
    interpolated: Real
    """The model's (k, function), at the same points."""

    @property
    def energies(self) -> Real:
        """The source's (k, state), on and off the mesh."""
        return np.concatenate([self.direct, self.states.energies])

    @property
    def isolated_bands(self) -> Mask | None:
        return spanned_bands(self.gauge, self.energies)


@dataclass(frozen=True)
class Comparison:
    gap: Window
    """From the Fermi level."""
    window: Window
    """In which the bands are compared, on the source's scale."""
    errors: Real


def isolated_bands(channels: list[Channel]) -> Mask | None:
    """The bands (channel, state) that the model holds, if in every channel they are whole isolated groups."""
    groups = [bands for channel in channels if (bands := channel.isolated_bands) is not None]
    return np.array(groups) if len(groups) == len(channels) else None


def compare_bands(problem: Problem, channels: list[Channel], windows: Windows, level: float | None) -> Comparison:
    """The errors of the bands near the Fermi level, or of all that the model is meant to hold if it has none there."""
    if problem.has_exact_model or level is None:
        return Comparison((0.0, 0.0), EVERYTHING, _errors(channels, EVERYTHING, (0.0, 0.0), 0.0))
    outer, frozen = windows
    gap = band_gap(np.concatenate([channel.energies for channel in channels], axis=1) - level)
    near = checked_window(gap, (outer[0] - level, outer[1] - level))
    window = near[0] + level, near[1] + level
    if (bands := isolated_bands(channels)) is not None:
        if not (within(np.array([channel.direct for channel in channels]), window) & bands[:, None]).any():
            window = EVERYTHING
    elif frozen and (frozen[1] < window[0] or frozen[0] > window[1]):
        window = frozen
    return Comparison(gap, window, _errors(channels, window, gap, level))


def _errors(channels: list[Channel], window: Window, gap: Window, level: float) -> Real:
    errors = []
    for channel in channels:
        if (bands := channel.isolated_bands) is not None:
            errors.append(group_errors(channel.direct[:, bands], channel.interpolated, window))
            continue
        held = window_of_model(
            (window[0] - level, window[1] - level), gap, channel.states.within(channel.gauge).energies - level
        )
        errors.append(band_errors(channel.direct - level, channel.interpolated - level, held))
    return np.concatenate(errors)


def lacking_energies(problem: Problem, channels: list[Channel], frozen: Window | None) -> Real:
    """The ranges (range, 2), on the source's scale, in which the crystal has states that the model lacks."""
    ranges = []
    for channel in channels:
        energies, lacking = channel.states.energies, lacking_states(channel.states, channel.gauge)
        ranges.append(lacking_ranges(energies, lacking, frozen))
        # Further bands begin somewhere above the last one. Files whose last band is held whole may end at a gap.
        is_cut = lacking[:, -1].any() and not problem.has_exact_model
        if is_cut or problem.header.has_states_above:
            ranges.append(np.array([[energies[:, -1].min(), np.inf]]))
    return np.concatenate(ranges)
