"""The estimate of memory and disk, the system's limits, and the refusal of a run that cannot fit."""

import resource
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import psutil
import pytest
from mpi4py import MPI
from resource_cases import CASES, asking, ladder, on_mesh, silicon

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from mlsmwf_hpc.runtime import shortage
from mlsmwf_hpc.runtime.capacity import MemoryLimit, memory_limits
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.shortage import memory_shortages
from mlsmwf_hpc.runtime.stopping import StopRequest
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.workflow import driver
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.resources import INTERPRETER_BYTES, estimate_resources
from tests.helpers.decks import CHAIN, changed, run_here, write_deck

GB = 10**9
SMALL_MESH = on_mesh(ladder(8), 4)


def estimate(folder, deck):
    return estimate_resources(read_problem(write_deck(folder, deck)), 1)


def check(folder, deck, ranks=1):
    invocation = driver.Invocation(write_deck(folder, deck), (), folder / "out", StopRequest())
    driver.check(invocation, World(MPI.COMM_SELF), Log(speaks=True), ranks)


def allow(monkeypatch, memory=1e15, disk=1e15):
    monkeypatch.setattr(shortage, "memory_limits", lambda: [MemoryLimit("the limit", memory, "ask for more", "node")])
    monkeypatch.setattr(shortage, "free_disk", lambda folder: (0, disk))


def test_every_property_is_among_the_measured_cases():
    measured = {name for deck in CASES.values() for name in deck.get("properties", ())}
    assert measured == set(built_in_properties())


def test_fermi_surface_holds_every_band_but_writes_only_its_sheets(tmp_path):
    """This run was measured at 1.00 GB, and wrote no sheet."""
    needs = estimate(tmp_path, asking(ladder(16, fermi_energy=100), fermi_surface={"mesh": [150] * 3}))
    assert 0.9 * GB < needs.root_memory < 1.2 * GB and needs.final_disk < 5e6


def test_estimate_follows_the_arrays_and_files_of_a_run(tmp_path):
    deck = asking(ladder(70), nernst={"mesh": [3, 3, 3]})
    needs = estimate(tmp_path, deck)
    tracemalloc.start()
    try:
        run_here(tmp_path, deck)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    disk = sum(path.stat().st_size for path in (tmp_path / "out").rglob("*") if path.is_file())
    assert 1 / 1.5 < (needs.root_memory - INTERPRETER_BYTES) / peak < 1.5
    assert needs.final_disk == pytest.approx(disk, rel=0.1)


def test_a_run_of_terabytes_is_refused_by_run_and_check_and_leaves_nothing(tmp_path, monkeypatch, capsys):
    allow(monkeypatch, 64 * GB, 500 * GB)
    deck = on_mesh(ladder(40), 100)
    for command in (run_here, check):
        with pytest.raises(InputError, match=r"(?s)of memory.*wannier\.mesh.*of disk.*run\.ignore_limits=true"):
            command(tmp_path, deck)
    assert not (tmp_path / "out").exists()
    printed = capsys.readouterr().out
    assert "memory with 1 rank" in printed and "The deck is valid" not in printed


def test_refusal_keeps_earlier_results_and_can_be_overridden(tmp_path, monkeypatch):
    assert run_here(tmp_path, CHAIN)["warnings"] == []
    before = (tmp_path / "out/results.json").read_text()
    allow(monkeypatch, memory=1e6)
    with pytest.raises(InputError, match="does not fit"):
        run_here(tmp_path, CHAIN)
    assert (tmp_path / "out/results.json").read_text() == before
    (warning,) = run_here(tmp_path, CHAIN, "run.ignore_limits=true")["warnings"]
    assert "the limit is 1 MB" in warning


def test_the_keys_are_those_of_the_step_that_is_too_large(tmp_path, monkeypatch):
    allow(monkeypatch, memory=GB / 2)
    deck = asking(SMALL_MESH, dos={"mesh": [4, 4, 4]}, fermi_surface={"mesh": [150] * 3})
    with pytest.raises(InputError, match=r"Lower properties\.fermi_surface\.mesh, or ask for more\."):
        check(tmp_path, deck)


def test_stored_stages_and_replaced_results_do_not_count(tmp_path, monkeypatch):
    deck = on_mesh(ladder(12), 5)
    fresh = estimate(tmp_path, deck)
    run_here(tmp_path, deck)
    memory = ((fresh.root_memory + INTERPRETER_BYTES) / 2 + 2e6) / shortage.MARGIN
    for limits in ({"memory": memory}, {"disk": fresh.final_disk / 4}):
        allow(monkeypatch, **limits)
        check(tmp_path, deck)
        with pytest.raises(InputError, match="does not fit"):
            check(tmp_path, changed(deck, {"source.hoppings.1.value": -0.3}))
    # The model alone serves the properties.
    for path in (tmp_path / "out/checkpoints").glob("overlaps*"):
        path.unlink()
    assert not any("disk" in text for text in run_here(tmp_path, deck)["warnings"])


def test_stored_axes_of_an_anisotropy_scan_stay_in_the_total_but_need_no_more_room(tmp_path):
    deck = asking(on_mesh(ladder(2, spin="spinor"), 4), anisotropy={"mesh": [2, 2, 2], "to": [1, 0, 0], "count": 3})
    problem = read_problem(write_deck(tmp_path, deck))
    fresh, resumed = estimate_resources(problem, 1), estimate_resources(problem, 1, plan_stages(problem))
    assert resumed.final_disk == pytest.approx(fresh.final_disk)
    assert sum(need.checkpoint for need in resumed.needs if not need.is_stored) < 1e-3 * fresh.final_disk


def test_ranks_add_up_on_a_node_and_in_a_cgroup_but_not_under_a_ulimit():
    needs = [Need("one step", (), root=3 * GB, other=2 * GB), Need("another", (), root=4 * GB, other=0.2 * GB)]

    def found(size, pools, nodes="aaaa"):
        by_rank = [(node, [MemoryLimit("it", size, "wait", pool)]) for node, pool in zip(nodes, pools, strict=True)]
        return [own.text for own in memory_shortages(needs, by_rank)]

    assert found(9.1 * GB, "nnnn") == []
    (text,) = found(8 * GB, "nnnn")
    assert "one step, 4 ranks on a need about 8.8 GB" in text and "fewer ranks" in text
    assert found(5.1 * GB, "nnnn", nodes="aabb") == found(5.1 * GB, "ggGG") == found(4.1 * GB, [None] * 4) == []
    assert len(found(4.5 * GB, "nnnn", nodes="aabb")) == 1
    (text,) = found(3.5 * GB, [None] * 4)
    assert "another, rank 0 needs about 4.0 GB" in text


def test_check_on_a_login_node_only_warns_of_the_ranks_of_a_job(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("mlsmwf_hpc.runtime.world.usable_cores", lambda: set(range(64)))
    allow(monkeypatch, memory=4 * GB)
    check(tmp_path, CHAIN, ranks=5000)
    assert "64 ranks on" in capsys.readouterr().out
    with pytest.raises(InputError, match="rank 0 needs"):
        check(tmp_path, on_mesh(ladder(40), 30), ranks=5000)


@pytest.mark.parametrize("kind", ["memory", "disk"])
def test_an_excess_within_the_error_of_the_estimate_only_warns(tmp_path, monkeypatch, capsys, kind):
    needs = estimate(tmp_path, SMALL_MESH)
    size = needs.root_memory if kind == "memory" else needs.final_disk
    allow(monkeypatch, **{kind: 0.9 * size})
    check(tmp_path, SMALL_MESH)
    assert f"of {kind}, and" in " ".join(capsys.readouterr().out.split())
    allow(monkeypatch, **{kind: 0.8 * size})
    with pytest.raises(InputError, match=f"of {kind}, and"):
        check(tmp_path, SMALL_MESH)


def test_the_report_of_rank_0_is_not_added_to_the_work_of_the_others(tmp_path):
    """Together the ranks hold 64 bands of 54 MB twice, and afterwards rank 0 alone holds them 2.5 times."""
    deck = asking(ladder(64, spacing=0.001), fermi_surface={"mesh": [150] * 3})
    needs = estimate_resources(read_problem(write_deck(tmp_path, deck)), 10).needs
    assert not any(memory_shortages(needs, [("a", [MemoryLimit("it", 13 * GB, "wait", "node")])] * 10))


def test_ranks_without_a_k_point_need_no_eigensolver(tmp_path):
    deck = changed(silicon(4, 40, 200), {"moments.poles": 2, "moments.potential": {"form": "correlation", "d2": 1}})
    needs = estimate_resources(read_problem(write_deck(tmp_path, deck)), 64)
    node = [("a", [MemoryLimit("it", 32 * needs.root_memory, "wait", "node")])]
    assert not any(memory_shortages(needs.needs, node * 64))
    assert any(memory_shortages([replace(need, idle=0) for need in needs.needs], node * 64))


def test_a_ulimit_too_small_for_the_libraries_is_refused_before_they_load():
    command = ["sh", "-c", f"ulimit -v 400000; exec {sys.executable} -m mlsmwf_hpc check deck.yaml"]
    process = subprocess.run(command, capture_output=True, text=True, timeout=30)
    assert process.returncode == 2 and "ulimit -v allows 410 MB" in process.stderr


def test_a_ulimit_counts_the_address_space_that_is_already_mapped(tmp_path):
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + GB, before[1]))
    try:
        (limit,) = (own for own in memory_limits() if own.name == "ulimit -v")
        check(tmp_path, CHAIN)
        with pytest.raises(InputError, match=r"ulimit -v.*raise the ulimit"):
            check(tmp_path, asking(ladder(100, fermi_energy=100), fermi_surface={"mesh": [150] * 3}))
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert limit.overhead > 0 and limit.pool is None
