"""The estimates of the time left, and the lines of a batch log, on a clock that the tests turn."""

from itertools import islice

import numpy as np
import pytest

from mlsmwf_hpc.api.messages import FileLog
from mlsmwf_hpc.runtime.checkpoints import Checkpoints, Stage
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.pacer import Pacer
from mlsmwf_hpc.runtime.progress import Progress
from mlsmwf_hpc.runtime.rows import compute_rows
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.stopping import StopRequest
from mlsmwf_hpc.runtime.tasks import Approach, rough_time_text
from mlsmwf_hpc.runtime.world import World


class Watched:
    """A `Progress` without a terminal, and the times and texts of its lines."""

    def __init__(self):
        self.now, self.times, self.shown, self.recorded = 0.0, [], [], []
        self.progress = Progress(self._show, self.recorded.append, True, lambda: self.now)

    def _show(self, text):
        self.times.append(self.now)
        self.shown.append(text.strip())

    def work(self, count, seconds, what="k-points"):
        for _ in self.progress.items(range(count), what):
            self.now += seconds


@pytest.fixture
def watched(monkeypatch):
    monkeypatch.setenv("MLSMWF_PROGRESS", "lines")
    return Watched()


def test_a_line_gives_the_share_and_the_time_left(watched):
    with watched.progress.stage("overlaps"):
        watched.work(60, 10)
    assert watched.shown[0] == "overlaps, k-points: 5% after 30.0 s, about 10 min left"


def test_a_resumed_stage_of_the_runner_counts_only_the_work_of_this_run(watched, tmp_path):
    world, log, stage = World.alone(), Log(speaks=False), Stage("direct", int, ("inputs",))
    log.tasks, checkpoints = watched.progress, Checkpoints(tmp_path, {}, log)
    runner, computed = Runner(world, log, checkpoints, Pacer(world, checkpoints, StopRequest(), 0)), []

    def at_point(k):
        computed.append(k)
        if len(computed) == 7:
            raise MemoryError
        watched.now += 40
        return {"energies": np.zeros(1)}

    def run():
        watched.shown.clear()
        return runner.on_root(stage, lambda: len(compute_rows(runner, stage, 10, at_point)))

    with pytest.raises(MemoryError):
        run()
    assert run() == 10
    assert watched.shown[0] == "direct, k-points: 25% after 40.0 s, about 2 min left"


def test_short_stages_print_nothing_however_many_there_are(watched):
    for _ in range(50):
        with watched.progress.stage("overlaps"):
            watched.work(25, 1)
    assert watched.shown == watched.recorded == []


@pytest.mark.parametrize(("hours", "most"), [(0.1, 12), (1, 24), (24, 56)])
def test_lines_are_sparse_and_never_cease(watched, hours, most):
    with watched.progress.stage("ahc"):
        watched.work(5000, hours * 3600 / 5000)
    silences = np.diff([0, *watched.times])
    assert len(silences) <= most
    assert silences.min() >= 30 and max(*silences, watched.now - watched.times[-1]) < 3620


def test_a_stage_of_many_short_loops_is_not_silent(watched):
    with watched.progress.stage("gauge"):
        for _ in range(20):
            watched.work(5, 1)
    assert len(watched.shown) == 3


def test_a_scan_does_not_time_the_points_that_were_stored(watched):
    for point in watched.progress.items(range(10), "scan", are_stages=True):
        with watched.progress.stage("export", is_stored=False):
            watched.now += 1
        if point >= 6:
            with watched.progress.stage("ahc"):
                watched.work(2, 299.5)
    assert watched.shown[1] == "scan: 70% after 10 min 06 s, about 30 min left"
    assert watched.shown[2].endswith("about 5 min left; scan: 25 min left")


def test_an_iteration_foresees_its_end_from_the_fall_of_its_error(watched):
    with watched.progress.stage("scf"), watched.progress.iteration("steps") as advance:
        for step in range(1, 6):
            watched.work(2, 300 if step == 1 else 60, "this step")
            advance(0.9 * 10.0 ** (10 - step), 100 - step)
    assert watched.shown[0] == "scf, steps: 5 min 00 s so far; this step: 5 min left"
    # Five and a half steps of two minutes remain. The slow first one does not count.
    assert watched.shown[-1] == "scf, steps: 60% after 17 min 00 s, about 11 min left; this step: 60 s left"


@pytest.mark.parametrize(
    ("excesses", "allowed", "left"),
    [
        ([900, 90, 9], 50, 1),
        ([900, 890, 880], 7, 7),
        ([9e5, 9e4, 9e7, 9e2], 50, 3),
        ([900, 90], 50, None),
        ([900, 900, 2000], 50, None),
        ([np.nan, np.inf, 0], 50, None),
    ],
)
def test_the_estimate_of_an_iteration_is_bounded_or_withheld(excesses, allowed, left):
    approach = Approach("steps", 0)
    for step, excess in enumerate(excesses, start=1):
        approach.step_done(step, excess, allowed)
    assert approach.seconds_left(len(excesses)) == left
    assert approach.seconds_left(1000) is None


def test_rounds_foresee_the_whole_and_the_round_under_way(watched):
    with watched.progress.stage("ahc"):
        for number in islice(watched.progress.rounds("refinement", lambda: 9), 2):
            watched.work(2, 60, f"round {number}")
    assert watched.shown == [
        "ahc, refinement: 1 min 00 s so far; round 1: 60 s left",
        "ahc, refinement: 10% after 2 min 00 s, about 18 min left",
        "ahc, refinement: 15% after 3 min 00 s, about 17 min left; round 2: 60 s left",
    ]


def test_a_loop_that_an_error_has_left_open_ends_with_its_stage(watched):
    with pytest.raises(KeyError), watched.progress.stage("overlaps"):
        abandoned = watched.progress.items(range(3), "old")
        raise KeyError(next(abandoned))
    with watched.progress.stage("ahc"):
        abandoned.close()
        watched.work(2, 40, "new")
    assert watched.shown == ["ahc, new: 50% after 40.0 s, about 40 s left"]


def test_with_none_the_lines_go_to_the_file_only(watched, monkeypatch):
    monkeypatch.setenv("MLSMWF_PROGRESS", "none")
    watched.work(2, 40)
    assert (len(watched.shown), len(watched.recorded)) == (0, 1)


def test_an_unknown_style_is_named_once(watched, monkeypatch):
    monkeypatch.setenv("MLSMWF_PROGRESS", "off")
    monkeypatch.setenv("TERM", "dumb")
    watched.work(1, 1)
    watched.work(2, 40)
    assert watched.shown[0] == "NOTE: MLSMWF_PROGRESS=off is ignored. It may be auto, bar, lines, none."
    assert len(watched.shown) == 2


@pytest.mark.parametrize(
    ("make_log", "lines"), [(lambda: Log(True, is_quiet=True), 2), (lambda: FileLog(True), 2), (lambda: Log(False), 0)]
)
def test_a_silent_log_stays_silent_even_if_a_bar_is_asked_for(make_log, lines, monkeypatch, tmp_path, capfd):
    monkeypatch.setenv("MLSMWF_PROGRESS", "bar")
    monkeypatch.setattr("mlsmwf_hpc.runtime.progress.SHORTEST_SILENCE", 0)
    monkeypatch.setattr("mlsmwf_hpc.runtime.progress.SILENT_SHARE", 0)
    monkeypatch.setattr("mlsmwf_hpc.runtime.progress.Bar", None)
    log, path = make_log(), tmp_path / "run.log"
    path.touch()
    log.attach(path)
    assert list(log.progress("abc", "letters")) == ["a", "b", "c"]
    assert capfd.readouterr() == ("", "")
    assert path.read_text().count("letters: ") == lines


def test_estimates_have_no_false_precision():
    texts = [rough_time_text(seconds) for seconds in (0.2, 89, 200, 3580, 4830)]
    assert texts == ["1 s", "89 s", "3 min", "1 h 00 min", "1 h 20 min"]
