"""The outer and the frozen window of a problem, and the states that they select."""

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Mask, Window, within
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.auto_window import automatic_window
from mlsmwf_hpc.wannier.groups import matching_bands, window_around
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import Selection, select_states

Windows = tuple[Window, Window | None]


def windows(problem: Problem, channels: list[MeshStates], fermi_level: float) -> Windows:
    """The outer and the frozen one, on the source's own scale."""
    settings, outer = problem.wannier, _outer_window(problem, fermi_level)
    assert settings is not None
    wish = settings.frozen_window or problem.wannier_defaults.frozen_window
    if not isinstance(wish, str):
        return outer, _shifted(wish, fermi_level if settings.frozen_window else 0.0)
    if not _is_automatic(problem):
        return outer, None
    if groups := _isolated_groups(channels, outer):
        lower, upper = np.transpose(
            [window_around(states.energies, own) for states, own in zip(channels, groups, strict=True)]
        )
        common = float(max(*lower, outer[0])), float(min(*upper, outer[1]))
        return outer, common if common[0] < common[1] else None
    energies = np.concatenate([states.energies for states in channels]) - fermi_level
    projections = np.concatenate([states.projections for states in channels])
    return outer, _shifted(automatic_window(energies, projections, _shifted(outer, -fermi_level)), fermi_level)


def selections(
    problem: Problem, settings: Wannier, stencil: Stencil, channels: list[MeshStates], fermi_level: float
) -> list[Selection]:
    bounds = _outer_window(problem, fermi_level)
    if _is_automatic(problem) and (groups := _isolated_groups(channels, bounds)):
        # By their numbers, since no one window need hold the groups of both spins, or two groups with a third between.
        allowed = [within(states.energies, bounds) for states in channels]
        return [Selection(own & bands, own & ~bands) for own, bands in zip(allowed, groups, strict=True)]
    # Messages give energies as the user gave the windows.
    is_in_file = (
        not (settings.outer_window or settings.frozen_window) and problem.of_channel(0).wannier_defaults.outer_window
    )
    origin = 0.0 if is_in_file else fermi_level
    selected, functions = [], problem.header.functions
    for channel, states in enumerate(channels):
        outer, frozen = windows(problem.of_channel(channel), channels, fermi_level)
        outer, frozen = _shifted(outer, -origin), frozen and _shifted(frozen, -origin)
        try:
            selected.append(select_states(states.energies - origin, stencil.points(), functions, outer, frozen))
        except InputError as error:
            spin = f"for spin {'↑↓'[channel]}, " * (len(channels) == 2)
            hint = " The windows are dis_win_* and dis_froz_* of the .win." * bool(is_in_file)
            raise problem.deck.error("source.seedname" if is_in_file else "wannier", f"{spin}{error}{hint}") from None
    return selected


def _outer_window(problem: Problem, fermi_level: float) -> Window:
    given = problem.wannier and problem.wannier.outer_window
    return _shifted(given, fermi_level) if given else problem.wannier_defaults.outer_window or EVERYTHING


def _is_automatic(problem: Problem) -> bool:
    """Whether the run chooses the frozen states."""
    wish = (problem.wannier and problem.wannier.frozen_window) or problem.wannier_defaults.frozen_window
    return wish == "auto" and problem.header.states > problem.header.functions


def _isolated_groups(channels: list[MeshStates], outer: Window) -> list[Mask]:
    """For each channel the isolated bands (band,) that the trial orbitals mean. Empty unless all channels have such."""
    found = [matching_bands(states.energies, states.projections, outer) for states in channels]
    groups = [bands for bands in found if bands is not None]
    return groups if len(groups) == len(channels) else []


def _shifted(window: Window, by: float) -> Window:
    return window[0] + by, window[1] + by
