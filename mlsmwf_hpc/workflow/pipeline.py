"""The stages of a run, in order."""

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
from mlsmwf_hpc.sources.shared.capabilities import SelfConsistent
from mlsmwf_hpc.sources.shared.finished import leads_to_model
from mlsmwf_hpc.sources.shared.problem import GroundState, Problem
from mlsmwf_hpc.sources.shared.registry import scf_results
from mlsmwf_hpc.workflow.axis_scan import scan_axis
from mlsmwf_hpc.workflow.construction import Construction
from mlsmwf_hpc.workflow.declared import SOURCE_RESULTS
from mlsmwf_hpc.workflow.direct_states import direct_states
from mlsmwf_hpc.workflow.model_report import WANNIER_RESULTS, report_model
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.property_stages import late_faults, run_properties
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.schema import requested
from mlsmwf_hpc.workflow.stages import Stages


def timed_parts(problem: Problem) -> list[str]:
    """The names in `timings_s` of all parts of a run, whether the deck asks for them or not."""
    properties = [*built_in_properties(), *requested(problem.deck)]
    return ["scf", "wannier", "export", "fermi_level", *properties, "overlaps", "gauge", "direct", "model"]


def run_stages(problem: Problem, runner: Runner, recorder: Recorder) -> CrystalModel | None:
    """Run or reuse all stages of a problem, and give its model if it has one. All ranks call it.

    It may be called for any number of problems with one runner. Only the stages whose inputs differ are run again.
    """
    plan, properties = plan_stages(problem), requested(problem.deck)
    ground_state, model = run_to_model(problem, runner, plan, recorder)
    if model is None:
        return None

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


def run_to_model(
    problem: Problem, runner: Runner, plan: Plan, recorder: Recorder
) -> tuple[GroundState, CrystalModel | None]:
    """Run or reuse the stages before the properties. It gives the ground state, and the model if the deck has one."""
    report = Report("source", SOURCE_RESULTS, runner.log)
    report.add(spin_factor=problem.header.spin_factor, spin_channels=problem.header.channels)
    recorder.add(report)
    ground_state = GroundState(problem.header.fermi_level)
    if "scf" in plan:
        with recorder.section("scf", "Self-consistency"):
            ground_state = _converge(problem, runner, plan["scf"], recorder)
    if not leads_to_model(problem):
        return ground_state, None
    if not leads_to_model(problem):
        return ground_state, None
    return ground_state, _model_and_exports(problem, runner, plan, ground_state, recorder)


def _converge(problem: Problem, runner: Runner, stage: Stage[Any], recorder: Recorder) -> GroundState:
    """Run or reuse a problem's self-consistency, and report it. All ranks call it."""
    assert isinstance(problem, SelfConsistent)
    report = Report("scf", scf_results(), runner.log)
    ground_state = problem.converge(runner, stage, report)
    runner.world.only_root(partial(recorder.add, report))
    return ground_state


def _model_and_exports(
    problem: Problem, runner: Runner, plan: Plan, ground_state: GroundState, recorder: Recorder
) -> CrystalModel:
    """The model, reported and exported. The large arrays of its construction are freed when this returns."""
    built, results = Construction(problem, ground_state, runner, recorder), recorder.results
    with recorder.section("wannier", "Wannier functions"):
        model, report = built.model, Report("wannier", WANNIER_RESULTS, runner.log)
        report_model(problem, model, report)
        recorder.add(report)
        if results and problem.has_energies:
            runner.world.only_root(lambda: results.save_model(model))
    if results and (exports := requested_exports(problem.deck)):
        with recorder.section("export", "Export"):
            for export in exports:
                gathered = export.gather(problem, built, runner, plan)
                with runner.log.tasks.stage(f"export.{export.name}", is_stored=False):
                    runner.world.only_root(partial(_write, export, problem, gathered, recorder, runner.log))
    return model


def _write(export: Export, problem: Problem, gathered: Any, recorder: Recorder, log: Messages) -> None:
    assert recorder.results is not None
    report = Report(export.name, export.results, log)
    export.write(problem, gathered, recorder.results.files, report)
    if report.results or report.writers:
        recorder.add(report)
