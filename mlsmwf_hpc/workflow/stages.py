"""Running the stages of a plan by their names."""

from collections.abc import Callable
from typing import Any

from mlsmwf_hpc.protocols import Work
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.work import StageWork


class Stages:
    """Stores, resumes and reuses the stages of a plan. What the plan does not name is too quick to be stored."""

    def __init__(self, runner: Runner, plan: Plan) -> None:
        self.ranks, self.log = runner.world, runner.log
        self._runner, self._plan = runner, plan

    def run(self, name: str, compute: Callable[[Work], Any]) -> Any:
        """The output of the stage of this name. All ranks call it, and only the value on rank 0 counts."""
        if (stage := self._plan.get(name)) is None:
            return compute(StageWork(self._runner, Stage(name, object, ())))
        return self._runner.on_root(stage, lambda: compute(StageWork(self._runner, stage)))
