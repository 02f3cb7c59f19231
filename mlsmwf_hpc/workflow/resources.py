"""Memory and disk that a run will need, from the sizes of its largest arrays. All are in bytes."""

import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.shortage import worst_shortages
from mlsmwf_hpc.sources.shared.iteration import SCF_STEP
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.workflow.needs.construction import ConstructionNeeds, model_size
from mlsmwf_hpc.workflow.needs.properties import property_needs
from mlsmwf_hpc.workflow.schema import requested

# Python with its libraries and small arrays, and Matplotlib once rank 0 draws.
INTERPRETER_BYTES, PLOTTING_BYTES = 135e6, 35e6
# The log, the summary, the figures and the headers of the stages.
SMALL_FILES_BYTES = 0.3e6
PROGRAM_STEP = "the program itself"
OVERRIDE = "The sizes are estimates. To start all the same, add --set run.ignore_limits=true."


@dataclass(frozen=True)
class Resources:
    """The bytes that a whole run needs: the peak memory of rank 0 and of each other rank, and its disk."""

    root_memory: float
    other_memory: float
    final_disk: float
    peak_disk: float
    """With the checkpoints inside a stage, which go when it is finished."""
    needs: tuple[Need, ...] = ()
    """By step. The memory of each includes all that earlier ones have left."""


def estimate_resources(problem: Problem, ranks: int, stored: Collection[str] = ()) -> Resources:
    """The needs of a run on so many ranks. The finished stages named in `stored` need memory only to be read."""
    model = model_size(problem)
    has_figure = any(
        name.endswith(".png") for settings in requested(problem.deck).values() for name in settings.file_names
    )
    construction = ConstructionNeeds(problem, model, ranks, stored)
    steps = [
        Need(PROGRAM_STEP, (), files=SMALL_FILES_BYTES),
        *construction,
        Need("the figures", (), kept_on_root=PLOTTING_BYTES * has_figure),
        *property_needs(problem, model, ranks, stored),
        *construction.turned_axes(),
    ]
    needs, on_root, on_others = [], INTERPRETER_BYTES, INTERPRETER_BYTES
    for need in steps:
        needs.append(replace(need, root=on_root + need.root, other=on_others + need.other))
        on_root, on_others = on_root + need.kept_on_root, on_others + need.kept_on_others
    final = sum(need.checkpoint + need.results + need.files for need in needs)
    return Resources(
        root_memory=max(need.root for need in needs),
        other_memory=max(need.other for need in needs),
        final_disk=final,
        peak_disk=final + max(sum(need.results for need in needs), *(need.passing for need in needs)),
        needs=tuple(needs),
    )


def binding_needs(problem: Problem, resources: Resources) -> Resources:
    """The needs for which a run may be refused. Until its choices are made, only the self-consistency's are known."""
    if not problem.is_provisional:
        return resources
    return replace(resources, needs=tuple(need for need in resources.needs if need.step in (PROGRAM_STEP, SCF_STEP)))


def remaining_needs(runner: Runner, problem: Problem, plan: Plan, ranks: int) -> Resources:
    """The needs of a run that reuses the stages in the output folder, on all ranks."""

    def estimate() -> Resources:
        # Unlike Path.exists, this passes over a folder that cannot be read, which is reported later.
        stored = {name for name, stage in plan.items() if os.path.exists(runner.checkpoints.path(stage))}  # noqa: PTH110
        return estimate_resources(problem, ranks, stored)

    return runner.world.from_root(estimate)


def require_resources(runner: Runner, deck: Deck, resources: Resources, ranks: int, folder: Path) -> list[str]:
    """Raise InputError on all ranks if a run on so many cannot fit. Returns warnings, on rank 0, if it may not."""
    shortages = worst_shortages(runner.world, resources.needs, ranks, runner.checkpoints.folder, folder)
    firm = runner.world.from_root(lambda: [shortage.text for shortage in shortages if shortage.is_firm])
    if firm and not deck.settings.run.ignore_limits:
        raise InputError("\n".join([f"{deck.path}: this run does not fit.", *firm, OVERRIDE]))
    return [shortage.text for shortage in shortages]


def first_shortage(runner: Runner, deck: Deck, resources: Resources, folder: Path) -> str | None:
    """On all ranks, why a run on them may not fit. None if it fits, or if the deck ignores the limits."""
    shortages = worst_shortages(runner.world, resources.needs, runner.world.size, runner.checkpoints.folder, folder)
    first = runner.world.from_root(lambda: next((shortage.text for shortage in shortages), None))
    return None if deck.settings.run.ignore_limits else first
