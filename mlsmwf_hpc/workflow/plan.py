"""The stages that a deck needs, and what each of them depends on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mlsmwf_hpc.deck.sections import values_for
from mlsmwf_hpc.exports.shared.registry import requested_exports
from mlsmwf_hpc.integration.crystal_model import Material
from mlsmwf_hpc.integration.fermi_level import CountedLevel
from mlsmwf_hpc.properties.shared.base import AxisScan, Property
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.sources.shared.capabilities import MakesChoices, StoresStates, TurnsMoment, scf_stage_of
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.gauge import GaugeOutput
from mlsmwf_hpc.wannier.reference_bands import ReferenceBands
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.fermi_levels import level_stage_name
from mlsmwf_hpc.workflow.model import ModelOutput
from mlsmwf_hpc.workflow.overlaps import overlap_stage_names
from mlsmwf_hpc.workflow.schema import requested
from mlsmwf_hpc.workflow.shells import ShellsOutput

# Raise a number when a correction changes that stage's result, so that stored ones are no longer reused.
# Those that build on it follow, and `model` also stands for an exact model, which is not stored.
REVISIONS = dict.fromkeys(("scf", "survey", "overlaps", "direct", "shells", "fermi_level"), 1) | {
    "gauge": 2,
    "model": 3,
}


def plan_stages(problem: Problem) -> Plan:
    """All stages of a run by name, in the order in which they run, as far as they are known yet."""
    if problem.is_provisional:
        return plan_survey(problem)
    (plan, model), properties = plan_model(problem), requested(problem.deck)
    if shells := plan_shells(problem):
        plan["shells"] = model = shells
    plan |= {stage.name: stage for export in requested_exports(problem.deck) if (stage := export.stage(plan))}
    on_model = plan_properties(properties, problem.material, model)
    plan |= {name: stage for name, stage in on_model.items() if name not in properties}
    for name, settings in properties.items():
        if isinstance(settings, AxisScan):
            for turned, stages in plan_axis_scan(problem, settings):
                angle = f"{np.degrees(np.linalg.norm(turned.turn)):.4g}°"
                plan |= {f"{step} at {angle}": stage for step, stage in stages.items() if stage not in plan.values()}
        elif name in on_model:
            plan[name] = on_model[name]
    return plan


def plan_survey(problem: Problem) -> Plan:
    """The stages from which a source makes its choices. The later ones are known only then."""
    assert isinstance(problem, MakesChoices)
    scf = plan_model(problem.surveyed)[0]["scf"]
    survey = problem.survey_stage(scf)
    return {"scf": scf, "survey": _stage("survey", survey.output_type, *survey.inputs)}


def plan_shells(problem: Problem) -> Stage[ShellsOutput] | None:
    """The stage that fills the problem's model with its shells, if it has any."""
    if problem.shells is None:
        return None
    # The sites of a model's orbitals may follow from the deck's atoms, which no earlier stage depends on.
    sites = [site.name for site in problem.correlations.sites] if problem.correlations else []
    return _stage(
        "shells", ShellsOutput, plan_model(problem)[1], problem.shells.identity, problem.orbitals.sites, sites
    )


def plan_properties(properties: Mapping[str, Property], material: Material, model: Any) -> Plan:
    """The stages of the Fermi levels, and of the properties that one model gives.

    `model` stands for that model in their fingerprints: a stage, or plain values on which it depends.
    """
    plan: Plan = {}
    if material.electrons is not None:
        temperatures = {settings.level_temperature for settings in properties.values()}
        for temperature in sorted(value for value in temperatures if value is not None):
            plan[level_stage_name(temperature)] = _stage("fermi_level", CountedLevel, model, temperature)
    for name, settings in properties.items():
        if settings.output_type and not isinstance(settings, AxisScan):
            level = None if (at := settings.level_temperature) is None else plan.get(level_stage_name(at))
            plan[name] = _property_stage(settings, material, model, level)
    return plan


def plan_axis_scan(problem: Problem, settings: AxisScan) -> list[tuple[Problem, Plan]]:
    """For each direction of the moment, the problem that is turned there and all the stages up to the property."""
    assert isinstance(problem, TurnsMoment)
    # Rounded, since the last bit may differ between machines, and the stages are named by it.
    turns = np.round(settings.turns(problem.material)[1:], 12) + 0.0
    plans: list[tuple[Problem, Plan]] = []
    shells = plan_shells(problem)
    for turned in (problem, *map(problem.turned, turns)):
        plan, model = plan_model(turned)
        # The shells of the first direction hold for all, as its potential does.
        model = (model, shells) if shells else model
        plans.append((turned, plan | {settings.name: _property_stage(settings, turned.material, model, None)}))
    return plans


def _property_stage(settings: Property, material: Material, model: Any, level: Stage[Any] | None) -> Stage[Any]:
    assert settings.output_type is not None
    inputs = (settings.stage_name, settings.revision, model, level, *settings.inputs(material))
    return Stage(settings.stage_name, settings.output_type, inputs)


def plan_model(problem: Problem) -> tuple[Plan, Any]:
    """The stages up to the model, and what stands for the model in the inputs of later ones.

    Each key of `wannier` declares the first stage that reads it. The later ones depend on it through that stage.
    """
    header, wannier = problem.header, problem.wannier
    plan: Plan = {}
    if scf := scf_stage_of(problem):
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
    # Stating the default changes nothing, and a file counts by its content.
    default, files = {"frozen_window": _default_frozen_window(problem)}, {"gauge_file": problem.gauge_digests}
    choices = default | values_for(wannier, "gauge") | files
    kept = ["kept orbitals"] if problem.wannier_defaults.keeps_orbitals and not problem.gauge_files else []
    kept += ["projections"] * problem.pins_functions
    plan["gauge"] = _stage("gauge", GaugeOutput, overlaps, choices, level, len(header.symmetry), *kept)
    checks = values_for(wannier, "direct")
    if len(header.check_points):
        plan["direct"] = _stage("direct", ReferenceBands, moments, *checks.values(), *problem.check_identity)
    form = [problem.wannier_defaults.form] if isinstance(problem, StoresStates) else []  # Others have no choice.
    # The symmetry of the bands is measured at as many points, even where the source has none off its mesh.
    checked = plan.get("direct") or (checks if len(header.symmetry) > 1 else None)
    plan["model"] = _stage("model", ModelOutput, plan["gauge"], checked, values_for(wannier, "model"), *form)
    return plan, (plan["model"], problem.late_identity)


def _default_frozen_window(problem: Problem) -> Any:
    """What stands for the source's frozen windows in a fingerprint. It equals a deck's value only if it means the same.

    The source's bounds are on its scale, and may differ between the channels. The deck's count from the Fermi level.
    """
    windows = [problem.of_channel(channel).wannier_defaults.frozen_window for channel in range(problem.header.channels)]
    return windows[0] if isinstance(windows[0], str) and len(set(windows)) == 1 else {"of the source": windows}


def _stage(name: str, output_type: type, *inputs: Any) -> Stage[Any]:
    return Stage(name, output_type, (name, REVISIONS[name.removesuffix("_up").removesuffix("_down")], *inputs))
