"""The outer and the frozen window of a problem, and the states that they select."""

from mlsmwf_hpc.arrays import EVERYTHING, Window
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.auto_window import automatic_frozen_window, isolated_selections
from mlsmwf_hpc.wannier.smooth_subspace import EnergyFilter, energy_filter
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import CLEARANCE, Selection, Windows, select_states, shifted


def chosen_windows(problem: Problem, channels: list[MeshStates], fermi_level: float) -> Windows:
    """The outer and the frozen window in Ha on the source's scale: the deck's, the source's, or an automatic one."""
    settings, outer = problem.wannier, _outer_window(problem, fermi_level)
    assert settings is not None
    wish = settings.frozen_window or problem.wannier_defaults.frozen_window
    if not isinstance(wish, str):
        return outer, shifted(wish, fermi_level if settings.frozen_window else 0.0)
    if chosen := filter_of(problem, channels, fermi_level):
        return outer, chosen.frozen
    frozen = automatic_frozen_window(channels, outer, fermi_level) if _is_automatic(problem) else None
    if frozen and (exact := problem.header.exact_states):
        highest = min(float(states.energies[:, exact - 1].min()) for states in channels) - CLEARANCE
        frozen = frozen[0], min(frozen[1], highest)
    return outer, frozen


def filter_of(problem: Problem, channels: list[MeshStates], fermi_level: float) -> EnergyFilter | None:
    """The filter that makes the problem's subspace, or None if that is to have the least Ω_I."""
    if not _is_filtered(problem):
        return None
    assert problem.wannier is not None
    given, exact = problem.wannier.given_frozen_window, problem.header.exact_states
    return energy_filter(channels, exact or problem.header.states, fermi_level, given and shifted(given, fermi_level))


def selections(problem: Problem, stencil: Stencil, channels: list[MeshStates], fermi_level: float) -> list[Selection]:
    """The frozen and the free states of each spin channel. Windows that hold too few or too many are refused."""
    settings = problem.wannier
    assert settings is not None
    seeks_groups = _is_automatic(problem) and not _is_filtered(problem)
    if seeks_groups and (isolated := isolated_selections(channels, _outer_window(problem, fermi_level))):
        return isolated
    # Messages give energies as the user gave the windows.
    is_in_file = (
        not (settings.outer_window or settings.frozen_window) and problem.of_channel(0).wannier_defaults.outer_window
    )
    origin = 0.0 if is_in_file else fermi_level
    selected, functions = [], problem.header.functions
    for channel, states in enumerate(channels):
        outer, frozen = chosen_windows(problem.of_channel(channel), channels, fermi_level)
        outer, frozen = shifted(outer, -origin), frozen and shifted(frozen, -origin)
        try:
            selected.append(select_states(states.energies - origin, stencil.points(), functions, outer, frozen))
        except InputError as error:
            spin = f"for spin {'↑↓'[channel]}, " * (len(channels) == 2)
            hint = " The windows are dis_win_* and dis_froz_* of the .win." * bool(is_in_file)
            raise problem.deck.error(
                problem.wannier_defaults.window_key if is_in_file else "wannier", f"{spin}{error}{hint}"
            ) from None
    return selected


def _outer_window(problem: Problem, fermi_level: float) -> Window:
    given = problem.wannier and problem.wannier.outer_window
    return shifted(given, fermi_level) if given else problem.wannier_defaults.outer_window or EVERYTHING


def _is_filtered(problem: Problem) -> bool:
    settings = problem.wannier
    assert settings is not None
    return problem.wannier_defaults.is_filtered and settings.frozen_window != "none" and not settings.outer_window


def _is_automatic(problem: Problem) -> bool:
    """Whether the run chooses the frozen states."""
    wish = (problem.wannier and problem.wannier.frozen_window) or problem.wannier_defaults.frozen_window
    return wish == "auto" and problem.header.states > problem.header.functions
