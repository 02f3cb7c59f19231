"""What a plane-wave run makes of the keys that say `auto`: its first choices, and better ones."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh, points_off_mesh
from mlsmwf_hpc.crystal.mesh_choice import mesh_for
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.values import AUTO
from mlsmwf_hpc.planewave.confined_atom import Shell
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.sources.planewave.keys import ProjectionKeys
from mlsmwf_hpc.sources.planewave.moment_keys import PlaneWaveMoments
from mlsmwf_hpc.sources.planewave.survey import Survey, SurveyWishes, first_count
from mlsmwf_hpc.units import MEV
from mlsmwf_hpc.wannier.band_errors import REACH
from mlsmwf_hpc.wannier.diagnosis import Remedy
from mlsmwf_hpc.wannier.smooth_subspace import FALL_ENDS

USUAL_ACCURACY = 15 * MEV
# The width of the supercell of the first mesh. The error falls about as its inverse to this power.
SUPERCELL_WIDTH, ERROR_POWER = 50.0, 3.0  # bohr
LEAST_REFINEMENT, MOST_REFINEMENT = 1.2, 1.5
MORE_BANDS = 1.5
# A basis of the higher moments has this many states more than trial orbitals, at least.
SPARE_STATES = 1.3
# With states near the Fermi level at fewer of the survey's points than this, even check points would miss them.
SPARSE = 0.6


@dataclass(frozen=True)
class OpenKeys:
    """Which keys of a deck say `auto`."""

    basis_states: bool
    semicore_states: bool
    projections: bool
    mesh: bool

    @classmethod
    def of(cls, deck: Deck) -> "OpenKeys":
        """The open keys of a plane-wave deck."""
        settings = deck.settings
        moments, mesh = settings.group(PlaneWaveMoments), settings.wannier and settings.wannier.mesh
        values = moments.basis_states, moments.semicore_states, settings.group(ProjectionKeys).projections, mesh
        return cls(*(value == AUTO for value in values))

    def __bool__(self) -> bool:
        return any(vars(self).values())


@dataclass(frozen=True)
class ModelChoices:
    """The sizes of one attempt at a model, whether the deck gives them or leaves them open."""

    semicore_states: int
    eigenstates: int
    """The number of eigenstates of M1 above the semicore, in each channel."""
    orbital_set: int
    """The place of the trial orbitals among the survey's sets. It counts only if the deck leaves them open."""
    supercell_width: float
    """In bohr. It counts only if the deck leaves the mesh open."""
    attempt: int = 0


def survey_wishes(deck: Deck) -> SurveyWishes:
    """What a deck's other keys demand of the survey."""
    settings, semicore = deck.settings, deck.settings.group(PlaneWaveMoments).semicore_states
    frozen = settings.wannier and settings.wannier.given_frozen_window
    return SurveyWishes(None if semicore == AUTO else semicore, frozen[1] if frozen else 0.0, _has_poles(deck))


def guessed_choices(deck: Deck, system: PlaneWaveSystem) -> ModelChoices:
    """Choices for the estimates of memory and disk, and for a one-pole self-consistency, before any survey."""
    moments = deck.settings.group(PlaneWaveMoments)
    semicore = 0 if moments.semicore_states == AUTO else moments.semicore_states
    generous = min(first_count(system, has_poles=False), system.most_states) - semicore
    if isinstance(given := moments.basis_states, int):
        # It counts from the top of the semicore, which may not be known yet.
        generous = max(given, generous) if moments.semicore_states == AUTO else given
    return ModelChoices(semicore, generous, 0, SUPERCELL_WIDTH)


def with_counts(system: PlaneWaveSystem, choices: ModelChoices) -> PlaneWaveSystem:
    """The system with the chosen numbers of semicore states and eigenstates."""
    functional = replace(system.functional, basis_states=choices.eigenstates, semicore_states=choices.semicore_states)
    return replace(system, functional=functional)


def guessed_shells(system: PlaneWaveSystem) -> list[Shell]:
    """The shells that an element usually ends up with: s, p and d, as far as its file has projectors for them."""
    return [
        Shell(element, ell, 0, 1.0)
        for element, pseudo in system.pseudos.items()
        for ell in range(min(max((beta.angular_momentum for beta in pseudo.projectors), default=0), 2) + 1)
    ]


def first_choices(deck: Deck, system: PlaneWaveSystem, survey: Survey, functions: int) -> ModelChoices:
    """The choices that the survey suggests, for so many trial orbitals in a channel."""
    count = deck.settings.group(PlaneWaveMoments).basis_states
    if not isinstance(count, int):
        count = _basis_states(system, survey, functions) if _has_poles(deck) else _exact_states(deck, system, survey)
    return ModelChoices(survey.semicore_states, count, 0, SUPERCELL_WIDTH)


def repaired_choices(
    deck: Deck, system: PlaneWaveSystem, survey: Survey, choices: ModelChoices, remedy: Remedy, excess: float
) -> ModelChoices | str:
    """The choices with a remedy for an error of `excess` times the accuracy, or a sentence on why it cannot be had."""
    if remedy is Remedy.MESH:
        return _with_finer_mesh(deck, system, choices, excess)
    if remedy is Remedy.BANDS:
        return _with_more_bands(deck, system, choices)
    return _with_more_orbitals(deck, survey, choices)


def mesh_of(deck: Deck, system: PlaneWaveSystem, choices: ModelChoices) -> Mesh:
    """The Wannier mesh: the deck's, or the one whose supercell has the chosen width."""
    assert deck.settings.wannier is not None and deck.settings.wannier.mesh is not None
    given = deck.settings.wannier.mesh
    first, second, third = mesh_for(system.crystal, choices.supercell_width) if given == AUTO else given
    return Mesh((first, second, third))


def check_points(system: PlaneWaveSystem, survey: Survey, mesh: Mesh, count: int, attempt: int) -> Real:
    """Fractional points (count, 3) off the mesh, none of which another attempt has. They lie in the plane of a layer.

    They cover the zone evenly. But where few k-points have states near the Fermi level, half of them lie within a
    step of the mesh from the highest filled and from the lowest empty state.
    """
    shape = np.array(mesh.shape)
    points = points_off_mesh(count * (attempt + 1))[-count:]
    energies = survey.energies.reshape(len(survey.points), -1)
    if any(survey.gap) or np.mean(np.abs(energies).min(axis=1) < REACH) < SPARSE:
        # Rounded, so that the first of two equivalent points wins on any machine.
        distances = [np.where(side * energies > 0, side * energies, np.inf).min(axis=1).round(5) for side in (-1, 1)]
        for near, distance in zip(np.array_split(points[: count // 2], 2), distances, strict=True):
            near[:] = (survey.points[distance.argmin()] + (2 * near - 1) / shape) % 1
    return points * ((shape > 1) | ~system.crystal.vacuum_axes())


def _with_finer_mesh(deck: Deck, system: PlaneWaveSystem, choices: ModelChoices, excess: float) -> ModelChoices | str:
    coarse = mesh_of(deck, system, choices)
    if not OpenKeys.of(deck).mesh:
        return f"wannier.mesh is fixed at {coarse}: raise it, or set it to auto."
    if system.crystal.vacuum_axes().all():
        return "The cell has a vacuum on all sides, and so only one k-point."
    # It aims at half the accuracy, so that one repair is usually enough.
    factor = float(np.clip((2 * excess) ** (1 / ERROR_POWER), LEAST_REFINEMENT, MOST_REFINEMENT))
    width = choices.supercell_width * round(factor, 1)
    while mesh_of(deck, system, finer := replace(choices, supercell_width=width)) == coarse:
        width *= LEAST_REFINEMENT
    return finer


def _with_more_bands(deck: Deck, system: PlaneWaveSystem, choices: ModelChoices) -> ModelChoices | str:
    count = _in_whole_pairs(system, ceil(MORE_BANDS * choices.eigenstates))
    if _has_poles(deck):
        return "Beyond one pole moments.basis_states is a physical parameter, so only you can raise it."
    if not OpenKeys.of(deck).basis_states:
        return f"moments.basis_states is fixed at {choices.eigenstates}: raise it, or set it to auto."
    if count + choices.semicore_states > system.most_states:
        return "More bands need a higher source.cutoff."
    return replace(choices, eigenstates=count)


def _with_more_orbitals(deck: Deck, survey: Survey, choices: ModelChoices) -> ModelChoices | str:
    richer = survey.orbital_sets[choices.orbital_set + 1 :]
    if not OpenKeys.of(deck).projections:
        return "wannier.projections is fixed: add orbitals, or set it to auto."
    if deck.settings.wannier and deck.settings.wannier.outer_window:
        return "wannier.outer_window might hold too few states for more trial orbitals."
    if not richer:
        return "The survey has found no further trial orbitals of use."
    if (needed := richer[0].holding_states) > choices.eigenstates:
        return f"More trial orbitals need moments.basis_states: {needed}."
    return replace(choices, orbital_set=choices.orbital_set + 1)


def _has_poles(deck: Deck) -> bool:
    return (deck.settings.moments.poles or 1) > 1


def _exact_states(deck: Deck, system: PlaneWaveSystem, survey: Survey) -> int:
    """Enough eigenstates for the filter's whole fall, as far as the survey went, and for the deck's frozen window."""
    wanted = max(survey.gap[1] + FALL_ENDS, survey_wishes(deck).reach + FALL_ENDS / 2)
    known = np.isfinite(survey.energies).sum(axis=2)
    needed = np.minimum(np.sum(survey.energies < wanted, axis=2) + 1, known)
    return _in_whole_pairs(system, int(needed.max()) - survey.semicore_states)


def _basis_states(system: PlaneWaveSystem, survey: Survey, functions: int) -> int:
    """Enough eigenstates for the survey's orbitals to be complete in them, and for so many functions."""
    return _in_whole_pairs(system, max(survey.orbital_sets[0].holding_states, ceil(SPARE_STATES * functions)))


def _in_whole_pairs(system: PlaneWaveSystem, count: int) -> int:
    return count + count % system.spin.components
