"""What every self-consistency shares: its table in the log, its checkpoints, and its end."""

import time
from collections.abc import Callable, Iterator
from dataclasses import make_dataclass
from typing import Any, Generic, Protocol, TypeVar

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck.source_keys import ModelScf, Scf
from mlsmwf_hpc.errors import NotConvergedError
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.log import time_text
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.job import Job

NON_MAGNETIC = 1e-3  # μB
LONG_STEP = 60.0  # s


class Step(Protocol):
    @property
    def number(self) -> int: ...
    @property
    def residual(self) -> float: ...
    @property
    def fermi_level(self) -> float: ...
    @property
    def moment(self) -> float: ...


State = TypeVar("State")


class Iteration(Generic[State]):
    """It starts from the stage's last checkpoint, or else from `first_state()`, which rank 0 calls."""

    def __init__(
        self, job: Job, stage: Stage[Any], controls: Scf | ModelScf, kind: type[State], first_state: Callable[[], State]
    ) -> None:
        self._job, self._stage, self._controls = job, stage, controls
        self._record: Any = make_dataclass("Progress", [("state", kind), ("mixing", float)])
        self.state = self._stored = job.world.from_root(lambda: self._resumed() or first_state())
        self._steps_done, self._start = 0, time.monotonic()

    def visit(self, problems: range) -> Iterator[int]:
        """For `Sampling`."""
        return self._job.pacer.paced(self._job.log.progress(problems, "this step", after=LONG_STEP), self._save)

    def begin(self, last_column: str) -> None:
        self._job.log.line(f"  step   residual   E_F (eV)   moment (μB) {last_column:>17}   elapsed")

    def has_converged(self, step: Step, following: State, last_column: float) -> bool:
        """Call it after every step. It raises if that was the last one allowed."""
        self.state, self._steps_done = following, step.number
        self._job.log.line(
            f"  {step.number:4d} {step.residual:10.2e} {step.fermi_level / EV:10.5f} {step.moment:13.5f} "
            f"{last_column:17.6f}   {time_text(time.monotonic() - self._start)}"
        )
        # The ranks agree on one residual, so that rounding cannot part them.
        if self._job.world.largest(step.residual) < self._controls.tolerance:
            return True
        if step.number >= self._controls.max_steps:
            self._save()
            raise NotConvergedError(
                f"The self-consistency did not converge in {step.number} steps: the residual is {step.residual:.1e}, "
                f"and source.scf.tolerance is {self._controls.tolerance:g}. "
                "Raise source.scf.max_steps to go on from here, or lower source.scf.mixing."
            )
        return False

    def _resumed(self) -> State | None:
        stored = self._job.checkpoints.load_state(self._stage, self._record)
        if (
            stored and stored.mixing != self._controls.mixing
        ):  # Whoever changes it does not trust where the old one led.
            self._job.log.line("  The mixing has changed, so the self-consistency starts afresh.")
            return None
        return stored and stored.state

    def _save(self) -> None:
        if self.state is not self._stored:
            progress, self._stored = self._record(self.state, self._controls.mixing), self.state
            checkpoints = self._job.checkpoints
            self._job.world.only_root(lambda: checkpoints.save_state(self._stage, progress, f"step {self._steps_done}"))


def warn_of_lost_moment(job: Job, started: Real, moment: float, absolute_moment: float) -> None:
    if started.any() and absolute_moment < NON_MAGNETIC:
        job.log.warning("The starting moments have collapsed to zero.")
    elif started.sum() * moment < -NON_MAGNETIC:
        job.log.warning("The total moment has ended opposite to the starting moment.")
