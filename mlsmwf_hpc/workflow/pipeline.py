"""The stages of a run, in order."""

from collections.abc import Callable
from typing import Any

from mlsmwf_hpc.deck.property_keys import ZoneIntegral
from mlsmwf_hpc.exports.moments import export_moment_file
from mlsmwf_hpc.exports.wannier90 import export_hoppings, export_pole_states
from mlsmwf_hpc.exports.xsf import compute_functions, write_functions
from mlsmwf_hpc.integration.fermi_level import FermiLevels
from mlsmwf_hpc.interpolation.model import StoredModel
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.sources.problem import GroundState
from mlsmwf_hpc.workflow.ahc import compute_ahc, report_ahc
from mlsmwf_hpc.workflow.anisotropy import scan_axis
from mlsmwf_hpc.workflow.bands import compute_bands, report_bands, report_points, report_spectral_function
from mlsmwf_hpc.workflow.berry import compute_berry_path, compute_berry_plane, report_berry_path, report_berry_plane
from mlsmwf_hpc.workflow.construction import Construction
from mlsmwf_hpc.workflow.dos import compute_dos, report_dos
from mlsmwf_hpc.workflow.fermi_surface import compute_fermi_surface, report_fermi_surface
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.level_report import warn_of_unsampled_axes
from mlsmwf_hpc.workflow.missing_states import warn_of_missing_states
from mlsmwf_hpc.workflow.model import ModelOutput
from mlsmwf_hpc.workflow.model_report import report_model
from mlsmwf_hpc.workflow.occupied import compute_occupied, report_spin, report_torque
from mlsmwf_hpc.workflow.plan import plan_scan
from mlsmwf_hpc.workflow.responses import (
    compute_response,
    report_nernst,
    report_optical,
    report_spin_hall,
    report_torkance,
)

# For each property that is one stage: its title, and the functions that compute and report it.
PROPERTIES: dict[str, tuple[str, Callable[..., Any], Callable[..., None]]] = {
    "bands": ("Bands", compute_bands, report_bands),
    "spectral_function": ("Spectral function", compute_bands, report_spectral_function),
    "dos": ("Density of states", compute_dos, report_dos),
    "ahc": ("Anomalous Hall conductivity", compute_ahc, report_ahc),
    "spin": ("Spin moment", compute_occupied, report_spin),
    "torque": ("Anisotropy torque", compute_occupied, report_torque),
    "torkance": ("Spin-orbit torkance", compute_response, report_torkance),
    "spin_hall": ("Spin Hall conductivity", compute_response, report_spin_hall),
    "optical": ("Optical conductivity", compute_response, report_optical),
    "nernst": ("Anomalous Nernst coefficient", compute_response, report_nernst),
    "berry_path": ("Berry curvature along a path", compute_berry_path, report_berry_path),
    "berry_plane": ("Berry curvature on a plane", compute_berry_plane, report_berry_plane),
    "fermi_surface": ("Fermi surface", compute_fermi_surface, report_fermi_surface),
}
SECTIONS = ("scf", "wannier", "export", "points", "fermi_level", *PROPERTIES, "anisotropy")


def run_stages(job: Job, plan: Plan) -> None:
    problem, properties = job.problem, job.problem.deck.settings.properties
    job.results.add_values("source", spin_factor=problem.header.degeneracy, spin_channels=problem.header.channels)
    ground = GroundState(problem.header.fermi_level)
    if "scf" in plan:
        with job.section("scf", "Self-consistency"):
            ground = problem.converge(job, plan["scf"])
    if problem.wannier is None and not problem.has_exact_model:
        return
    model = _model_and_exports(job, plan, ground)
    if points := properties.points:
        with job.section("points", "Chosen k-points"):
            job.world.only_root(lambda: report_points(job, points, model))
    levels = FermiLevels(job, plan, model)
    for name in PROPERTIES:
        if settings := getattr(properties, name):
            _run_property(job, name, plan[name], settings, levels.model_for(settings))
    if properties.anisotropy:
        with job.section("anisotropy", "Anisotropy"):
            warn_of_unsampled_axes(job, "anisotropy", properties.anisotropy, model)
            job.world.only_root(lambda: warn_of_missing_states(job, "anisotropy", properties.anisotropy, model, None))
            scan_axis(job, [own for _, own in plan_scan(problem)], properties.anisotropy, ground, model)


def _run_property(job: Job, name: str, stage: Stage[Any], settings: Any, model: ModelOutput) -> None:
    title, compute, report = PROPERTIES[name]
    with job.section(name, title):
        if isinstance(settings, ZoneIntegral):
            warn_of_unsampled_axes(job, name, settings, model)
        output = job.on_root(stage, lambda: compute(job, stage, settings, model))
        job.world.only_root(lambda: report(job, settings, model, output))
        level = getattr(output, "fermi_level", None)
        job.world.only_root(lambda: warn_of_missing_states(job, name, settings, model, level))


def _model_and_exports(job: Job, plan: Plan, ground: GroundState) -> ModelOutput:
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
