"""Refusing a run that cannot fit the memory or the disk, before it has touched anything."""

import os
import socket
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.runtime.capacity import MemoryLimit, free_disk, memory_limits
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.resources import Resources, estimate_resources, size_text

# The code of the libraries is part of each rank's memory, but a node holds it once.
SHARED_BYTES = 50e6
# Estimates are often this much too high, so a smaller excess gets only a warning.
MARGIN = 1.2
# The keys of a step are named if it takes this share of the disk.
NOTABLE_SHARE = 0.2
MOST_KEYS = 6
OVERRIDE = "The sizes are estimates. To start all the same, add --set run.ignore_limits=true."

RankLimits = tuple[str, list[MemoryLimit]]
"""The name of a rank's node, and its limits."""


@dataclass(frozen=True)
class Shortage:
    excess: float
    """What is needed, over what there is."""
    text: str
    is_firm: bool


def remaining_needs(job: Job, plan: Plan, ranks: int) -> Resources:
    """On all ranks, for a run that reuses the stages in the output folder."""

    def estimate() -> Resources:
        # Unlike Path.exists, this passes over a folder that cannot be read, which is reported later.
        stored = {name for name, stage in plan.items() if os.path.exists(job.checkpoints.path(stage))}  # noqa: PTH110
        return estimate_resources(job.problem, ranks, stored)

    return job.world.from_root(estimate)


def require_resources(job: Job, resources: Resources, ranks: int) -> list[str]:
    """Raises InputError on all ranks if the run cannot fit. Returns warnings, on rank 0, if it may not.

    Where `ranks` is not the number that runs, this node is taken to get as many of them as it has cores. They may
    well be meant for other nodes, so only what rank 0 alone cannot get is refused.
    """
    world, deck = job.world, job.problem.deck
    limits = world.to_root((socket.gethostname(), memory_limits()))

    def judge() -> list[str]:
        memory = list(memory_shortages(resources.needs, limits if ranks == world.size else limits[:1]))
        if ranks != world.size:
            supposed = limits[:1] * min(ranks, len(world.node_cores))
            memory += [replace(own, is_firm=False) for own in memory_shortages(resources.needs, supposed)]
        disk = list(disk_shortages(resources.needs, job.checkpoints.folder, job.results.folder))
        worst = [max(found, key=lambda own: (own.is_firm, own.excess)) for found in (memory, disk) if found]
        if not deck.settings.run.ignore_limits and (firm := [own.text for own in worst if own.is_firm]):
            raise InputError("\n".join([f"{deck.path}: this run does not fit.", *firm, OVERRIDE]))
        return [own.text for own in worst]

    return world.only_root(judge) or []


def memory_shortages(needs: Sequence[Need], by_rank: Sequence[RankLimits]) -> Iterator[Shortage]:
    """One for each limit that the ranks under it would exceed together, in any step."""
    pools: dict[tuple[object, ...], dict[int, MemoryLimit]] = defaultdict(dict)
    for rank, (node, limits) in enumerate(by_rank):
        for limit in limits:
            pools[node, limit.pool or rank, limit.name][rank] = limit
    for members in pools.values():
        first, limit = next(iter(members.items()))
        overhead, further = sum(own.overhead for own in members.values()), len(members) - 1
        demands = [
            (overhead + (need.other if first else need.root) + further * (need.other - need.idle - SHARED_BYTES), need)
            for need in needs
        ]
        if excessive := sorted((pair for pair in demands if pair[0] > limit.size), key=lambda pair: -pair[0]):
            demand, worst = excessive[0]
            who = f"{len(members)} ranks on {by_rank[first][0]} need" if len(members) > 1 else f"rank {first} needs"
            remedies = [
                *_lowering(need for _, need in excessive),
                *["put fewer ranks on a node"] * (len(members) > 1),
                limit.remedy,
            ]
            yield Shortage(
                demand / max(limit.size, 1),
                f"For {worst.step}, {who} about {size_text(demand)} of memory, and {limit.name} is "
                f"{size_text(limit.size)}. {_sentence(remedies)}",
                limit.is_firm and demand - overhead > MARGIN * (limit.size - overhead),
            )


def disk_shortages(needs: Sequence[Need], checkpoints: Path, output: Path) -> Iterator[Shortage]:
    """Stored stages need no more room, and results take that of the ones that they replace."""
    (device, room), (output_device, output_room) = free_disk(checkpoints), free_disk(output)
    stages = [need.checkpoint * (not need.is_stored) for need in needs]
    # results.h5 is written anew after each step, beside the last one.
    results = [max(need.files + 2 * need.results - _replaced(output, need), 0) for need in needs]
    passing = max(need.passing * (not need.is_stored) for need in needs)
    places = [(checkpoints, room, stages, passing), (output, output_room, results, 0.0)]
    if device == output_device:
        places = [(output, room, [a + b for a, b in zip(stages, results, strict=True)], passing)]
    for folder, free, sizes, extra in places:
        if (total := sum(sizes)) + extra <= free:
            continue
        notable = sorted(range(len(needs)), key=lambda n: -sizes[n])
        remedies = [
            *_lowering(needs[n] for n in notable if sizes[n] >= NOTABLE_SHARE * max(sizes)),
            "free some space",
            "choose another --output",
        ]
        finding = f"The files need about {size_text(total)} of disk"
        if total <= free:
            finding = f"With the checkpoints inside a long stage, the files may need {size_text(total + extra)} of disk"
        text = f"{finding}, and {size_text(free)} is free for {folder}. {_sentence(remedies)}"
        yield Shortage(total / max(free, 1), text, total > MARGIN * free)


def _replaced(folder: Path, need: Need) -> float:
    """The room of the step's files from an earlier run. Its part of results.h5 is as large as it will be, at most."""

    def size(patterns: Iterable[str]) -> int:
        with suppress(OSError):
            return sum(path.stat().st_size for pattern in patterns for path in folder.glob(pattern))
        return 0

    return size(need.names) + min(size(["results.h5"]), need.results) * need.is_stored


def _lowering(needs: Iterable[Need]) -> list[str]:
    keys = list(dict.fromkeys(key for need in needs for key in need.keys))[:MOST_KEYS]
    return [f"lower {' or '.join(keys)}"] if keys else []


def _sentence(remedies: Sequence[str]) -> str:
    text = ", or ".join(remedies)
    return f"{text[0].upper()}{text[1:]}."
