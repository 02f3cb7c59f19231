"""The stages of a run, in order."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.exports.shared.base import Export
from mlsmwf_hpc.exports.shared.registry import requested_exports
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.capabilities import MakesChoices, SelfConsistent
from mlsmwf_hpc.sources.shared.finished import leads_to_model
from mlsmwf_hpc.sources.shared.problem import GroundState, Problem
from mlsmwf_hpc.sources.shared.registry import scf_results
from mlsmwf_hpc.workflow.axis_scan import scan_axis
from mlsmwf_hpc.workflow.choices import CHOICE_RESULTS, Repairs
from mlsmwf_hpc.workflow.construction import Construction
from mlsmwf_hpc.workflow.declared import SOURCE_RESULTS
from mlsmwf_hpc.workflow.direct_states import direct_states
from mlsmwf_hpc.workflow.model_report import WANNIER_RESULTS, report_model
from mlsmwf_hpc.workflow.plan import plan_model, plan_stages
from mlsmwf_hpc.workflow.property_stages import late_faults, run_properties
from mlsmwf_hpc.workflow.reading import request_faults
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.resources import first_shortage, remaining_needs, require_resources
from mlsmwf_hpc.workflow.schema import requested
from mlsmwf_hpc.workflow.stages import Stages
from mlsmwf_hpc.workflow.summary import describe_needs


def timed_parts(problem: Problem) -> list[str]:
    """The names in `timings_s` of all parts of a run, whether the deck asks for them or not."""
    properties = [*built_in_properties(), *requested(problem.deck)]
    return ["scf", "wannier", "export", "fermi_level", *properties, "overlaps", "gauge", "direct", "model"]


@dataclass(frozen=True)
class Outcome:
    """Where the stages before the properties have led."""

    problem: Problem
    """With the choices that were made in the end."""
    ground_state: GroundState
    model: CrystalModel | None


def run_stages(problem: Problem, runner: Runner, recorder: Recorder) -> CrystalModel | None:
    """Run or reuse all stages of a problem, and give its model if it has one. All ranks call it.

    It may be called for any number of problems with one runner. Only the stages whose inputs differ are run again.
    """
    outcome = run_to_model(problem, runner, recorder)
    problem, ground_state, model = outcome.problem, outcome.ground_state, outcome.model
    if model is None:
        return None
    plan, properties = plan_stages(problem), requested(problem.deck)

    def turned_model(turned: Problem, stages: Plan) -> CrystalModel:
        is_same = stages.get("scf") == plan.get("scf")
        # Only the first direction's self-consistency goes into the results.
        state = ground_state if is_same else _converge(turned, runner, stages["scf"], Recorder())
        return Construction(turned, state, runner, recorder).model

    runner.world.only_root(lambda: refuse(problem.deck, late_faults(properties, model)))
    over_axes = partial(scan_axis, runner, problem, model, turned_model)
    of_source = partial(direct_states, runner, problem, ground_state)
    run_properties(properties, model, Stages(runner, plan), recorder, over_axes, of_source)
    return model


def run_to_model(problem: Problem, runner: Runner, recorder: Recorder) -> Outcome:
    """Run or reuse the stages before the properties, and the exports. All ranks call it."""
    report = Report("source", SOURCE_RESULTS, runner.log)
    report.add(spin_factor=problem.header.spin_factor, spin_channels=problem.header.channels)
    recorder.add(report)
    ground_states = _GroundStates(runner, recorder)
    if isinstance(problem, MakesChoices) and problem.is_provisional:
        return _with_own_choices(problem, runner, recorder, ground_states)
    ground_state = ground_states.of(problem)
    if not leads_to_model(problem):
        return Outcome(problem, ground_state, None)
    built = Construction(problem, ground_state, runner, recorder)
    with recorder.section("wannier", "Wannier functions"):
        _keep_model(problem, built.model, runner, recorder)
    _export(problem, built, runner, recorder)
    return Outcome(problem, ground_state, built.model)


class _GroundStates:
    """Converges a problem, unless it has the same self-consistency as the one before."""

    def __init__(self, runner: Runner, recorder: Recorder) -> None:
        self._runner, self._recorder = runner, recorder
        self._last: tuple[Stage[Any], GroundState] | None = None

    def of(self, problem: Problem, is_preliminary: bool = False) -> GroundState:
        """The ground state of a problem. A preliminary one stays out of the results. All ranks call it."""
        if (stage := plan_model(problem)[0].get("scf")) is None:
            return GroundState(problem.header.fermi_level)
        if self._last is None or self._last[0] != stage:
            with self._recorder.section("scf", "Self-consistency" + ", for the survey" * is_preliminary):
                self._last = (
                    stage,
                    _converge(problem, self._runner, stage, Recorder() if is_preliminary else self._recorder),
                )
        return self._last[1]


def _with_own_choices(
    problem: MakesChoices, runner: Runner, recorder: Recorder, ground_states: _GroundStates
) -> Outcome:
    """Survey a provisional problem, and build its model again until that is accurate enough or cannot be improved."""
    log, plan, surveyed = runner.log, plan_stages(problem), problem.surveyed
    ground_state = ground_states.of(surveyed, is_preliminary=surveyed is not problem)
    if surveyed is problem and not leads_to_model(problem):
        return Outcome(problem, ground_state, None)
    report, repairs = Report("choices", CHOICE_RESULTS, log), Repairs(log, partial(_shortage, runner, recorder))

    def take_up(chosen: MakesChoices) -> None:
        chosen.report_choices(report)
        recorder.add(report)
        recorder.announce(plan | plan_stages(chosen))

    with recorder.section("survey", "Choices"):
        problem = problem.settled(runner, plan["survey"], ground_state)
        take_up(problem)
        runner.world.only_root(lambda: refuse(problem.deck, request_faults(problem)))
        _require_room(problem, runner, recorder)
    if not leads_to_model(problem):
        return Outcome(problem, ground_states.of(problem), None)
    while True:
        ground_state = ground_states.of(problem)
        built, number = Construction(problem, ground_state, runner, recorder), len(repairs.attempts) + 1
        with recorder.section("wannier", "Wannier functions" + f", attempt {number}" * (number > 1)):
            following = repairs.after(problem, built.model)
            repairs.report(report)
            if following is None:
                recorder.add(report)
                _keep_model(problem, built.model, runner, recorder, repairs.cause)
                break
            take_up(problem := following)
    _export(problem, built, runner, recorder)
    return Outcome(problem, ground_state, built.model)


def _require_room(problem: Problem, runner: Runner, recorder: Recorder) -> None:
    needs = remaining_needs(runner, problem, plan_stages(problem), runner.world.size)
    describe_needs(runner.log, runner.world.size, needs)
    for warning in require_resources(runner, problem.deck, needs, runner.world.size, recorder.folder):
        runner.log.warning(warning)


def _shortage(runner: Runner, recorder: Recorder, problem: Problem) -> str | None:
    needs = remaining_needs(runner, problem, plan_stages(problem), runner.world.size)
    return first_shortage(runner, problem.deck, needs, recorder.folder)


def _converge(problem: Problem, runner: Runner, stage: Stage[Any], recorder: Recorder) -> GroundState:
    """Run or reuse a problem's self-consistency, and report it. All ranks call it."""
    assert isinstance(problem, SelfConsistent)
    report = Report("scf", scf_results(), runner.log)
    ground_state = problem.converge(runner, stage, report)
    runner.world.only_root(partial(recorder.add, report))
    return ground_state


def _keep_model(
    problem: Problem, model: CrystalModel, runner: Runner, recorder: Recorder, cause: str | None = None
) -> None:
    report, results = Report("wannier", WANNIER_RESULTS, runner.log), recorder.results
    report_model(problem, model, report, cause)
    recorder.add(report)
    if results and problem.has_energies:
        runner.world.only_root(lambda: results.save_model(model))


def _export(problem: Problem, built: Construction, runner: Runner, recorder: Recorder) -> None:
    if recorder.results and (exports := requested_exports(problem.deck)):
        with recorder.section("export", "Export"):
            for export in exports:
                gathered = export.gather(problem, built, runner, plan_stages(problem))
                with runner.log.tasks.stage(f"export.{export.name}", is_stored=False):
                    runner.world.only_root(partial(_write, export, problem, gathered, recorder, runner.log))


def _write(export: Export, problem: Problem, gathered: Any, recorder: Recorder, log: Messages) -> None:
    assert recorder.results is not None
    report = Report(export.name, export.results, log)
    export.write(problem, gathered, recorder.results.files, report)
    if report.results or report.writers:
        recorder.add(report)
