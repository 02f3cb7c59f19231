"""The stage `survey`: the states at a few k-points, from which the run chooses what the deck leaves to it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.crystal.path import ZONE_CENTRE, standard_segments
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.planewave.basis import Basis
from mlsmwf_hpc.planewave.confined_atom import ConfinedAtoms, Shell
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.eigenstates import solve_states
from mlsmwf_hpc.planewave.orbital_search import POOR_WEIGHT, OrbitalSearch, ShellSet
from mlsmwf_hpc.planewave.sample import Sample
from mlsmwf_hpc.planewave.semicore import semicore_count, shells_within
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.protocols import Row, Work
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.band_errors import REACH, band_gap

RESIDUAL = 1e-3  # Ha
GENERAL_POINTS = 3
# The trial orbitals are to span the states up to this far above the Fermi level, or above the gap: at first, and
# in a repair.
SPANNED = (3 * EV, 6 * EV)
# Orbitals in voids must raise the least weight by this much.
WORTH_VOIDS = 0.01
# The states are found at least this far above it.
LEAST_REACH = 5 * EV
# States are found this far above those that the deck wants exactly.
ABOVE_WANTED = 3 * EV
# The empty states per atom and spin that are found at first: with one pole, and where all of them count.
EMPTY_STATES, EMPTY_BASIS_STATES = 6, 22
# The basis of the higher moments holds at least this share of every combination of the trial orbitals.
COMPLETE = 0.6


@dataclass(frozen=True)
class SurveyWishes:
    """What the deck has settled, and so binds the survey."""

    semicore_states: int | None
    """None leaves the number to the survey."""
    reach: float
    """The energy in Ha from the Fermi level up to which the deck wants exact states."""
    has_poles: bool


@dataclass(frozen=True)
class OrbitalSet:
    """Trial orbitals as whole shells, with how well they and the surveyed states hold each other."""

    shells: list[Shell]
    least_weight: float
    """The least weight on them of any state that they are to span."""
    holding_states: int
    """How many eigenstates above the semicore they are complete in. It is zero with one pole."""


@dataclass(frozen=True)
class Survey:
    """What the stage `survey` stores."""

    points: Real
    """The fractional k-points (k, 3)."""
    energies: Real
    """The eigenvalues (k, channel, state) in Ha from the Fermi level, with the semicore. Those not found are inf."""
    semicore_states: int
    semicore_shells: list[Shell]
    orbital_sets: list[OrbitalSet]
    """The first choice, then richer ones."""
    vacuum_shifts: Real
    """How far in Ha the filled states move from Γ to the edge of the zone, along each axis that has a vacuum."""

    @property
    def semicore_range(self) -> Window | None:
        """The lowest and the highest energy of the semicore states in Ha from the Fermi level, if there are any."""
        energies = self.energies[..., : self.semicore_states]
        return (float(energies.min()), float(energies.max())) if energies.size else None

    @property
    def gap(self) -> tuple[float, float]:
        """The edges of the gap in Ha from the Fermi level, as far as these points show one."""
        return band_gap(self.energies.reshape(len(self.points), -1))


def survey_points(crystal: Crystal) -> Real:
    """Fractional k-points (k, 3): the special ones, Γ first, where bands have their extremes, and a few others."""
    is_dispersive = ~crystal.vacuum_axes()
    if not is_dispersive.any():
        return np.zeros((1, 3))
    corners = dict([ZONE_CENTRE, *(corner for ends in standard_segments(crystal, is_dispersive) for corner in ends)])
    return np.vstack([np.round(list(corners.values()), 9), points_off_mesh(GENERAL_POINTS) * is_dispersive])


def compute_survey(
    system: PlaneWaveSystem, potentials: EffectivePotentials, fermi_level: float, wishes: SurveyWishes, work: Work
) -> Survey:
    """Survey a one-pole system without semicore states, whose Fermi level is in Ha. All ranks call it."""
    in_plane, channels = survey_points(system.crystal), system.spin.channels
    points = np.vstack([in_plane, np.eye(3)[system.crystal.vacuum_axes()] / 2])
    work.log.item("survey", f"{len(points)} k-points")

    def solve(number: int) -> Row:
        basis, channel = Basis(system.grid, points[number // channels]), number % channels
        count, limit = first_count(system, wishes.has_poles), system.most_states
        while True:
            states = solve_states(system, basis, channel, potentials.first[channel], RESIDUAL, count=min(count, limit))
            energies = states.energies - fermi_level
            lowest_empty = energies[energies > 0].min(initial=np.inf)
            if count >= limit or energies[-1] > max(lowest_empty + LEAST_REACH, wishes.reach + ABOVE_WANTED):
                return {"wavevectors": basis.wavevectors, "energies": energies, "functions": states.functions}
            count += count // 2

    rows = work.rows(len(points) * channels, solve)
    samples = {number: Sample(**row) for number, row in rows.items()}
    energies = _all_energies(samples, len(points) * channels, work).reshape(len(points), channels, -1)
    energies, across = energies[: len(in_plane)], energies[len(in_plane) :]
    lower, upper = band_gap(energies.reshape(len(in_plane), -1))
    own = [sample for number, sample in samples.items() if number < len(in_plane) * channels]
    judges = ConfinedAtoms(system), own, work.ranks
    if (semicore := wishes.semicore_states) is None:
        semicore = semicore_count(*judges, energies[..., np.isfinite(energies).all(axis=(0, 1))], lower)
    left_out = shells_within(*judges, semicore)
    tops = [max(upper, wishes.reach - SPANNED[0]) + spanned for spanned in SPANNED]
    sets = _orbital_sets(partial(OrbitalSearch, *judges, left_out, semicore), tops, wishes.has_poles)
    is_held = energies[0] < (lower + upper) / 2 + REACH * (lower == upper)
    shifts = np.abs(across[:, is_held] - energies[0, is_held]).max(axis=1, initial=0)
    return Survey(in_plane, energies, semicore, left_out, sets, shifts)


def _orbital_sets(
    search_for: Callable[[float, bool], OrbitalSearch], tops: list[float], has_poles: bool
) -> list[OrbitalSet]:
    """Ever larger sets: those that span the states up to each of the energies in Ha, and the last with a shell more."""

    def described(search: OrbitalSearch, selection: ShellSet) -> OrbitalSet:
        holding = search.states_holding(selection, COMPLETE) if has_poles else 0
        return OrbitalSet(search.shells(selection), search.least_weight(selection), holding)

    sets: list[OrbitalSet] = []
    for top in tops:
        search = search_for(top, False)
        selection = search.spanning()
        kinds = [(shell.element, shell.angular_momentum) for shell in search.shells(selection)]
        weight = search.least_weight(selection)
        if weight < POOR_WEIGHT or len(set(kinds)) < len(kinds):
            # Some states may belong to no atom, as in an electride or above a layer.
            with_voids = search_for(top, True)
            if with_voids.least_weight(other := with_voids.spanning()) > weight + WORTH_VOIDS:
                search, selection = with_voids, other
        sets.append(described(search, selection))
    if richer := search.richer(selection):
        sets.append(described(search, richer))
    # A set that has only shells of the one before is of no use.
    names = [{(shell.element, shell.angular_momentum, shell.level) for shell in found.shells} for found in sets]
    return [found for n, found in enumerate(sets) if not any(names[n] <= earlier for earlier in names[:n])]


def first_count(system: PlaneWaveSystem, has_poles: bool) -> int:
    """How many states of a channel are solved at first. It leaves room for the majority spin of a magnet."""
    spin, empty = system.spin, EMPTY_BASIS_STATES if has_poles else EMPTY_STATES
    filled = ceil(system.electrons / 2)
    return spin.components * (filled + empty * len(system.crystal.elements) + 2)


def _all_energies(samples: dict[int, Sample], count: int, work: Work) -> Real:
    """The energies (sample, state) of all ranks' samples, filled up with inf."""
    states = round(work.ranks.largest(max((len(sample.energies) for sample in samples.values()), default=0)))
    energies = np.zeros((count, states))
    for number, sample in samples.items():
        energies[number] = np.pad(sample.energies, (0, states - len(sample.energies)), constant_values=np.inf)
    return work.ranks.add_up(energies)
