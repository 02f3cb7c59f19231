"""Computing and reporting the properties that a deck asks for."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import direction_text
from mlsmwf_hpc.deck.requests import Faults, inside
from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.output.results import Results
from mlsmwf_hpc.properties.shared.base import AxisOutputs, AxisScan, Property
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.work import StageWork
from mlsmwf_hpc.sources.shared.problem import GroundState
from mlsmwf_hpc.workflow.construction import Construction
from mlsmwf_hpc.workflow.fermi_levels import FermiLevels
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model_report import report_quality
from mlsmwf_hpc.workflow.plan import plan_axis_scan
from mlsmwf_hpc.workflow.schema import requested


def run_properties(job: Job, plan: Plan, ground: GroundState, model: CrystalModel) -> None:
    """Compute or reuse each property of the deck, and write its results, table and figure."""
    deck, levels = job.problem.deck, FermiLevels(job, plan, model)
    job.world.only_root(lambda: refuse(deck, _late_faults(requested(deck), model)))
    for name, settings in requested(deck).items():
        at_level = model if isinstance(settings, AxisScan) else levels.model_for(settings)
        with job.section(name, settings.title):
            if isinstance(settings, AxisScan):
                output = _scan_axis(job, settings, ground, model)
            else:
                output = _computed(job, plan.get(name), settings, at_level)
            job.world.only_root(partial(_report, settings, at_level, output, job.results, job.log))


def _late_faults(properties: dict[str, Property], model: CrystalModel) -> Faults:
    for name, settings in properties.items():
        yield from inside(f"properties.{name}", settings.late_faults(model))


def _computed(runner: Runner, stage: Stage[Any] | None, settings: Property, model: CrystalModel) -> Any:
    """The output on rank 0. A property without a stage is too quick to be stored."""
    work = StageWork(runner, stage or Stage(settings.name, object, ()))
    compute = partial(settings.compute, model, work)
    return runner.on_root(stage, compute) if stage else compute()


def _report(settings: Property, model: CrystalModel, output: Any, results: Results, log: Messages) -> None:
    report = Report(settings.name, settings.results, log)
    settings.report(model, output, report)
    results.add(report)
    if drawer := settings.drawer(report.results):
        results.draw(settings.name, drawer)
    settings.warn(model, output, log)


def _scan_axis(job: Job, settings: AxisScan, ground: GroundState, first_model: CrystalModel) -> AxisOutputs:
    """Each direction of the moment gets Wannier functions of its own, and if need be a self-consistency."""
    plans, outputs = plan_axis_scan(job.problem, settings), []
    first_scf = plans[0][1].get("scf")
    for problem, plan in plans:
        assert problem.header.axis is not None
        angle = np.degrees(np.linalg.norm(problem.turn))
        job.log.line(f"\n  -- {angle:.4g}°: moment along {direction_text(problem.header.axis)} --")
        turned = replace(job, problem=problem, results=Results(job.results.folder, {}))  # They are never saved.
        state = ground if plan.get("scf") == first_scf else problem.converge(turned, plan["scf"])
        model = Construction(turned, plan, state).model if problem.turn else first_model
        if problem.turn and model.quality:
            report_quality(turned, model.quality)
        outputs.append(_computed(job, plan[settings.name], settings, model))
        job.world.only_root(partial(settings.report_direction, model, outputs[-1], job.log))
    return AxisOutputs(outputs, is_potential_fixed=plans[-1][1].get("scf") == first_scf)
