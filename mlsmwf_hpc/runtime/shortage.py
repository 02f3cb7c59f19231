"""Judging whether the steps of a run fit the memory and the disk, before it has touched anything."""

import socket
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path

from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.runtime.capacity import MemoryLimit, free_disk, memory_limits
from mlsmwf_hpc.runtime.world import World

# The code of the libraries is part of each rank's memory, but a node holds it once.
SHARED_BYTES = 50e6
# Estimates are often this much too high, so a smaller excess gets only a warning.
MARGIN = 1.2
# The keys of a step are named if it takes this share of the disk.
NOTABLE_SHARE = 0.2
MOST_KEYS = 6

RankLimits = tuple[str, list[MemoryLimit]]
"""The name of a rank's node, and its limits."""


@dataclass(frozen=True)
class Shortage:
    """A limit that a run would exceed."""

    excess: float
    """What is needed, over what there is."""
    text: str
    """The finding and its remedies, for the user."""
    is_firm: bool
    """Whether the run is all but sure to fail."""


def size_text(size: float) -> str:
    """A number of bytes in MB or GB, for messages."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{ceil(size / 1e6)} MB"


def worst_shortages(world: World, needs: Sequence[Need], ranks: int, checkpoints: Path, output: Path) -> list[Shortage]:
    """The worst shortage of memory and that of disk, where there is one, on rank 0. All ranks call it.

    Where `ranks` is not the number that runs, this node is taken to get as many of them as it has cores. They may
    well be meant for other nodes, so only what rank 0 alone cannot get is firm.
    """
    limits = world.to_root((socket.gethostname(), memory_limits()))
    if not world.is_root:
        return []
    memory = list(memory_shortages(needs, limits if ranks == world.size else limits[:1]))
    if ranks != world.size:
        supposed = limits[:1] * min(ranks, len(world.node_cores))
        memory += [replace(shortage, is_firm=False) for shortage in memory_shortages(needs, supposed)]
    disk = list(disk_shortages(needs, checkpoints, output))
    return [max(found, key=lambda shortage: (shortage.is_firm, shortage.excess)) for found in (memory, disk) if found]


def memory_shortages(needs: Sequence[Need], by_rank: Sequence[RankLimits]) -> Iterator[Shortage]:
    """A shortage for each memory limit that the ranks under it would exceed together, in any step."""
    pools: dict[tuple[object, ...], dict[int, MemoryLimit]] = defaultdict(dict)
    for rank, (node, limits) in enumerate(by_rank):
        for limit in limits:
            pools[node, limit.pool or rank, limit.name][rank] = limit
    for members in pools.values():
        first, limit = next(iter(members.items()))
        overhead, further = sum(member.overhead for member in members.values()), len(members) - 1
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
    """A shortage for each device that is too full. Stored stages need no more room, and results replace older ones."""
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
