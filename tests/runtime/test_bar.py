"""The bar on pseudo-terminals, alone and under mpiexec."""

import os
import select
import sys
import warnings
from types import SimpleNamespace

import pytest

from mlsmwf_hpc.runtime.bar import bar_text
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.standing import Standing
from mlsmwf_hpc.runtime.terminal import watched_terminal
from tests.helpers.environment import ENVIRONMENT
from tests.helpers.terminals import at_terminal, left_on_screen, open_terminal

HURRIED = {"progress.BAR_DELAY": 0, "progress.SHORTEST_SILENCE": 0, "progress.SILENT_SHARE": 0, "bar.FRAME": 0.01}
SCRIPT = """
import time
from mlsmwf_hpc.runtime import bar, launch, log, progress
progress.BAR_DELAY = progress.SHORTEST_SILENCE = 0
bar.FRAME = 0.02
for _ in log.Log(launch.is_first_process()).progress(range(2), "k-points"):
    time.sleep(0.2)
"""


@pytest.fixture
def terminal(monkeypatch):
    """Makes a terminal of some width the standard output. It gives its screen, and a function to read that."""
    for name, value in HURRIED.items():
        monkeypatch.setattr(f"mlsmwf_hpc.runtime.{name}", value)
    monkeypatch.setattr(os, "environ", {})
    files = []

    def attach(columns):
        screen, device = open_terminal(columns)
        files.extend([os.fdopen(screen, "rb", buffering=0), os.fdopen(device, "w", encoding="utf-8")])
        monkeypatch.setattr(sys, "stdout", files[1])
        seen = bytearray()

        def read_until(text):
            start = len(seen)
            while text.encode() not in seen[start:]:
                assert select.select([screen], [], [], 20)[0], seen
                seen.extend(os.read(screen, 4096))
            return seen.decode(errors="replace")

        return SimpleNamespace(read_until=read_until, close=files[0].close)

    yield attach
    for file in files:
        file.close()


@pytest.mark.filterwarnings("always")
def test_the_bar_makes_way_for_warnings_and_leaves_nothing_behind(terminal, monkeypatch, tmp_path):
    screen, log = terminal(80), Log(speaks=True)
    monkeypatch.setattr(warnings, "showwarning", show := lambda message, *_: print(message, flush=True))
    log.attach(tmp_path / "run.log")
    with log.tasks.stage("overlaps"):
        for k in log.progress(range(2), "k-points"):
            screen.read_until(f"{50 * k}% |")
            log.warning("Ours.") if k else warnings.warn("Python's.", stacklevel=1)
    log.line("Done")
    assert left_on_screen(screen.read_until("Done\r\n")) == ["Python's.", "WARNING: Ours.", "Done", ""]
    assert warnings.showwarning is show
    recorded = (tmp_path / "run.log").read_bytes().decode()
    assert recorded.startswith("  overlaps, k-points: 50% after ") and recorded.replace("\n", "").isprintable()


def test_a_narrow_terminal_gets_lines(terminal):
    screen, log = terminal(20), Log(speaks=True)
    list(log.progress(range(2), "k-points"))
    assert screen.read_until("\n").startswith("  k-points: 50% after ")


def test_a_run_outlives_its_terminal(terminal, tmp_path):
    screen, log = terminal(80), Log(speaks=True)
    log.attach(tmp_path / "run.log")
    for k in log.progress(range(2), "k-points"):
        if k == 0:
            screen.read_until("|")
            screen.close()
        log.line(f"point {k}")
    assert (tmp_path / "run.log").read_text().endswith("point 1\n")


@pytest.mark.parametrize(
    ("environment", "is_watched"),
    [
        ({}, True),
        ({"TERM": "dumb"}, False),
        ({"SLURM_JOB_ID": "1", "SLURM_STEP_ID": "0"}, False),
        ({"SLURM_JOB_ID": "1", "SLURM_STEP_ID": "0", "SLURM_PTY_PORT": "1"}, True),
        ({"OMPI_COMM_WORLD_RANK": "0"}, False),
    ],
)
def test_the_pseudo_terminal_of_a_daemon_is_not_taken_for_the_users(terminal, environment, is_watched):
    terminal(80)
    os.environ.update(environment)
    assert (watched_terminal() is not None) == is_watched


def test_a_notebook_does_not_draw_on_the_terminal_of_its_server(terminal, monkeypatch):
    terminal(80)
    monkeypatch.setattr(sys, "stdout", SimpleNamespace(fileno=sys.stdout.fileno))
    assert watched_terminal() is None


def test_a_closed_output_is_no_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert watched_terminal() is None


@pytest.mark.parametrize("width", [39, 60, 79, 200])
@pytest.mark.parametrize("fraction", [None, 0.0, 0.5, 1.0])
def test_a_frame_never_wraps(width, fraction):
    text = bar_text(Standing("ahc, round {1}", fraction, 100, 200, ("scan: 2 h 05 min left",)), width)
    assert len(text) <= width and text.startswith("  ahc, round {1}:") and "3 min left" in text


def test_mpiexec_shows_the_bar_at_a_terminal_and_writes_lines_to_a_file(tmp_path):
    (tmp_path / "loop.py").write_text(SCRIPT)
    job = f"mpiexec -n 1 {sys.executable} {tmp_path}/loop.py"
    output = at_terminal(f"{job}; echo next; {job} > {tmp_path}/job.out", ENVIRONMENT)
    assert "k-points:  50% |" in output and output.endswith("next\r\n")
    assert left_on_screen(output) == ["next", ""]
    written = (tmp_path / "job.out").read_bytes().decode()
    assert written.startswith("  k-points: 50% after ") and written.removesuffix("\n").isprintable()
