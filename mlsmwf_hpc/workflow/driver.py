"""The commands `run` and `check`."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from math import isfinite
from pathlib import Path

from mlsmwf_hpc.deck.load import Deck, GivenDeck
from mlsmwf_hpc.interpolation.kernel import NUMPY_KERNEL, kernel_name
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.output.results import Results
from mlsmwf_hpc.runtime.checkpoints import Checkpoints
from mlsmwf_hpc.runtime.launch import peak_memory, thread_count
from mlsmwf_hpc.runtime.log import Log, time_text
from mlsmwf_hpc.runtime.pacer import Pacer
from mlsmwf_hpc.runtime.parallel_file import has_mpio
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.status import CHECKPOINT_FOLDER, stage_state
from mlsmwf_hpc.runtime.stopping import StopRequest, slurm_seconds_left
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.version import __version__
from mlsmwf_hpc.workflow.declared import RUN_RESULTS
from mlsmwf_hpc.workflow.folder import owning_folder
from mlsmwf_hpc.workflow.inspection import inspect_files
from mlsmwf_hpc.workflow.outputs import output_names, require_free_names
from mlsmwf_hpc.workflow.pages import update_run_page
from mlsmwf_hpc.workflow.pipeline import run_stages, timed_parts
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.recorder import FolderRecorder
from mlsmwf_hpc.workflow.resources import binding_needs, remaining_needs, require_resources
from mlsmwf_hpc.workflow.summary import describe


@dataclass(frozen=True)
class Invocation:
    """What a command was given: a deck with its assignments KEY=VALUE, an output folder, and the way to stop it."""

    deck: GivenDeck
    overrides: Sequence[str]
    folder: Path
    stop_request: StopRequest
    started: float | None = None
    """The `time.monotonic()` at which the run began, if that was later than the program."""


def check(invocation: Invocation, world: World, log: Log, ranks: int) -> None:
    """Make every check of a run that needs no long work, and write nothing. Memory is estimated for `ranks`."""
    problem = _read(invocation, world)
    runner, _ = _set_up(problem.deck, invocation, world, log)
    world.only_root(lambda: require_free_names(problem, invocation.folder))
    plan = plan_stages(problem)
    resources = remaining_needs(runner, problem, plan, ranks)
    describe(problem, log, ranks, resources)
    for warning in require_resources(runner, problem.deck, binding_needs(problem, resources), ranks, invocation.folder):
        log.warning(warning)
    world.only_root(lambda: inspect_files(problem, log))
    log.heading(f"Stages, for the output folder {invocation.folder}")
    for name, stage in plan.items():
        state = stage_state(runner.checkpoints.path(stage))
        log.item(name, "finished, would be reused" if state == "finished" else state)
    if problem.is_provisional:
        log.line("  The later stages follow from the survey.")
    log.line("\nThe deck is valid.")


def run(invocation: Invocation, world: World, log: Log) -> None:
    """Run or resume all stages of a deck, and write the results to the output folder. All ranks call it."""
    run_problem(_read(invocation, world), invocation, world, log)


def run_problem(problem: Problem, invocation: Invocation, world: World, log: Log) -> None:
    """Run or resume all stages of a problem in the invocation's output folder. All ranks call it with the same one."""
    runner, results = _set_up(problem.deck, invocation, world, log)
    plan = plan_stages(problem)
    resources = remaining_needs(runner, problem, plan, world.size)
    shortages = require_resources(
        runner, problem.deck, binding_needs(problem, resources), world.size, invocation.folder
    )
    require_free = partial(require_free_names, problem, invocation.folder)
    with owning_folder(runner, results, plan, problem.deck.path, output_names(problem), require_free) as held:
        remarks, announce = held
        recorder = FolderRecorder(runner, results, partial(update_run_page, invocation.folder), announce)
        recorder.timings.update(dict.fromkeys(timed_parts(problem), 0.0))
        _introduce(invocation, problem.deck, world, log)
        for remark in remarks:
            log.line(f"  {remark}")
        describe(problem, log, world.size, resources)
        for warning in shortages:
            log.warning(warning)
        run_stages(problem, runner, recorder)

        seconds = recorder.timings["total"] = time.monotonic() - (invocation.started or invocation.stop_request.started)
        memory, report = world.largest(peak_memory()) / 1e9, Report("run", RUN_RESULTS, log)
        report.add(ranks=world.size, kernel=kernel_name(), peak_memory_GB=memory)
        recorder.add(report)
        recorder.save(complete=True)
        log.heading("Done")
        log.item("time, peak memory", f"{time_text(seconds)}, {memory:.2f} GB on the largest rank")
        log.item("results", invocation.folder / "results.json")
        if log.warnings:
            log.item("warnings", f"{len(log.warnings)}, above and in results.json")


def _read(invocation: Invocation, world: World) -> Problem:
    return world.from_root(lambda: read_problem(invocation.deck, invocation.overrides))


def _set_up(deck: Deck, invocation: Invocation, world: World, log: Log) -> tuple[Runner, Results]:
    origin = {"deck": deck.resolved, "mpi": world.library}
    checkpoints = Checkpoints(invocation.folder / CHECKPOINT_FOLDER, origin, log)
    pacer = Pacer(world, checkpoints, invocation.stop_request, deck.settings.run.checkpoint_interval)
    return Runner(world, log, checkpoints, pacer), Results(invocation.folder, origin)


def _introduce(invocation: Invocation, deck: Deck, world: World, log: Log) -> None:
    """Write the head of the log, and set the time limit."""
    settings = deck.settings.run
    log.line(f"mlsmwf {__version__}, started {datetime.now().astimezone():%Y-%m-%d %H:%M:%S %Z}")
    log.item("deck, output", f"{deck.path}, {invocation.folder}")
    for override in invocation.overrides:
        log.item("--set", override)
    log.item("ranks × threads", f"{world.size} × {thread_count()}")
    log.item(
        "fine-mesh kernel", kernel_name() + (", slower: no compiled kernel was found" * (kernel_name() == NUMPY_KERNEL))
    )
    log.item("HDF5", "parallel: every rank writes its own rows" if has_mpio() else "serial: rank 0 writes for all")
    log.item("checkpoint interval", time_text(settings.checkpoint_interval))

    request, limits = invocation.stop_request, {}
    if (seconds := world.from_root(slurm_seconds_left)) is not None:
        limits["SLURM"] = seconds
        request.follow_job(seconds)
    if settings.walltime:
        limits["run.walltime"] = settings.walltime - (time.monotonic() - request.started)
        request.allow(limits["run.walltime"])
    if known := [(max(seconds, 0), name) for name, seconds in limits.items() if isfinite(seconds)]:
        seconds, name = min(known)
        log.item("time left", f"{time_text(seconds)}, by {name}")
