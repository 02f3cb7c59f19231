"""A plane-wave problem whose deck leaves its semicore states, bands, trial orbitals or mesh to the run."""

from dataclasses import dataclass, replace
from typing import Any, Self

from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.deck.sections import defaults_of
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.system import MomentFunctional
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.work import StageWork
from mlsmwf_hpc.sources.planewave.choice_report import report_choices, vacuum_warnings
from mlsmwf_hpc.sources.planewave.choices import (
    USUAL_ACCURACY,
    ModelChoices,
    OpenKeys,
    check_points,
    first_choices,
    guessed_shells,
    mesh_of,
    repaired_choices,
    survey_wishes,
    with_counts,
)
from mlsmwf_hpc.sources.planewave.moment_keys import PlaneWaveMoments
from mlsmwf_hpc.sources.planewave.problem import PlaneWaveProblem
from mlsmwf_hpc.sources.planewave.sizes import count_faults, header_of
from mlsmwf_hpc.sources.planewave.survey import Survey, compute_survey
from mlsmwf_hpc.sources.planewave.trial_orbitals import TrialSite, orbital_count, shell_sites
from mlsmwf_hpc.sources.shared.capabilities import MakesChoices
from mlsmwf_hpc.sources.shared.problem import GroundState, WannierDefaults
from mlsmwf_hpc.sources.shared.reading import stencil_for
from mlsmwf_hpc.wannier.diagnosis import Remedy
from mlsmwf_hpc.wannier.real_space import ModelForm


@dataclass(frozen=True)
class ChoosingProblem(PlaneWaveProblem, MakesChoices):
    """A plane-wave problem with the choices of one attempt at its model. Without a survey they are guesses."""

    choices: ModelChoices
    survey: Survey | None = None

    @classmethod
    def guessing(cls, problem: PlaneWaveProblem, choices: ModelChoices) -> Self:
        """The provisional problem, from one that has neither a mesh nor automatic trial orbitals yet."""
        return cls(**vars(problem), choices=choices).with_choices(choices)

    @property
    def is_provisional(self) -> bool:
        return self.survey is None

    @property
    def knows_orbitals(self) -> bool:
        return not (self.is_provisional and OpenKeys.of(self.deck).projections)

    @property
    def identity(self) -> tuple[Any, ...]:
        completing = self.trial_identity if self.header.exact_states else None
        return self.choices.semicore_states, self.choices.eigenstates, completing

    @property
    def check_identity(self) -> tuple[Any, ...]:
        return ((self.header.check_points.round(9) + 0.0).tolist(),)

    @property
    def accuracy(self) -> float:
        return (self.wannier and self.wannier.accuracy) or USUAL_ACCURACY

    @property
    def wannier_defaults(self) -> WannierDefaults:
        is_filtered = bool(self.header.exact_states) and OpenKeys.of(self.deck).projections
        return WannierDefaults(is_filtered=is_filtered, form=ModelForm(cuts=self.system.crystal.vacuum_middles()))

    @property
    def moment_keys(self) -> PlaneWaveMoments:
        if self.header.poles == 1:
            return super().moment_keys
        counts = self.choices.eigenstates, self.choices.semicore_states
        return replace(super().moment_keys, basis_states=counts[0], semicore_states=counts[1])

    @property
    def surveyed(self) -> Self:
        """Beyond one pole, the basis enters the self-consistency. So it is chosen in Kohn-Sham theory."""
        if self.header.poles == 1:
            return self
        given = self.deck.settings.group(PlaneWaveMoments)
        plain = replace(
            defaults_of(PlaneWaveMoments), basis_states=given.basis_states, semicore_states=given.semicore_states
        )
        moments = replace(self.deck.settings.moments, poles=1).with_group(plain)
        functional = MomentFunctional(self.system.functional.basis_states, self.system.functional.semicore_states)
        return replace(
            self,
            deck=replace(self.deck, settings=replace(self.deck.settings, moments=moments)),
            header=replace(self.header, poles=1),
            system=replace(self.system, functional=functional),
            converged_system=replace(self.converged_system, functional=functional),
            potential_identity=None,
        )

    def survey_stage(self, scf: Stage[Any]) -> Stage[Survey]:
        return Stage("survey", Survey, (scf, survey_wishes(self.deck)))

    def settled(self, runner: Runner, stage: Stage[Survey], ground_state: GroundState) -> Self:
        def compute() -> Survey:
            assert ground_state.fermi_level is not None
            potentials = EffectivePotentials(self.surveyed.converged_system, ground_state.state.density)
            system, work = replace(self.system, functional=MomentFunctional(1)), StageWork(runner, stage)
            return compute_survey(system, potentials, ground_state.fermi_level, survey_wishes(self.deck), work)

        survey = runner.everywhere(stage, compute)
        problem = replace(self, survey=survey)
        orbitals = orbital_count(self.system.spin, problem._sites(0))
        problem = problem.with_choices(first_choices(self.deck, self.system, survey, orbitals))
        runner.world.only_root(lambda: refuse(self.deck, problem._count_faults()))
        for warning in vacuum_warnings(problem.header, survey, problem.accuracy):
            runner.log.warning(warning)
        return problem

    def repaired(self, remedy: Remedy, excess: float) -> Self | str:
        assert self.survey is not None
        choices = repaired_choices(self.deck, self.system, self.survey, self.choices, remedy, excess)
        if isinstance(choices, str):
            return choices
        problem = self.with_choices(choices)
        return next((f"With {remedy.value}, {fault}" for _, fault in problem._count_faults()), problem)

    def checked_anew(self, attempt: int) -> Self:
        return self.with_choices(replace(self.choices, attempt=attempt))

    def with_choices(self, choices: ModelChoices) -> Self:
        """The problem with these choices in place of its earlier ones."""
        deck, system, sites = self.deck, with_counts(self.system, choices), self._sites(choices.orbital_set)
        stencil, points = None, points_off_mesh(0)
        if self.wannier:
            mesh, count = mesh_of(deck, system, choices), self.wannier.check_points
            stencil, points = stencil_for(deck, system.crystal.lattice, mesh), points_off_mesh(count)
            if self.survey:
                points = check_points(system, self.survey, mesh, count, choices.attempt)
        has_poles = system.functional.poles > 1
        is_completed = OpenKeys.of(deck).basis_states and not has_poles
        header = header_of(system, self.settings.spin, sites, (stencil, points), is_completed)
        return replace(
            self,
            header=replace(header, left_out=self.survey.semicore_range if self.survey else None),
            system=system,
            # With one pole the density does not depend on the choices.
            converged_system=with_counts(self.converged_system, choices) if has_poles else self.converged_system,
            trial_sites=sites,
            choices=choices,
        )

    def report_choices(self, report: Report) -> None:
        assert self.survey is not None
        report_choices(self.deck, self.header, self.survey, self.choices, report)

    def _sites(self, orbital_set: int) -> list[TrialSite]:
        """The trial orbitals: those of the deck, a set of the survey, or a guess."""
        if not OpenKeys.of(self.deck).projections:
            return self.trial_sites
        shells = self.survey.orbital_sets[orbital_set].shells if self.survey else guessed_shells(self.system)
        return shell_sites(self.system.crystal, shells)

    def _count_faults(self) -> Faults:
        return count_faults(self.system, 0 if self.header.exact_states else len(self.header.trials.names))
