"""The stages of a run, in order."""

from functools import partial
from typing import Any

from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.exports.moments import export_moment_file
from mlsmwf_hpc.exports.wannier90 import export_hoppings, export_pole_states
from mlsmwf_hpc.exports.xsf import compute_functions, write_functions
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.interpolation.model import StoredModel
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.output.results import Results
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.capabilities import SelfConsistent
from mlsmwf_hpc.sources.shared.problem import GroundState, Problem
from mlsmwf_hpc.sources.shared.registry import scf_results
from mlsmwf_hpc.workflow.axis_scan import scan_axis
from mlsmwf_hpc.workflow.construction import Construction
from mlsmwf_hpc.workflow.declared import SOURCE_RESULTS
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model_report import WANNIER_RESULTS, report_model
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.property_stages import late_faults, run_properties
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.schema import requested
from mlsmwf_hpc.workflow.stored_stages import StoredStages


def timed_parts(problem: Problem) -> list[str]:
    """The names in `timings_s` of all parts of a run, whether the deck asks for them or not."""
    properties = [*built_in_properties(), *requested(problem.deck)]
    return ["scf", "wannier", "export", "fermi_level", *properties, "overlaps", "gauge", "direct", "model"]


def run_stages(problem: Problem, runner: Runner, recorder: Recorder) -> CrystalModel | None:
    """Run or reuse all stages of a problem, and give its model if it has one. All ranks call it.

    It may be called for any number of problems with one runner. Only the stages whose inputs differ are run again.
    """
    plan, report = plan_stages(problem), Report("source", SOURCE_RESULTS, runner.log)
    report.add(spin_factor=problem.header.degeneracy, spin_channels=problem.header.channels)
    recorder.add(report)
    ground = GroundState(problem.header.fermi_level)
    if "scf" in plan:
        with recorder.section("scf", "Self-consistency"):
            ground = ground_state(problem, runner, plan["scf"], recorder)
    if problem.wannier is None and not problem.has_exact_model:
        return None
    model, properties = _model_and_exports(problem, runner, plan, ground, recorder), requested(problem.deck)

    def turned_model(turned: Problem, stages: Plan) -> CrystalModel:
        is_same = stages.get("scf") == plan.get("scf")
        # Only the first direction's self-consistency goes into the results.
        state = ground if is_same else ground_state(turned, runner, stages["scf"], Recorder())
        return Construction(_job(turned, runner, Recorder()), stages, state, recorder).model

    runner.world.only_root(lambda: refuse(problem.deck, late_faults(properties, model)))
    over_axes = partial(scan_axis, runner, problem, model, turned_model)
    run_properties(properties, model, StoredStages(runner, plan), recorder, over_axes)
    return model


def ground_state(problem: Problem, runner: Runner, stage: Stage[Any], recorder: Recorder) -> GroundState:
    """Run or reuse a problem's self-consistency, and report it. All ranks call it."""
    assert isinstance(problem, SelfConsistent)
    report = Report("scf", scf_results(), runner.log)
    state = problem.converge(runner, stage, report)
    recorder.add(report)
    return state


def _job(problem: Problem, runner: Runner, recorder: Recorder) -> Job:
    results = recorder.results or Results(runner.checkpoints.folder, {})
    return Job(runner.world, runner.log, runner.checkpoints, runner.pacer, problem, results)


def _model_and_exports(
    problem: Problem, runner: Runner, plan: Plan, ground: GroundState, recorder: Recorder
) -> CrystalModel:
    """The model, reported and exported. The large arrays of its construction are freed when this returns."""
    job = _job(problem, runner, recorder)
    construction, export = Construction(job, plan, ground, recorder), job.problem.deck.settings.export
    with recorder.section("wannier", "Wannier functions"):
        model, report = construction.model, Report("wannier", WANNIER_RESULTS, runner.log)
        report_model(problem, model, report)
        recorder.add(report)
        if problem.has_energies and (results := recorder.results):
            runner.world.only_root(lambda: results.save_model(StoredModel(model.channels, model.fermi_level)))
    if not any(vars(export).values()):
        return model
    with recorder.section("export", "Export"):
        if export.moment_file:
            states, direct = construction.states, construction.direct
            job.world.only_root(lambda: export_moment_file(job, states, direct, model))
        if export.wannier90:
            states = construction.states
            job.world.only_root(lambda: export_pole_states(job, states, construction.fermi_level))
        if export.hoppings:
            job.world.only_root(lambda: export_hoppings(job, model))
        if xsf := export.xsf:
            stage = plan["functions"]
            output: Any = job.on_root(stage, lambda: compute_functions(job, stage, xsf, construction))
            job.world.only_root(lambda: write_functions(job, xsf, output))
    return model
