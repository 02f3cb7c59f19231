"""The limits on memory that cgroups set."""

import shutil
from types import SimpleNamespace

import pytest

from mlsmwf_hpc.runtime.capacity import cgroup_limits, free_disk

GB = 10**9
UNLIMITED = 9223372036854771712


def groups_in(folder, cgroup, mounts, files):
    """The limits that a process has, with mounts (root, folder, type, options) and these files in them."""
    space = r"\040"
    lines = [
        f"3{n} 24 0:2{n} {root} {folder / name.replace(' ', space)} rw shared:9 - {kind} cgroup {options}"
        for n, (root, name, kind, options) in enumerate(mounts)
    ]
    for name, text in {"cgroup": cgroup, "mountinfo": "\n".join(lines), **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")
    return {(limit.size, limit.is_firm) for limit in cgroup_limits(folder) if limit.size < UNLIMITED}


def test_nested_cgroups_of_version_2(tmp_path):
    files = {
        "c g/slurm/job/memory.max": 8 * GB,
        "c g/slurm/job/step/memory.high": 6 * GB,
        "c g/slurm/job/step/task/memory.max": "max",
        "c g/slurm/other/memory.max": GB,
    }
    found = groups_in(tmp_path, "0::/slurm/job/step/task", [("/", "c g", "cgroup2", "rw")], files)
    assert found == {(8 * GB, True), (6 * GB, False)}


def test_nested_cgroups_of_version_1_beside_version_2(tmp_path):
    mounts = [("/", "cpu", "cgroup", "rw,cpu"), ("/", "memory", "cgroup", "rw,memory"), ("/", "v2", "cgroup2", "rw")]
    files = {
        "memory/memory.limit_in_bytes": UNLIMITED,
        "memory/job/memory.limit_in_bytes": 4 * GB,
        "memory/job/task/memory.limit_in_bytes": UNLIMITED,
        "memory/else/memory.limit_in_bytes": GB,
    }
    assert groups_in(tmp_path, "4:memory:/job/task\n1:cpu:/else\n0::/", mounts, files) == {(4 * GB, True)}


@pytest.mark.parametrize(("group", "sizes"), [("/docker/a", [2 * GB]), ("/docker/b", []), ("/docker/a/../b", [])])
def test_a_container_sees_only_its_own_part_of_the_hierarchy(tmp_path, group, sizes):
    files = {"m/memory.limit_in_bytes": UNLIMITED, "m/memory.stat": f"rss 5\nhierarchical_memory_limit {2 * GB}"}
    found = groups_in(tmp_path, f"7:memory:{group}", [("/docker/a", "m", "cgroup", "rw,memory")], files)
    assert found == {(size, True) for size in sizes}


def test_a_system_that_tells_nothing_sets_no_limit(tmp_path, monkeypatch):
    assert list(cgroup_limits(tmp_path)) == []
    assert free_disk(tmp_path / "not/yet")[1] == pytest.approx(shutil.disk_usage(tmp_path).free, rel=0.2)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(total=0, used=0, free=0))
    assert free_disk(tmp_path)[1] == float("inf")
