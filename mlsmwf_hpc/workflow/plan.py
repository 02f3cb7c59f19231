"""The stages that a deck needs, and what each of them depends on."""

from dataclasses import replace
from typing import Any

from mlsmwf_hpc.runtime.checkpoints import Stage, fingerprint
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.ahc import AhcOutput
from mlsmwf_hpc.workflow.bands import BandsOutput
from mlsmwf_hpc.workflow.dos import DosOutput
from mlsmwf_hpc.workflow.gauge import GaugeOutput
from mlsmwf_hpc.workflow.model import ModelOutput
from mlsmwf_hpc.workflow.overlaps import DirectBands
from mlsmwf_hpc.workflow.problem import Problem
from mlsmwf_hpc.workflow.scf import ScfOutput

Plan = dict[str, Stage[Any]]

# Raise a number when a correction changes that stage's result, so that stored ones are no longer reused.
REVISIONS = {"scf": 1, "overlaps": 1, "gauge": 1, "direct": 1, "model": 1, "bands": 1, "dos": 1, "ahc": 1}


def overlap_stage_names(problem: Problem) -> tuple[str, ...]:
    """One for each spin channel."""
    return ("overlaps",) if problem.system.spin.channels == 1 else ("overlaps_up", "overlaps_down")


def plan_stages(problem: Problem) -> Plan:
    """By name, in the order in which they run."""
    settings = problem.deck.settings
    plan: Plan = {}

    def add(name: str, output_type: type, *inputs: Any, family: str = "") -> Stage[Any]:
        plan[name] = Stage(name, output_type, (name, REVISIONS[name.partition("_")[0]], *inputs), family)
        return plan[name]

    # Files count by content, and a converged density does not depend on the way to it.
    controls = replace(settings.source.scf, mixing=0, max_steps=0)
    source = replace(settings.source, pseudopotentials=problem.file_digests, scf=controls)
    family = fingerprint(settings.structure, source.pseudopotentials, source.cutoff, problem.system.spin.densities)
    scf = add("scf", ScfOutput, settings.structure, source, settings.moments, family=family)
    if (wannier := settings.wannier) is None:
        return plan
    shells = problem.trial_orbitals.shells
    overlaps = [add(name, MeshStates, scf, wannier.mesh, shells) for name in overlap_stage_names(problem)]
    gauge = add("gauge", GaugeOutput, overlaps, replace(wannier, projections={}, check_points=0))
    model = add("model", ModelOutput, gauge, add("direct", DirectBands, scf, wannier.check_points))
    properties = settings.properties
    if properties.bands:
        add("bands", BandsOutput, model, properties.bands.path, properties.bands.count)
    if properties.dos:
        add("dos", DosOutput, model, properties.dos)
    if properties.ahc:
        add("ahc", AhcOutput, model, properties.ahc)
    return plan
