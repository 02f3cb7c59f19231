"""The stages that a deck needs, and what each of them depends on."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlsmwf_hpc.deck.sections import values_for
from mlsmwf_hpc.exports.xsf import FunctionsOutput
from mlsmwf_hpc.integration.fermi_level import CountedLevel
from mlsmwf_hpc.properties.shared.base import AxisScan, Property
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.fermi_levels import level_stage_name
from mlsmwf_hpc.workflow.gauge import GaugeOutput
from mlsmwf_hpc.workflow.model import ModelOutput
from mlsmwf_hpc.workflow.overlaps import overlap_stage_names
from mlsmwf_hpc.workflow.reference_bands import ReferenceBands
from mlsmwf_hpc.workflow.schema import requested

# Raise a number when a correction changes that stage's result, so that stored ones are no longer reused.
# Those that build on it follow, and `model` also stands for an exact model, which is not stored.
REVISIONS = dict.fromkeys(("scf", "overlaps", "direct", "functions", "fermi_level"), 1) | {"gauge": 2, "model": 2}


def plan_stages(problem: Problem) -> Plan:
    """All stages of a run by name, in the order in which they run."""
    plan, model = _up_to_model(problem)
    properties, export = requested(problem.deck), problem.deck.settings.export
    if export.xsf:
        plan["functions"] = _stage("functions", FunctionsOutput, plan["gauge"], export.xsf)
    if problem.header.electrons is not None:
        temperatures = {settings.level_temperature for settings in properties.values()}
        for temperature in sorted(value for value in temperatures if value is not None):
            plan[level_stage_name(temperature)] = _stage("fermi_level", CountedLevel, model, temperature)
    for name, settings in properties.items():
        if isinstance(settings, AxisScan):
            for turned, stages in plan_axis_scan(problem, settings):
                angle = f"{np.degrees(np.linalg.norm(turned.turn)):.4g}°"
                plan |= {f"{step} at {angle}": stage for step, stage in stages.items() if stage not in plan.values()}
        elif settings.output_type:
            level = None if (at := settings.level_temperature) is None else plan.get(level_stage_name(at))
            plan[name] = _property_stage(settings, problem, model, level)
    return plan


def plan_axis_scan(problem: Problem, settings: AxisScan) -> list[tuple[Problem, Plan]]:
    """For each direction of the moment, the problem that is turned there and all the stages up to the property."""
    # Rounded, since the last bit may differ between machines, and the stages are named by it.
    turns = np.round(settings.turns(problem.material)[1:], 12) + 0.0
    plans = []
    for turned in (problem, *map(problem.turned, turns)):
        plan, model = _up_to_model(turned)
        plans.append((turned, plan | {settings.name: _property_stage(settings, turned, model, None)}))
    return plans


def _property_stage(settings: Property, problem: Problem, model: Any, level: Stage[Any] | None) -> Stage[Any]:
    assert settings.output_type is not None
    inputs = (settings.stage_name, settings.revision, model, level, *settings.inputs(problem.material))
    return Stage(settings.stage_name, settings.output_type, inputs)


def _up_to_model(problem: Problem) -> tuple[Plan, Any]:
    """The stages, and what stands for the model in the inputs of later ones."""
    header, wannier = problem.header, problem.wannier
    plan: Plan = {}
    if scf := problem.scf_stage():
        plan["scf"] = replace(_stage("scf", scf.output_type, *scf.inputs), family=scf.family)
    moments = (plan.get("scf"), problem.identity, problem.turn)
    level = (header.electrons, header.fermi_level)
    if wannier is None or header.stencil is None:
        return plan, (REVISIONS["model"], moments, level)
    for name in overlap_stage_names(header):
        plan[name] = _stage(
            name, MeshStates, moments, header.stencil.mesh, header.stencil.steps.tolist(), problem.trial_identity
        )
    overlaps = [plan[name] for name in overlap_stage_names(header)]
    choices = replace(
        wannier,
        frozen_window=wannier.frozen_window or problem.wannier_defaults.frozen_window,
        gauge_file=problem.gauge_digests,
    )
    kept = ["kept orbitals"] if problem.wannier_defaults.keeps_orbitals and not problem.gauge_files else []
    plan["gauge"] = _stage(
        "gauge", GaugeOutput, overlaps, values_for(choices, "gauge"), level, len(header.symmetry), *kept
    )
    if len(header.check_points):
        plan["direct"] = _stage("direct", ReferenceBands, moments, wannier.check_points)
    form = [problem.wannier_defaults.form] if problem.has_stored_states else []  # Other sources have no choice.
    plan["model"] = _stage("model", ModelOutput, plan["gauge"], plan.get("direct"), wannier.replicas, *form)
    return plan, (plan["model"], problem.late_identity)


def _stage(name: str, output_type: type, *inputs: Any) -> Stage[Any]:
    return Stage(name, output_type, (name, REVISIONS[name.removesuffix("_up").removesuffix("_down")], *inputs))
