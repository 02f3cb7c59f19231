"""The stages that a deck needs, and what each of them depends on."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlsmwf_hpc.deck.property_keys import SpinMoment, Torque
from mlsmwf_hpc.exports.xsf import FunctionsOutput
from mlsmwf_hpc.integration.fermi_level import CountedLevel, level_stage_name, temperature_of_level
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.sources.problem import Problem
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.anisotropy import turned_problems
from mlsmwf_hpc.workflow.bands import BandsOutput
from mlsmwf_hpc.workflow.berry import Curvatures
from mlsmwf_hpc.workflow.dos import DosOutput
from mlsmwf_hpc.workflow.fermi_surface import Sheets
from mlsmwf_hpc.workflow.gauge import GaugeOutput
from mlsmwf_hpc.workflow.model import ModelOutput
from mlsmwf_hpc.workflow.occupied import OccupiedOutput
from mlsmwf_hpc.workflow.overlaps import overlap_stage_names
from mlsmwf_hpc.workflow.reference_bands import ReferenceBands

SINGLE_STAGES: dict[str, type] = {
    "dos": DosOutput,
    **dict.fromkeys(("ahc", "torkance", "spin_hall", "optical", "nernst"), Estimate),
    **dict.fromkeys(("berry_path", "berry_plane"), Curvatures),
    "fermi_surface": Sheets,
}
# Raise a number when a correction changes that stage's result, so that stored ones are no longer reused.
# Those that build on it follow, and `model` also stands for an exact model, which is not stored.
REVISIONS = dict.fromkeys(
    ("scf", "overlaps", "direct", "functions", "fermi_level", "bands", "occupied", *SINGLE_STAGES), 1
) | {"gauge": 2, "model": 2}


def plan_stages(problem: Problem) -> Plan:
    """By name, in the order in which they run."""
    settings, properties = problem.deck.settings, problem.deck.settings.properties
    plan, model = _up_to_model(problem)
    if settings.export.xsf:
        plan["functions"] = _stage("functions", FunctionsOutput, plan["gauge"], settings.export.xsf)
    temperatures = {temperature_of_level(own) for own in vars(properties).values()}
    for temperature in sorted(own for own in temperatures if own is not None and problem.header.electrons is not None):
        plan[level_stage_name(temperature)] = _stage("fermi_level", CountedLevel, model, temperature)
    atoms = settings.structure and settings.structure.atoms
    for name, along in (("bands", properties.bands), ("spectral_function", properties.spectral_function)):
        if along:
            plan[name] = _stage("bands", BandsOutput, model, along.path or atoms, along.count)
    for name, output_type in SINGLE_STAGES.items():
        if own := getattr(properties, name):
            level = None if (at := temperature_of_level(own)) is None else plan.get(level_stage_name(at))
            plan[name] = _stage(name, output_type, model, own, atoms if name == "berry_path" else None, level)
    for name, sum_settings in (("spin", properties.spin), ("torque", properties.torque)):
        if sum_settings:
            plan[name] = _occupied_stage(model, sum_settings)
    for degrees, turned in plan_scan(problem):
        plan |= {f"{name} at {degrees:.4g}°": stage for name, stage in turned.items() if stage != plan.get(name)}
    return plan


def plan_scan(problem: Problem) -> list[tuple[float, Plan]]:
    """For each axis of the anisotropy scan, its angle in degrees and all the stages of its torque."""
    if (settings := problem.deck.settings.properties.anisotropy) is None:
        return []
    plans = []
    for turned in turned_problems(problem, settings):
        plan, model = _up_to_model(turned)
        plans.append(
            (float(np.degrees(np.linalg.norm(turned.turn))), plan | {"torque": _occupied_stage(model, settings)})
        )
    return plans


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
        mesh=None,
        projections=None,
        check_points=0,
        replicas=None,
        gauge_file=problem.gauge_digests,
    )
    kept = ["kept orbitals"] if problem.wannier_defaults.keeps_orbitals and not problem.gauge_files else []
    plan["gauge"] = _stage("gauge", GaugeOutput, overlaps, choices, level, len(header.symmetry), *kept)
    if len(header.check_points):
        plan["direct"] = _stage("direct", ReferenceBands, moments, wannier.check_points)
    form = [problem.wannier_defaults.form] if problem.has_stored_states else []  # Other sources have no choice.
    plan["model"] = _stage("model", ModelOutput, plan["gauge"], plan.get("direct"), wannier.replicas, *form)
    return plan, (plan["model"], problem.late_self_energy and problem.deck.settings.moments)


def _occupied_stage(model: Any, settings: SpinMoment | Torque) -> Stage[OccupiedOutput]:
    """One sum over a mesh gives both the spin and the torque."""
    points = settings.mesh or (settings.tolerance, isinstance(settings, Torque))
    inputs = (points, settings.temperature, settings.fermi_energy, settings.symmetry)
    return _stage("occupied", OccupiedOutput, model, *inputs)


def _stage(name: str, output_type: type, *inputs: Any) -> Stage[Any]:
    return Stage(name, output_type, (name, REVISIONS[name.removesuffix("_up").removesuffix("_down")], *inputs))
