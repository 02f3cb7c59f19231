"""The stages of a run, in order."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.sources.planewave import PlaneWaveSource
from mlsmwf_hpc.workflow.ahc import compute_ahc, report_ahc
from mlsmwf_hpc.workflow.bands import compute_bands, report_bands, report_points
from mlsmwf_hpc.workflow.dos import compute_dos, report_dos
from mlsmwf_hpc.workflow.gauge import compute_gauge
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput, compute_model, report_model
from mlsmwf_hpc.workflow.overlaps import compute_direct_bands, compute_overlaps
from mlsmwf_hpc.workflow.plan import Plan, overlap_stage_names
from mlsmwf_hpc.workflow.scf import ScfOutput, compute_scf, report_scf

SECTIONS = ("scf", "wannier", "points", "bands", "dos", "ahc")


def run_stages(job: Job, plan: Plan) -> None:
    settings = job.problem.deck.settings
    with job.section("scf", "Self-consistency"):
        scf = job.everywhere(plan["scf"], partial(compute_scf, job, plan["scf"]))
        report_scf(job, scf)
    if settings.wannier is None:
        return
    with job.section("wannier", "Wannier functions"):
        model = job.everywhere(plan["model"], partial(_make_model, job, plan, settings.wannier, scf))
        report_model(job, model)

    def interpolate(name: str, title: str, compute: Callable[[], Any], report: Callable[[Any], None]) -> None:
        with job.section(name, title):
            output = job.on_root(plan[name], compute)
            job.world.only_root(lambda: report(output))

    properties = settings.properties
    if points := properties.points:
        with job.section("points", "Chosen k-points"):
            job.world.only_root(lambda: report_points(job, points, model))
    if bands := properties.bands:
        interpolate("bands", "Bands", partial(compute_bands, job, bands, model), partial(report_bands, job, bands))
    if dos := properties.dos:
        compute_densities = partial(compute_dos, job, plan["dos"], dos, model)
        interpolate("dos", "Density of states", compute_densities, partial(report_dos, job))
    if ahc := properties.ahc:
        compute_sigma = partial(compute_ahc, job, plan["ahc"], ahc, model)
        interpolate("ahc", "Anomalous Hall conductivity", compute_sigma, partial(report_ahc, job, ahc, model))


def _make_model(job: Job, plan: Plan, settings: Wannier, scf: ScfOutput) -> ModelOutput | None:
    """The overlaps and the direct bands come from all ranks. Rank 0 alone finds the gauge and builds the model."""
    problem, level = job.problem, scf.last.fermi_level

    @cache
    def source() -> PlaneWaveSource:
        return PlaneWaveSource(problem.system, scf.last.density, scf.last.exponent, problem.trial_orbitals.shells)

    def overlaps_of(channel: int, name: str) -> Any:
        return job.gathered(plan[name], lambda: compute_overlaps(job, plan[name], settings, source(), channel))

    channels = [overlaps_of(channel, name) for channel, name in enumerate(overlap_stage_names(problem))]
    find_gauge = partial(compute_gauge, job, plan["gauge"], settings, channels, level)
    gauges: Any = job.on_root(plan["gauge"], lambda: job.world.only_root(find_gauge))
    if job.world.from_root(lambda: gauges.digests != [states.digest for states in channels]):
        job.log.line("  The overlaps have been computed anew since then, so the gauge is found again.")
        job.world.only_root(job.checkpoints.path(plan["gauge"]).unlink)
        gauges = job.on_root(plan["gauge"], lambda: job.world.only_root(find_gauge))
    direct: Any = job.gathered(plan["direct"], lambda: compute_direct_bands(job, plan["direct"], settings, source()))
    return job.world.only_root(lambda: compute_model(job, settings, channels, gauges, direct, level))
