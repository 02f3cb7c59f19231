"""A model against its source: the error of the bands that it is meant to hold, and the states that it lacks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Integer, Mask, Real, Window, within
from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.moments.poles import WEIGHTLESS
from mlsmwf_hpc.wannier.band_errors import band_errors, band_gap, checked_window, group_errors, window_of_model
from mlsmwf_hpc.wannier.coverage import lacking_ranges, lacking_states
from mlsmwf_hpc.wannier.gauge import Gauge, all_converged
from mlsmwf_hpc.wannier.groups import spanned_bands
from mlsmwf_hpc.wannier.quality import Quality, rms
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import Windows, trial_weights


@dataclass(frozen=True)
class BuiltChannel:
    """The source and the model of one spin channel. Energies are in Ha on the source's scale."""

    states: MeshStates
    gauge: Gauge
    model: ChannelModel
    points: Real
    """The fractional check points (k, 3) off the mesh. There may be none."""
    direct: Real
    """The source's energies (k, state) at the check points."""

    @cached_property
    def interpolated(self) -> Real:
        """The model's energies (k, function) at the check points."""
        if not len(self.points):
            return np.zeros((0, len(self.model.centres)))
        return Interpolator(self.model).at_points(self.points).energies

    @property
    def energies(self) -> Real:
        """The source's energies (k, state), on and off the mesh."""
        return np.concatenate([self.direct, self.states.energies])

    @cached_property
    def isolated_bands(self) -> Mask | None:
        """The source's bands (state,) that the model holds, if they are whole isolated groups."""
        return spanned_bands(self.gauge.matrices, self.energies)


@dataclass(frozen=True)
class CheckRules:
    """What a model is meant to reproduce. Energies are in Ha on the source's scale."""

    windows: Windows
    fermi_level: float | None
    k_rotations: Integer
    """The symmetry operations (operation, 3, 3) that keep a spin channel, as they act on fractional k-points."""
    symmetry_points: int
    """At how many k-points the symmetry of the bands is measured."""
    is_from_hoppings: bool
    """Whether the source is itself a model, all of whose bands should be reproduced."""
    has_states_above: bool
    """Whether the crystal is certain to have further states above the source's last band."""
    exact_states: int | None = None
    """How many of the source's states are bands, if not all."""
    left_out: Window | None = None
    """Where the crystal has states below the source's first band."""
    is_repairable: bool = False
    """Whether to measure the weights on the trial orbitals, which only a repair needs."""


def model_quality(channels: list[BuiltChannel], rules: CheckRules) -> Quality:
    """Measure the spreads, the errors off the mesh, the asymmetry and the lacking states of a model."""
    level = None if rules.is_from_hoppings else rules.fermi_level
    gap, window = ((0.0, 0.0), EVERYTHING) if level is None else _gap_and_window(channels, rules.windows, level)
    gauges = [channel.gauge for channel in channels]
    weakest = [gauge.weakest_projection for gauge in gauges if gauge.weakest_projection is not None]
    weighed = channels if weakest and rules.is_repairable else []
    return Quality(
        spreads=[gauge.spread for gauge in gauges],
        converged=all_converged([gauge.converged for gauge in gauges]),
        weakest_projection=min(weakest, default=None),
        gap=gap,
        frozen_window=rules.windows[1],
        errors=np.concatenate([_errors(channel, window, gap, level or 0.0) for channel in channels]),
        asymmetry=_asymmetry([channel.model for channel in channels], rules, window),
        is_rank_constant=not any(np.ptp(np.sum(channel.states.weights < WEIGHTLESS, axis=1)) for channel in channels),
        checked_window=window,
        isolated_bands=_isolated_bands(channels),
        lacking=np.concatenate([_lacking_energies(channel, rules) for channel in channels]),
        highest_exact=min(_highest_exact(channel, rules) for channel in channels),
        least_weight=min((_least_weight(channel.states, window) for channel in weighed), default=None),
    )


def _highest_exact(channel: BuiltChannel, rules: CheckRules) -> float:
    return float(channel.states.energies[:, : rules.exact_states][:, -1].min())


def _least_weight(states: MeshStates, window: Window) -> float:
    weights = trial_weights(states.projections, np.ones_like(states.energies, dtype=bool))
    return float(weights[within(states.energies, window)].min(initial=1))


def _isolated_bands(channels: list[BuiltChannel]) -> Mask | None:
    """The bands (channel, state) that the model holds, if in every channel they are whole isolated groups."""
    groups = [bands for channel in channels if (bands := channel.isolated_bands) is not None]
    return np.array(groups) if len(groups) == len(channels) else None


def _gap_and_window(channels: list[BuiltChannel], windows: Windows, level: float) -> tuple[Window, Window]:
    """The gap from the Fermi level, and the window on the source's scale in which the bands are compared.

    That lies around the Fermi level, or around all that the model is meant to hold if it has no band there.
    """
    outer, frozen = windows
    gap = band_gap(np.concatenate([channel.energies for channel in channels], axis=1) - level)
    near = checked_window(gap, (outer[0] - level, outer[1] - level))
    window = near[0] + level, near[1] + level
    if (bands := _isolated_bands(channels)) is not None:
        if not (within(np.array([channel.direct for channel in channels]), window) & bands[:, None]).any():
            window = EVERYTHING
    elif frozen and (frozen[1] < window[0] or frozen[0] > window[1]):
        window = frozen
    return gap, window


def _errors(channel: BuiltChannel, window: Window, gap: Window, level: float) -> Real:
    if (bands := channel.isolated_bands) is not None:
        return group_errors(channel.direct[:, bands], channel.interpolated, window)
    on_mesh = channel.states.within(channel.gauge.matrices).energies
    held = window_of_model((window[0] - level, window[1] - level), gap, on_mesh - level)
    return band_errors(channel.direct - level, channel.interpolated - level, held)


def _lacking_energies(channel: BuiltChannel, rules: CheckRules) -> Real:
    """The ranges (range, 2), on the source's scale, in which the crystal has states that the model lacks."""
    energies, lacking = channel.states.energies, lacking_states(channel.states, channel.gauge.matrices)
    ranges = lacking_ranges(energies, lacking, rules.windows[1])
    if rules.left_out:
        ranges = np.vstack([rules.left_out, ranges])
    # Further bands begin somewhere above the last one. Files whose last band is held whole may end at a gap.
    is_cut = lacking[:, -1].any() and not rules.is_from_hoppings
    is_open = is_cut or rules.has_states_above
    return np.vstack([ranges, [_highest_exact(channel, rules), np.inf]]) if is_open else ranges


def _asymmetry(models: list[ChannelModel], rules: CheckRules, window: Window) -> float:
    """The rms scatter of the energies in the window among k-points that symmetry makes equivalent."""
    if len(rotations := np.unique(rules.k_rotations, axis=0)) == 1:
        return 0.0
    points = points_off_mesh(rules.symmetry_points)
    images = (points @ rotations).reshape(-1, 3)
    changes = []
    for interpolator in map(Interpolator, models):
        energies = interpolator.at_points(points).energies
        stars = interpolator.at_points(images).energies.reshape(-1, *energies.shape)
        changes.append(stars.std(axis=0)[within(energies, window)])
    return rms(np.concatenate(changes))
