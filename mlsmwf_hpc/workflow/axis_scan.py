"""The properties that need a model for each of several directions of the magnetic moment."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mlsmwf_hpc.arrays import direction_text
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.properties.shared.base import AxisOutputs, AxisScan
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.workflow.model_report import report_quality
from mlsmwf_hpc.workflow.plan import plan_axis_scan
from mlsmwf_hpc.workflow.stages import Stages


def scan_axis(
    runner: Runner,
    problem: Problem,
    first_model: CrystalModel,
    build: Callable[[Problem, Plan], CrystalModel],
    settings: AxisScan,
) -> AxisOutputs:
    """The property's output for each direction. `build` makes the model of a turned problem. All ranks call it."""
    plans, outputs = plan_axis_scan(problem, settings), []
    for turned, plan in runner.log.tasks.items(plans, "directions", are_stages=True):
        assert turned.header.axis is not None
        angle = np.degrees(np.linalg.norm(turned.turn))
        runner.log.line(f"\n  -- {angle:.4g}°: moment along {direction_text(turned.header.axis)} --")
        model = build(turned, plan) if turned.turn else first_model
        if turned.turn and model.quality:
            report_quality(turned, model.quality, model.is_from_hoppings, runner.log)
        outputs.append(Stages(runner, plan).run(settings.name, partial(settings.compute, model)))
        runner.world.only_root(partial(settings.report_direction, model, outputs[-1], runner.log))
    return AxisOutputs(outputs, is_potential_fixed=plans[-1][1].get("scf") == plans[0][1].get("scf"))
