"""The stages of a run, in order."""

from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.exports.shared.base import Export
from mlsmwf_hpc.exports.shared.registry import requested_exports
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.finished import leads_to_model
from mlsmwf_hpc.sources.shared.from_deck import with_broadenings
from mlsmwf_hpc.sources.shared.problem import GroundState, Problem
from mlsmwf_hpc.sources.shared.reading import orbital_warnings
from mlsmwf_hpc.workflow.axis_scan import scan_axis
from mlsmwf_hpc.workflow.choosing import Chooser
from mlsmwf_hpc.workflow.construction import Construction
from mlsmwf_hpc.workflow.declared import SOURCE_RESULTS
from mlsmwf_hpc.workflow.direct_states import direct_states
from mlsmwf_hpc.workflow.fit_report import fits_drawer
from mlsmwf_hpc.workflow.ground_states import GroundStates, converge
from mlsmwf_hpc.workflow.model_report import WANNIER_RESULTS, report_model
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.property_stages import late_faults, run_properties
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.schema import requested
from mlsmwf_hpc.workflow.shell_report import SHELL_RESULTS, report_shells
from mlsmwf_hpc.workflow.shell_warnings import shell_warnings
from mlsmwf_hpc.workflow.shells import ShellsOutput
from mlsmwf_hpc.workflow.stages import Stages


def timed_parts(problem: Problem) -> list[str]:
    """The names in `timings_s` of all parts of a run, whether the deck asks for them or not."""
    properties = [*built_in_properties(), *requested(problem.deck)]
    return ["scf", "wannier", "export", "fermi_level", *properties, "overlaps", "gauge", "direct", "model", "shells"]


@dataclass(frozen=True)
class Outcome:
    """Where the stages before the properties have led."""

    problem: Problem
    """With the choices that were made in the end."""
    ground_state: GroundState
    model: CrystalModel | None
    shells: ShellsOutput | None = None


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
        state = ground_state if is_same else converge(turned, runner, stages["scf"], Recorder())
        bare = Construction(turned, state, runner, recorder).bare_model
        return outcome.shells.added_to(turned, bare) if outcome.shells else bare

    runner.world.only_root(lambda: refuse(problem.deck, late_faults(properties, model)))
    for warning in orbital_warnings(problem.deck, model.orbitals):
        runner.log.warning(warning)
    over_axes = partial(scan_axis, runner, problem, model, turned_model)
    of_source = partial(direct_states, runner, problem, ground_state)
    run_properties(properties, model, Stages(runner, plan), recorder, over_axes, of_source)
    return model


def run_to_model(problem: Problem, runner: Runner, recorder: Recorder) -> Outcome:
    """Run or reuse the stages before the properties, and the exports. All ranks call it."""
    report = Report("source", SOURCE_RESULTS, runner.log)
    report.add(spin_factor=problem.header.spin_factor, spin_channels=problem.header.channels)
    recorder.add(report)
    ground_states, chooser = GroundStates(runner, recorder), Chooser(runner, recorder)
    problem = chooser.settled(problem, ground_states)
    ground_state = ground_states.of(problem)
    if not leads_to_model(problem):
        return Outcome(problem, ground_state, None)
    for attempt in count(1):
        built = Construction(problem, ground_state, runner, recorder)
        with recorder.section("wannier", "Wannier functions" + f", attempt {attempt}" * (attempt > 1)):
            if (following := chooser.after(problem, built.bare_model)) is None:
                report = Report("wannier", WANNIER_RESULTS, runner.log)
                report_model(problem, built.bare_model, report, chooser.repairs.cause)
                recorder.add(report)
                break
        problem = following
    if problem.shells:
        with recorder.section("shells", "Shells"):
            runner.world.only_root(
                partial(_report_shells, problem, built.bare_model, built.shells, recorder, runner.log)
            )
    if recorder.results and problem.has_energies:
        runner.world.only_root(partial(recorder.results.save_model, built.model))
    _export(problem, built, runner, recorder)
    # The width is a mean over the sites, which are certain only now.
    return Outcome(with_broadenings(problem), ground_state, built.model, built.shells)


def _report_shells(
    problem: Problem, bare: CrystalModel, output: ShellsOutput | None, recorder: Recorder, log: Messages
) -> None:
    assert output is not None
    report = Report("shells", SHELL_RESULTS, log)
    report_shells(problem, bare, output, report)
    recorder.add(report, fits_drawer(report.section, report.results))
    for warning in shell_warnings(problem, bare, output):
        log.warning(warning)


def _export(problem: Problem, built: Construction, runner: Runner, recorder: Recorder) -> None:
    if recorder.results and (exports := requested_exports(problem.deck)):
        plan = plan_stages(problem)
        with recorder.section("export", "Export"):
            for export in exports:
                gathered = export.gather(problem, built, runner, plan)
                with runner.log.tasks.stage(f"export.{export.name}", is_stored=False):
                    runner.world.only_root(partial(_write, export, problem, gathered, recorder, runner.log))


def _write(export: Export, problem: Problem, gathered: Any, recorder: Recorder, log: Messages) -> None:
    assert recorder.results is not None
    report = Report(export.name, export.results, log)
    export.write(problem, gathered, recorder.results.files, report)
    if report.results or report.writers:
        recorder.add(report)
