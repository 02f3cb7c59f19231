"""The stages of a run, in order."""

from typing import Any

from mlsmwf_hpc.exports.moments import export_moment_file
from mlsmwf_hpc.exports.wannier90 import export_hoppings, export_pole_states
from mlsmwf_hpc.exports.xsf import compute_functions, write_functions
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.interpolation.model import StoredModel
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.sources.shared.problem import GroundState, Problem
from mlsmwf_hpc.workflow.construction import Construction
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model_report import report_model
from mlsmwf_hpc.workflow.property_stages import run_properties


def timed_sections(problem: Problem) -> list[str]:
    """The names in `timings_s` of all parts of a run, whether the deck asks for them or not."""
    return ["scf", "wannier", "export", "fermi_level", *built_in_properties(), *problem.deck.settings.properties]


def run_stages(job: Job, plan: Plan) -> None:
    problem = job.problem
    job.results.add_values("source", spin_factor=problem.header.degeneracy, spin_channels=problem.header.channels)
    ground = GroundState(problem.header.fermi_level)
    if "scf" in plan:
        with job.section("scf", "Self-consistency"):
            ground = problem.converge(job, plan["scf"])
    if problem.wannier is None and not problem.has_exact_model:
        return
    run_properties(job, plan, ground, _model_and_exports(job, plan, ground))


def _model_and_exports(job: Job, plan: Plan, ground: GroundState) -> CrystalModel:
    """The large arrays of the construction are freed when this returns."""
    construction, export = Construction(job, plan, ground), job.problem.deck.settings.export
    with job.section("wannier", "Wannier functions"):
        model = construction.model
        report_model(job, model)
        if job.problem.has_energies:
            job.world.only_root(lambda: job.results.save_model(StoredModel(model.channels, model.fermi_level)))
    if not any(vars(export).values()):
        return model
    with job.section("export", "Export"):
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
