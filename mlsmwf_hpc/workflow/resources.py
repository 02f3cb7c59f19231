"""Memory and disk that a run will need, from the sizes of its largest arrays. All are in bytes."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import ceil

from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.workflow.needs.construction import ConstructionNeeds, model_size
from mlsmwf_hpc.workflow.needs.properties import property_needs
from mlsmwf_hpc.workflow.schema import requested

# Python with its libraries and small arrays, and Matplotlib once rank 0 draws.
INTERPRETER_BYTES, PLOTTING_BYTES = 135e6, 35e6
# The log, the summary, the figures and the headers of the stages.
SMALL_FILES_BYTES = 0.3e6


@dataclass(frozen=True)
class Resources:
    root_memory: float
    other_memory: float
    final_disk: float
    peak_disk: float
    """With the checkpoints inside a stage, which go when it is finished."""
    needs: tuple[Need, ...] = ()
    """By step. The memory of each includes all that earlier ones have left."""


def estimate_resources(problem: Problem, ranks: int, stored: Collection[str] = ()) -> Resources:
    """`stored` has the names of the plan's stages that are finished. They need memory only to be read."""
    model = model_size(problem)
    has_figure = any(
        name.endswith(".png") for settings in requested(problem.deck).values() for name in settings.file_names
    )
    construction = ConstructionNeeds(problem, model, ranks, stored)
    steps = [
        Need("the program itself", (), files=SMALL_FILES_BYTES),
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


def size_text(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{ceil(size / 1e6)} MB"
