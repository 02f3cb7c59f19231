"""The steps of a run whose deck leaves choices open: the survey, and what follows each attempt at a model."""

from dataclasses import replace
from pathlib import Path

from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.capabilities import MakesChoices
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import MEV
from mlsmwf_hpc.workflow.declared import CHOICE_RESULTS
from mlsmwf_hpc.workflow.ground_states import GroundStates
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import request_faults
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.repairs import Repairs
from mlsmwf_hpc.workflow.resources import Resources, first_shortage, remaining_needs, require_resources
from mlsmwf_hpc.workflow.summary import describe_needs


class Chooser:
    """Makes and revises the open choices of a run's problem, and reports them. All ranks call each method together.

    A problem without such choices passes through unchanged.
    """

    def __init__(self, runner: Runner, recorder: Recorder) -> None:
        self._runner, self._recorder = runner, recorder
        self._report = Report("choices", CHOICE_RESULTS, runner.log)
        self._first_stages: Plan = {}
        self._given_gauge: tuple[tuple[Path, ...], tuple[str, ...]] = (), ()
        self.repairs = Repairs(runner.log, self._shortage)

    def settled(self, problem: Problem, ground_states: GroundStates) -> Problem:
        """The problem with its first choices. It is refused if they do not suit the deck or the machine."""
        if not isinstance(problem, MakesChoices):
            return problem
        runner, recorder, surveyed = self._runner, self._recorder, problem.surveyed
        self._first_stages = plan_stages(problem)
        ground_state = ground_states.of(surveyed, is_preliminary=surveyed is not problem)
        with recorder.section("survey", "Choices"):
            chosen = problem.settled(runner, self._first_stages["survey"], ground_state)
            runner.world.only_root(lambda: refuse(chosen.deck, request_faults(chosen)))
            self._take_up(chosen)
            needs = self._needs(chosen)
            describe_needs(runner.log, runner.world.size, needs)
            for warning in require_resources(runner, chosen.deck, needs, runner.world.size, recorder.folder):
                runner.log.warning(warning)
        # A given gauge belongs to the model in which the repairs end, so they are gone through without it.
        self._given_gauge = chosen.gauge_files, chosen.gauge_digests
        return replace(chosen, gauge_files=(), gauge_digests=())

    def after(self, problem: Problem, model: CrystalModel) -> Problem | None:
        """The problem whose model is built next, or None if this model is kept."""
        if not isinstance(problem, MakesChoices) or problem.gauge_files:
            return None
        following = self.repairs.after(problem, model)
        attempts = self.repairs.attempts
        headers = [attempt.problem.header for attempt in attempts]
        self._report.add(
            repairs=[attempt.change for attempt in attempts],
            functions=[header.functions for header in headers],
            bands=[header.states for header in headers],
            meshes=[header.stencil.mesh.shape for header in headers if header.stencil],
            errors_meV=[attempt.error / MEV for attempt in attempts],
        )
        self._recorder.add(self._report)
        files, digests = self._given_gauge
        if following is None and files:
            following = replace(problem, gauge_files=files, gauge_digests=digests)
        if following:
            self._take_up(following)
        return following

    def _take_up(self, problem: MakesChoices) -> None:
        problem.report_choices(self._report)
        self._recorder.add(self._report)
        self._recorder.announce(self._first_stages | plan_stages(problem))

    def _needs(self, problem: Problem) -> Resources:
        return remaining_needs(self._runner, problem, plan_stages(problem), self._runner.world.size)

    def _shortage(self, problem: Problem) -> str | None:
        return first_shortage(self._runner, problem.deck, self._needs(problem), self._recorder.folder)
