"""The time limit of a batch job, with a stand-in for `squeue`."""

import time
from types import SimpleNamespace

import pytest
from mpi4py import MPI

from mlsmwf_hpc.errors import StoppedEarly
from mlsmwf_hpc.runtime.pacer import Pacer
from mlsmwf_hpc.runtime.stopping import StopRequest, slurm_seconds_left
from mlsmwf_hpc.runtime.world import World
from tests.helpers.decks import CHAIN, run_here
from tests.helpers.programs import write_program


@pytest.fixture
def squeue(tmp_path, monkeypatch):
    """A job whose first limit has passed. The function sets what `squeue` does, and its calls go to a file."""
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=":")
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) - 100))
    return lambda text: write_program(tmp_path / "bin/squeue", f'echo "$@" >>{tmp_path}/calls; {text}')


@pytest.mark.parametrize(
    ("answer", "seconds"),
    [
        ("echo 1-02:03:04", 93784),
        ("echo UNLIMITED", float("inf")),
        ("echo 10:00; echo 5:00", 300),
        ('[ -n "$SQUEUE_PARTITION" ] || echo 5:00', 300),
        ("echo INVALID", -100),
        ("exit 1", -100),
    ],
)
def test_squeue_counts_before_the_end_time_of_the_launch(squeue, monkeypatch, answer, seconds):
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    squeue(answer)
    assert slurm_seconds_left() == pytest.approx(seconds, abs=10)


def test_run_in_an_extended_job_goes_ahead(tmp_path, squeue):
    deck = CHAIN | {"properties": {"dos": {"mesh": [8, 1, 1]}}}
    squeue("exit 1")
    with pytest.raises(StoppedEarly):
        run_here(tmp_path, deck)
    squeue("echo 2:00:00")
    assert run_here(tmp_path, deck)["complete"]


@pytest.mark.parametrize("in_step", [False, True])
@pytest.mark.parametrize(
    ("answer", "walltime", "stops"), [("1:00:00", 1e6, False), ("0:05", 1e6, True), ("1:00:00", -1, True)]
)
def test_limit_that_grows_during_the_run_is_followed(tmp_path, squeue, in_step, answer, walltime, stops):
    squeue(f"echo {answer}")
    world, request = World(MPI.COMM_SELF), StopRequest()
    request.follow_job(-1)
    request.allow(walltime)
    pacer = Pacer(world, SimpleNamespace(seconds=1, last_written=time.monotonic()), request, interval=1e6)

    def work():
        return [pacer.in_step(world, lambda: None) for _ in range(5)] if in_step else list(pacer.paced(range(5)))

    if stops:
        with pytest.raises(StoppedEarly):
            work()
    else:
        assert len(work()) == 5
    assert (tmp_path / "calls").read_text() == "--noheader --jobs=77 --format=%L\n"
