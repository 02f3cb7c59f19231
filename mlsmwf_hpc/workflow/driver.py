"""The two commands: running the stages that a deck needs, and checking a deck."""

import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from mlsmwf_hpc import __version__
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.results import Results
from mlsmwf_hpc.interpolation.kernel import TWIN, kernel_name
from mlsmwf_hpc.runtime.checkpoints import Checkpoints
from mlsmwf_hpc.runtime.launch import peak_memory, thread_count
from mlsmwf_hpc.runtime.log import Log, duration
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.workflow.ahc import compute_ahc, report_ahc
from mlsmwf_hpc.workflow.bands import compute_bands, report_bands, report_points
from mlsmwf_hpc.workflow.dos import compute_dos, report_dos
from mlsmwf_hpc.workflow.gauge import compute_gauge
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput, compute_model, report_model
from mlsmwf_hpc.workflow.overlaps import compute_overlaps
from mlsmwf_hpc.workflow.plan import Plan, plan_stages
from mlsmwf_hpc.workflow.problem import read_problem
from mlsmwf_hpc.workflow.scf import ScfOutput, compute_scf, report_scf
from mlsmwf_hpc.workflow.summary import describe

TIMED_STAGES = ("scf", "wannier", "points", "bands", "dos", "ahc")


def check(deck_path: Path, folder: Path, world: World, log: Log) -> None:
    job = _read_job(deck_path, folder, world, log)
    describe(job.problem, log, world.size)
    log.heading(f"Stages, for the output folder {folder}")
    for name, stage in plan_stages(job.problem).items():
        log.item(name, "stored, would be reused" if job.checkpoints.path(stage).exists() else "to be computed")
    log.line("\nThe deck is valid.")


def run(deck_path: Path, folder: Path, world: World, log: Log) -> None:
    start = time.monotonic()
    job = _read_job(deck_path, folder, world, log)
    job.timings.update(dict.fromkeys(TIMED_STAGES, 0.0))
    world.only_root(lambda: _prepare_folder(job))
    log.attach(folder / "run.log")
    log.line(f"mlsmwf {__version__}, started {datetime.now().astimezone():%Y-%m-%d %H:%M:%S %Z}")
    log.item("deck, output", f"{deck_path}, {folder}")
    log.item("ranks × threads", f"{world.size} × {thread_count()}")
    log.item("fine-mesh kernel", kernel_name() + (", slower: no compiled kernel was found" * (kernel_name() == TWIN)))
    describe(job.problem, log, world.size)

    _run_stages(job, plan_stages(job.problem))

    job.timings["total"] = time.monotonic() - start
    memory = world.largest(peak_memory()) / 1e9
    job.results.add_values("run", ranks=world.size, kernel=kernel_name(), peak_memory_GB=memory)
    job.save_results(complete=True)
    log.heading("Done")
    log.item("time, peak memory", f"{duration(job.timings['total'])}, {memory:.2f} GB on the largest rank")
    log.item("results", folder / "results.json")
    if log.warnings:
        log.item("warnings", f"{len(log.warnings)}, above and in results.json")


def _read_job(deck_path: Path, folder: Path, world: World, log: Log) -> Job:
    problem = world.from_root(lambda: read_problem(deck_path))
    text = problem.deck.text
    return Job(problem, world, log, Checkpoints(folder / "checkpoints", text, log.warning), Results(folder, text))


def _prepare_folder(job: Job) -> None:
    try:
        job.checkpoints.folder.mkdir(parents=True, exist_ok=True)
        job.results.clear()
        job.results.save(False, [], {})
    except OSError as error:
        raise InputError(
            f"The output folder {job.results.folder} cannot be written: {error.strerror or error}."
        ) from None


def _run_stages(job: Job, plan: Plan) -> None:
    settings = job.problem.deck.settings
    with job.section("scf", "Self-consistency"):
        scf = job.everywhere(plan["scf"], partial(compute_scf, job))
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
        interpolate("dos", "Density of states", partial(compute_dos, job, dos, model), partial(report_dos, job))
    if ahc := properties.ahc:
        title = "Anomalous Hall conductivity"
        interpolate("ahc", title, partial(compute_ahc, job, ahc, model), partial(report_ahc, job, ahc, model))


def _make_model(job: Job, plan: Plan, settings: Wannier, scf: ScfOutput) -> ModelOutput | None:
    """The overlaps come from all ranks. From there on rank 0 works alone."""
    fermi_level = scf.last.fermi_level
    overlaps = job.on_root(plan["overlaps"], partial(compute_overlaps, job, settings, scf))

    def from_overlaps() -> ModelOutput:
        assert overlaps is not None
        gauges = job.stored_or(plan["gauge"], partial(compute_gauge, job, settings, overlaps.channels, fermi_level))
        return compute_model(job, settings, overlaps, gauges, fermi_level)

    return job.world.only_root(from_overlaps)
