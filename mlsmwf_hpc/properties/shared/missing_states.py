"""Warnings where a property needs states that the model lacks."""

from dataclasses import dataclass, field

import numpy as np

from mlsmwf_hpc.arrays import Real, Window, within
from mlsmwf_hpc.integration.band_edges import band_bottom
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.degeneracy import EXACT
from mlsmwf_hpc.properties.shared.energy_axis import USUAL_WINDOW, sampled_energies
from mlsmwf_hpc.properties.shared.keys import AtFermiLevel, AtTemperature
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.wannier.band_errors import REACH
from mlsmwf_hpc.wannier.coverage import complete_range

# Occupations differ from 0 and 1 within this many k_B·T of the Fermi level.
THERMAL_TAIL = 5
# A level that is counted in a model without empty bands may lie this far inside the top band.
BAND_EDGE = 10 * MEV
# In a narrow spectrum, as of a moiré lattice, it is at most this share of the width.
EDGE_SHARE = 0.01
# Where files end with the valence bands, a plot may show this much of the gap above them.
UNKNOWN_GAP = 0.5 * EV
REMEDY = (
    "Give a wannier.frozen_window that holds these energies, with the bands and trial orbitals for it. "
    "Those that are auto follow by themselves."
)


@dataclass(frozen=True)
class StatesNeeded:
    """Which of the crystal's states a property is made of, besides those at its Fermi level."""

    occupied: bool = False
    empty: bool = False
    transitions: bool = False
    """Whether it takes all that it has from transitions between the model's own bands."""
    shifts: Real = field(default_factory=lambda: np.zeros(0))
    """The shifts in Ha of the Fermi level at which it is also computed."""
    highest_transition: float | None = None
    """In Ha, if it needs transitions up to a given energy and no higher ones."""


@dataclass(frozen=True)
class Surroundings:
    """What the model has around a Fermi level. Energies are on the source's scale."""

    highest_occupied: float | None
    lowest_empty: float | None
    lacking: Real
    """(range, 2), in which the source has other states."""
    last_known: float
    """Above this energy the crystal has states that are not in the source's files, after a gap of unknown size."""

    @classmethod
    def of(cls, model: CrystalModel, level: float | None) -> "Surroundings":
        """What sampling a model's bands finds around a Fermi level in Ha."""
        # A model that lacks nothing needs only a state on either side, which its corners usually show.
        energies = sampled_energies(model, 0)
        is_whole = model.quality is None and not model.has_cut_bands
        if not (is_whole and energies.min() + BAND_EDGE < (level or 0.0) < energies.max() - BAND_EDGE):
            energies = sampled_energies(model)
        known = model.quality.lacking if model.quality else None
        lacking = np.zeros((0, 2)) if known is None else known
        edge = min(BAND_EDGE, EDGE_SHARE * float(np.ptp(energies))) - EXACT
        is_full = level is not None and energies.max() < level + edge
        is_empty = level is not None and energies.min() > level - edge
        if level is not None and is_empty and model.is_from_hoppings:
            # The few electrons of a lightly doped band lie between the sampled points.
            energies = np.append(energies, band_bottom(model.channels, model.dispersive_axes))
            is_empty = energies.min() > level + EXACT
        occupied, empty = energies[energies <= (level or 0.0)], energies[energies > (level or 0.0)]
        top = max(energies.max(), level) if level is not None else energies.max()
        is_cut = (model.has_cut_bands or is_full) and not (lacking > top).any()
        return cls(
            highest_occupied=None if is_empty or not len(occupied) else occupied.max(),
            lowest_empty=None if is_full or not len(empty) else empty.min(),
            lacking=lacking,
            last_known=top if is_cut else np.inf,
        )

    def first_lacking(self, needed: Window, level: float, unknown_gap: float) -> float | None:
        """The energy in the needed window, nearest to the level, from which on states are lacking."""
        level = float(np.clip(level, *needed))
        lower, upper = complete_range(np.vstack([self.lacking, [self.last_known + unknown_gap, np.inf]]), level)
        met = [bound for bound in (lower, upper) if needed[0] <= bound <= needed[1]]
        return min(met, key=lambda bound: abs(bound - level), default=None)


def warn_of_missing_states(
    settings: AtFermiLevel, model: CrystalModel, level: float, needed: StatesNeeded, log: Messages
) -> None:
    """Warn if a property, at its Fermi level in Ha, needs states that the model lacks."""
    around, shifts = Surroundings.of(model, level), np.append(0, needed.shifts)
    fault = (
        _lacks_one_side(needed, around)
        or _lacks_level(settings, model, around, level, shifts)
        or _leaves_frozen_window(model, level + shifts)
        or (needed.transitions and _lacks_transitions(needed.highest_transition, around, level))
    )
    if fault:
        log.warning(f"properties.{settings.name} {fault} {REMEDY}")


def warn_of_missing_energies(
    name: str, model: CrystalModel, given: Window | None, log: Messages, remedy: str = "Narrow its window"
) -> None:
    """Warn if the model lacks states in the window that the property `name` shows.

    A window that the deck leaves open gets a warning only if the model fails near the Fermi level.
    """
    if given is None and model.fermi_level is None:
        return
    around, origin = Surroundings.of(model, model.fermi_level), model.origin
    lower, upper = given or USUAL_WINDOW
    if (first := around.first_lacking((origin + lower, origin + upper), origin, UNKNOWN_GAP)) is None:
        return
    text = (
        f"properties.{name} spans {lower / EV:g} to {upper / EV:g} eV, but the model lacks some of the crystal's "
        f"states from {(first - origin) / EV:+z.2f} eV on."
    )
    if given or around.highest_occupied is None or around.lowest_empty is None or abs(first - origin) < REACH:
        log.warning(f"{text} {remedy}, or give the model more bands.")
    else:
        log.line(f"NOTE: {text}")


def _lacks_one_side(needed: StatesNeeded, around: Surroundings) -> str | None:
    if needed.occupied and around.highest_occupied is None:
        return "is not the crystal's, as it needs occupied states and the model has no occupied bands."
    if (needed.transitions or needed.empty) and around.lowest_empty is None:
        return "is not the crystal's, as it needs empty states and the model has no empty bands."
    return None


def _lacks_level(
    settings: AtFermiLevel, model: CrystalModel, around: Surroundings, level: float, shifts: Real
) -> str | None:
    tail = THERMAL_TAIL * settings.temperature if isinstance(settings, AtTemperature) else 0.0
    levels = level + shifts
    # A count in a model that lacks the bands at the source's level ends far from it.
    if settings.fermi_energy is None and model.fermi_level is not None:
        levels = np.append(levels, model.fermi_level)
    first = around.first_lacking((levels.min() - tail, levels.max() + tail), level, tail + BAND_EDGE)
    if first is None:
        return None
    return (
        f"needs the states at its Fermi level{' and at its fermi_shifts' * bool(shifts.any())}, but the model lacks "
        f"some of the crystal's from {(first - level) / EV:+z.2f} eV on."
    )


def _leaves_frozen_window(model: CrystalModel, levels: Real) -> str | None:
    """A level in the gap needs no frozen states, and isolated bands are exact whatever the window."""
    quality = model.quality
    if quality is None or quality.frozen_window is None or quality.isolated_bands is not None:
        return None
    is_in_gap = within(levels - model.origin, quality.gap) & any(quality.gap)
    if (within(levels, quality.frozen_window) | is_in_gap).all():
        return None
    return "has a Fermi level outside the frozen window, where the model's bands are not the crystal's."


def _lacks_transitions(highest: float | None, around: Surroundings, level: float) -> str | None:
    occupied, empty = around.highest_occupied, around.lowest_empty
    if occupied is None or empty is None:
        return None
    lower, upper = complete_range(around.lacking, level)
    onset = min(min(upper, around.last_known + UNKNOWN_GAP) - occupied, empty - lower)
    if highest is not None:
        if highest <= onset:
            return None
        return f"goes up to {highest / EV:g} eV, but the model lacks transitions from {onset / EV:.2f} eV on."
    if onset > empty - occupied + REACH:
        return None
    return f"sums over transitions, and the model lacks some as low as {onset / EV:.2f} eV."
