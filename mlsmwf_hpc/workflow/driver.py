"""The commands `run` and `check`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from math import isfinite
from pathlib import Path

from mlsmwf_hpc.errors import InputError, StoppedEarly
from mlsmwf_hpc.interpolation.kernel import NUMPY_KERNEL, kernel_name
from mlsmwf_hpc.output.results import Results
from mlsmwf_hpc.runtime.checkpoints import Checkpoints, Plan
from mlsmwf_hpc.runtime.launch import peak_memory, thread_count
from mlsmwf_hpc.runtime.lock import FolderLock
from mlsmwf_hpc.runtime.log import LOG_NAME, Log, time_text
from mlsmwf_hpc.runtime.pacer import Pacer
from mlsmwf_hpc.runtime.parallel_file import has_mpio
from mlsmwf_hpc.runtime.status import CHECKPOINT_FOLDER, stage_state, write_status
from mlsmwf_hpc.runtime.stopping import StopRequest, slurm_seconds_left
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.version import __version__
from mlsmwf_hpc.workflow.construction import TIMED_PARTS
from mlsmwf_hpc.workflow.inspection import inspect_files
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.outputs import output_names, require_free_names, unwritable
from mlsmwf_hpc.workflow.pipeline import run_stages, timed_sections
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.shortage import remaining_needs, require_resources
from mlsmwf_hpc.workflow.summary import describe


@dataclass(frozen=True)
class Invocation:
    deck: Path
    overrides: Sequence[str]
    folder: Path
    stop_request: StopRequest
    started: float | None = None
    """Where the run began later than the program."""


def check(invocation: Invocation, world: World, log: Log, ranks: int) -> None:
    """`ranks` is the number for which memory is estimated."""
    job = _read_job(invocation, world, log)
    world.only_root(lambda: require_free_names(job.problem, invocation.folder))
    plan = plan_stages(job.problem)
    resources = remaining_needs(job, plan, ranks)
    describe(job.problem, log, ranks, resources)
    for warning in require_resources(job, resources, ranks):
        log.warning(warning)
    world.only_root(lambda: inspect_files(job.problem, log))
    log.heading(f"Stages, for the output folder {invocation.folder}")
    for name, stage in plan.items():
        state = stage_state(job.checkpoints.path(stage))
        log.item(name, "finished, would be reused" if state == "finished" else state)
    log.line("\nThe deck is valid.")


def run(invocation: Invocation, world: World, log: Log) -> None:
    job = _read_job(invocation, world, log)
    plan = plan_stages(job.problem)
    resources = remaining_needs(job, plan, world.size)
    shortages = require_resources(job, resources, world.size)
    job.timings.update(dict.fromkeys((*timed_sections(job.problem), *TIMED_PARTS), 0.0))
    with _owning_folder(job, plan) as remarks:
        _introduce(job, invocation)
        for remark in remarks:
            log.line(f"  {remark}")
        describe(job.problem, log, world.size, resources)
        for warning in shortages:
            log.warning(warning)
        run_stages(job, plan)

        job.timings["total"] = time.monotonic() - (invocation.started or invocation.stop_request.started)
        memory = world.largest(peak_memory()) / 1e9
        job.results.add_values("run", ranks=world.size, kernel=kernel_name(), peak_memory_GB=memory)
        job.save_results(complete=True)
        log.heading("Done")
        log.item("time, peak memory", f"{time_text(job.timings['total'])}, {memory:.2f} GB on the largest rank")
        log.item("results", invocation.folder / "results.json")
        if log.warnings:
            log.item("warnings", f"{len(log.warnings)}, above and in results.json")


def _read_job(invocation: Invocation, world: World, log: Log) -> Job:
    problem = world.from_root(lambda: read_problem(invocation.deck, invocation.overrides))
    origin = {"deck": problem.deck.resolved, "mpi": world.library}
    checkpoints = Checkpoints(invocation.folder / CHECKPOINT_FOLDER, origin, log)
    pacer = Pacer(world, checkpoints, invocation.stop_request, problem.deck.settings.run.checkpoint_interval)
    return Job(world, log, checkpoints, pacer, problem, Results(invocation.folder, origin))


@contextmanager
def _owning_folder(job: Job, plan: Plan) -> Iterator[list[str]]:
    """Keeps other runs out of the output folder, and records there how this one ends. Gives remarks for the log."""
    folder = job.results.folder
    lock = FolderLock(folder)
    stage_files = {name: job.checkpoints.path(stage).name for name, stage in plan.items()}

    def take() -> list[str]:
        try:
            if not (was_held := lock.owner()):  # The files of a live run keep changing.
                require_free_names(job.problem, folder)
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
            if was_held:
                require_free_names(job.problem, folder)
            remarks = job.results.clear(output_names(job.problem))
            job.checkpoints.prepare()
            write_status(folder, "running", job.problem.deck.path, stage_files)
            job.results.save(False, [], {})
        except OSError as error:
            raise unwritable(folder, error) from None
        return remarks

    def record(outcome: str) -> None:
        if job.world.is_root:
            with suppress(OSError, InputError):  # A full disk, or a name now taken, must not hide the outcome.
                write_status(folder, outcome, job.problem.deck.path, stage_files)

    with closing(lock):
        remarks = job.world.only_root(take) or []
        job.log.attach(folder / LOG_NAME)
        try:
            yield remarks
        except BaseException as error:
            record("stopped" if isinstance(error, StoppedEarly) else "failed")
            raise
        record("done")


def _introduce(job: Job, invocation: Invocation) -> None:
    """The head of the log, and the time limit."""
    log, settings = job.log, job.problem.deck.settings.run
    log.line(f"mlsmwf {__version__}, started {datetime.now().astimezone():%Y-%m-%d %H:%M:%S %Z}")
    log.item("deck, output", f"{invocation.deck}, {invocation.folder}")
    for override in invocation.overrides:
        log.item("--set", override)
    log.item("ranks × threads", f"{job.world.size} × {thread_count()}")
    log.item(
        "fine-mesh kernel", kernel_name() + (", slower: no compiled kernel was found" * (kernel_name() == NUMPY_KERNEL))
    )
    log.item("HDF5", "parallel: every rank writes its own rows" if has_mpio() else "serial: rank 0 writes for all")
    log.item("checkpoint interval", time_text(settings.checkpoint_interval))

    request, limits = invocation.stop_request, {}
    if (seconds := job.world.from_root(slurm_seconds_left)) is not None:
        limits["SLURM"] = seconds
        request.follow_job(seconds)
    if settings.walltime:
        limits["run.walltime"] = settings.walltime - (time.monotonic() - request.started)
        request.allow(limits["run.walltime"])
    if known := [(max(seconds, 0), name) for name, seconds in limits.items() if isfinite(seconds)]:
        seconds, name = min(known)
        log.item("time left", f"{time_text(seconds)}, by {name}")
