"""The self-consistencies of a run."""

from functools import partial
from typing import Any

from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.capabilities import SelfConsistent
from mlsmwf_hpc.sources.shared.problem import GroundState, Problem
from mlsmwf_hpc.sources.shared.registry import scf_results
from mlsmwf_hpc.workflow.plan import plan_model
from mlsmwf_hpc.workflow.recorder import Recorder


class GroundStates:
    """Converges each problem that it is given, unless that has the same self-consistency as the one before."""

    def __init__(self, runner: Runner, recorder: Recorder) -> None:
        self._runner, self._recorder = runner, recorder
        self._last: tuple[Stage[Any], GroundState] | None = None

    def of(self, problem: Problem, is_preliminary: bool = False) -> GroundState:
        """The ground state of a problem. A preliminary one stays out of the results. All ranks call it."""
        if (stage := plan_model(problem)[0].get("scf")) is None:
            return GroundState(problem.header.fermi_level)
        if self._last is None or self._last[0] != stage:
            recorder = Recorder() if is_preliminary else self._recorder
            with self._recorder.section("scf", "Self-consistency" + ", for the survey" * is_preliminary):
                self._last = stage, converge(problem, self._runner, stage, recorder)
        return self._last[1]


def converge(problem: Problem, runner: Runner, stage: Stage[Any], recorder: Recorder) -> GroundState:
    """Run or reuse a problem's self-consistency, and report it. All ranks call it."""
    assert isinstance(problem, SelfConsistent)
    report = Report("scf", scf_results(), runner.log)
    ground_state = problem.converge(runner, stage, report)
    runner.world.only_root(partial(recorder.add, report))
    return ground_state
