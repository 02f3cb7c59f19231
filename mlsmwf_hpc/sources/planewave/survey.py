"""The stage `survey`: the states at a few k-points, from which the run chooses what the deck leaves to it."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.crystal.path import standard_segments
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.planewave.basis import Basis
from mlsmwf_hpc.planewave.confined_atom import ConfinedAtoms, Shell
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.eigenstates import solve_states
from mlsmwf_hpc.planewave.orbital_search import POOR_WEIGHT, OrbitalSearch
from mlsmwf_hpc.planewave.sample import Sample
from mlsmwf_hpc.planewave.semicore import semicore_count, shells_within
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.protocols import Row, Work
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.band_errors import band_gap

RESIDUAL = 1e-3  # Ha
GENERAL_POINTS = 3
# The trial orbitals are to span the states up to this far above the Fermi level, or above the gap.
SPANNED = 3 * EV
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

    @property
    def gap(self) -> tuple[float, float]:
        """The edges of the gap in Ha from the Fermi level, as far as these points show one."""
        return band_gap(self.energies.reshape(len(self.points), -1))


def survey_points(crystal: Crystal) -> Real:
    """Fractional k-points (k, 3): the zone's special points, where bands have their extremes, and a few others."""
    is_dispersive = ~crystal.vacuum_axes()
    if not is_dispersive.any():
        return np.zeros((1, 3))
    corners = {label: point for ends in standard_segments(crystal, is_dispersive) for label, point in ends}
    return np.vstack([np.round(list(corners.values()), 9), points_off_mesh(GENERAL_POINTS) * is_dispersive])


def compute_survey(
    system: PlaneWaveSystem, potentials: EffectivePotentials, fermi_level: float, wishes: SurveyWishes, work: Work
) -> Survey:
    """Survey a one-pole system without semicore states, whose Fermi level is in Ha. All ranks call it."""
    points, channels = survey_points(system.crystal), system.spin.channels
    work.log.item("survey", f"{len(points)} k-points")

    def solve(number: int) -> Row:
        basis, channel = Basis(system.grid, points[number // channels]), number % channels
        count, limit = _first_count(system, wishes), system.most_states
        while True:
            states = solve_states(system, basis, channel, potentials.first[channel], RESIDUAL, count=min(count, limit))
            energies = states.energies - fermi_level
            lowest_empty = energies[energies > 0].min(initial=np.inf)
            if count >= limit or energies[-1] > max(lowest_empty + LEAST_REACH, wishes.reach + ABOVE_WANTED):
                return {"wavevectors": basis.wavevectors, "energies": energies, "functions": states.functions}
            count += count // 2

    samples = {number: Sample(**row) for number, row in work.rows(len(points) * channels, solve).items()}
    energies = _all_energies(samples, len(points) * channels, work).reshape(len(points), channels, -1)
    lower, upper = band_gap(energies.reshape(len(points), -1))
    judges = ConfinedAtoms(system), list(samples.values()), work.ranks
    if (semicore := wishes.semicore_states) is None:
        semicore = semicore_count(*judges, energies[..., np.isfinite(energies).all(axis=(0, 1))], lower)
    left_out = shells_within(*judges, semicore)

    def orbital_sets(fills_voids: bool) -> list[OrbitalSet]:
        search = OrbitalSearch(*judges, left_out, semicore, max(upper + SPANNED, wishes.reach), fills_voids)
        return [
            OrbitalSet(
                search.shells(selection),
                search.least_weight(selection),
                search.states_holding(selection, COMPLETE) if wishes.has_poles else 0,
            )
            for selection in search.selections()
        ]

    sets = orbital_sets(fills_voids=False)
    kinds = [(shell.element, shell.angular_momentum) for shell in sets[0].shells]
    if sets[0].least_weight < POOR_WEIGHT or len(set(kinds)) < len(kinds):
        # Some states may belong to no atom, as in an electride or above a layer.
        sets = max(sets, orbital_sets(fills_voids=True), key=lambda found: round(found[0].least_weight, 2))
    return Survey(points, energies, semicore, left_out, sets)


def _first_count(system: PlaneWaveSystem, wishes: SurveyWishes) -> int:
    spin, empty = system.spin, EMPTY_BASIS_STATES if wishes.has_poles else EMPTY_STATES
    filled = ceil(system.electrons / 2)
    return spin.components * (filled + empty * len(system.crystal.elements) + 2)


def _all_energies(samples: dict[int, Sample], count: int, work: Work) -> Real:
    """The energies (sample, state) of all ranks' samples, filled up with inf."""
    states = round(work.ranks.largest(max((len(sample.energies) for sample in samples.values()), default=0)))
    energies = np.zeros((count, states))
    for number, sample in samples.items():
        energies[number] = np.pad(sample.energies, (0, states - len(sample.energies)), constant_values=np.inf)
    return work.ranks.add_up(energies)
