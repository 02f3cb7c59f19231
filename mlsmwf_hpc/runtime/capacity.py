"""The memory and the disk space that the system allows this process. All sizes are in bytes."""

import re
import resource
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path, PurePosixPath

import psutil

THIS_PROCESS = Path("/proc/self")
CGROUP_REMEDY = "ask for more memory, as with SLURM's --mem"


@dataclass(frozen=True)
class MemoryLimit:
    """One bound on the memory of this process: its name and remedy for messages, and its size in bytes."""

    name: str
    size: float
    remedy: str
    pool: str | None = None
    """The processes of a node that name the same pool share its size. Without one, each has the whole."""
    overhead: float = 0.0
    """What this process counts against the limit beyond its resident memory. In a pool it may be negative."""
    is_firm: bool = True
    """Whether it cannot be passed. If not, a process may get more, when others free some or by being slowed down."""


def memory_limits() -> list[MemoryLimit]:
    """All bounds on this process's memory: the node's total and free memory, its control groups and its ulimits.

    Swap does not count, since arrays that are swept at every step cannot work from it.
    """
    system, usage = psutil.virtual_memory(), psutil.Process().memory_info()
    remedy = "use a node with more memory"
    limits = [
        MemoryLimit("the node's memory", system.total, remedy, "node"),
        MemoryLimit("the node's free memory", system.available, "end other programs", "free", -usage.rss, False),
        *cgroup_limits(),
    ]
    for option, kind, mapped in (
        ("-v", resource.RLIMIT_AS, usage.vms),
        ("-d", resource.RLIMIT_DATA, getattr(usage, "data", usage.rss)),
    ):
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(MemoryLimit(f"ulimit {option}", size, "raise the ulimit", overhead=mapped - usage.rss))
    return limits


def cgroup_limits(process: Path = THIS_PROCESS) -> Iterator[MemoryLimit]:
    """The memory limits of a process's control group, of version 1 or 2, and of all groups above it.

    `process` is the process's folder in /proc.
    """
    for folder in _cgroup_folders(process):
        with suppress(OSError):
            # In containers, different groups may have the same path.
            pool, name = f"cgroup {folder.stat().st_ino}", f"the limit of the cgroup {folder}"
            # Version 1 also tells the least limit of the groups above, which a container cannot see.
            inherited = _number(folder / "memory.stat", "hierarchical_memory_limit ")
            if size := _number(folder / "memory.max") or inherited or _number(folder / "memory.limit_in_bytes"):
                yield MemoryLimit(name, size, CGROUP_REMEDY, pool)
            if size := _number(folder / "memory.high"):
                yield MemoryLimit(f"memory.high of the cgroup {folder}", size, CGROUP_REMEDY, pool, is_firm=False)


def _cgroup_folders(process: Path) -> Iterator[Path]:
    """The folders from the top of each hierarchy that may control memory down to the process's group."""
    groups = {}
    for line in _text(process / "cgroup").splitlines():
        if found := re.fullmatch(r"\d+:(|(?:[^:]*,)?memory(?:,[^:]*)?):(/.*)", line):
            groups["cgroup" if found[1] else "cgroup2"] = PurePosixPath(found[2])
    for line in _text(process / "mountinfo").splitlines():
        found = re.fullmatch(r"(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line)
        if not found or found[3] not in groups or (found[3] == "cgroup" and "memory" not in found[4].split(",")):
            continue
        # A mount may show only a part of the hierarchy, which need not hold this process.
        group, top, mount = groups[found[3]], _unescaped(found[1]), Path(_unescaped(found[2]))
        if group.is_relative_to(top) and ".." not in (parts := group.relative_to(top).parts):
            yield from (mount.joinpath(*parts[:depth]) for depth in range(len(parts) + 1))


def _unescaped(text: str) -> str:
    """The kernel writes spaces and backslashes in the names of mounts as octal codes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), text)


def _number(path: Path, prefix: str = "") -> int | None:
    """The number that follows the prefix on a line of the file. None for `max`, and without the file."""
    found = re.search(rf"^{prefix}(\d+)$", _text(path), re.MULTILINE)
    return int(found[1]) if found else None


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""


def free_disk(folder: Path) -> tuple[int, float]:
    """The number of the device that holds a folder or will hold it, and its free bytes, infinite if unknown."""
    for path in (folder.absolute(), *folder.absolute().parents):
        with suppress(OSError):
            usage = shutil.disk_usage(path)
            return path.stat().st_dev, usage.free if usage.total else inf
    return -1, inf
