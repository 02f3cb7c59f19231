"""Running the stages of a plan with checkpoints."""

from collections.abc import Callable
from typing import Any

from mlsmwf_hpc.protocols import Work
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.work import StageWork
from mlsmwf_hpc.workflow.stages import Stages


class StoredStages(Stages):
    """Stores, resumes and reuses the stages of a plan. What the plan does not name is too quick to be stored."""

    def __init__(self, runner: Runner, plan: Plan) -> None:
        super().__init__(StageWork(runner, Stage("unstored", object, ())))
        self._runner, self._plan = runner, plan

    def run(self, name: str, compute: Callable[[Work], Any]) -> Any:
        if (stage := self._plan.get(name)) is None:
            return super().run(name, compute)
        return self._runner.on_root(stage, lambda: compute(StageWork(self._runner, stage)))
