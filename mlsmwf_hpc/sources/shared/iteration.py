"""What every self-consistency shares: its table in the log, its checkpoints, and its end."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import make_dataclass
from typing import Any, Generic, Protocol, TypeVar

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import NotConvergedError
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.tasks import time_text
from mlsmwf_hpc.units import EV

NON_MAGNETIC = 1e-3  # μB
# What a message on memory or disk calls the stage.
SCF_STEP = "the self-consistency"
ADVICE = "Raise source.scf.max_steps to go on from here, or lower source.scf.mixing."


class ScfControls(Protocol):
    """The keys of `source.scf` that steer any self-consistency."""

    @property
    def tolerance(self) -> float:
        """The residual below which it has converged."""

    @property
    def mixing(self) -> float:
        """The fraction of the residual that a step adds."""

    @property
    def max_steps(self) -> int:
        """The number of steps after which it gives up."""


class ScfProgress(Protocol):
    """What the table in the log shows of one step of any self-consistency."""

    @property
    def number(self) -> int:
        """The step's number, counted from 1."""

    @property
    def residual(self) -> float:
        """The distance from self-consistency, in the measure of `source.scf.tolerance`."""

    @property
    def fermi_level(self) -> float:
        """The Fermi level in Ha."""

    @property
    def moment(self) -> float:
        """The magnetic moment of the cell along the axis, in μB."""


State = TypeVar("State")


class Iteration(Generic[State]):
    """The log, the checkpoints and the end of a self-consistency loop. All ranks call each method together.

    `state` is where the loop starts: the stage's last checkpoint, or else `first_state()`, which rank 0 calls.
    """

    def __init__(
        self,
        runner: Runner,
        stage: Stage[Any],
        controls: ScfControls,
        state_type: type[State],
        first_state: Callable[[], State],
    ) -> None:
        self._runner, self._stage, self._controls = runner, stage, controls
        self._record: Any = make_dataclass("Progress", [("state", state_type), ("mixing", float)])
        self.state = self._stored = runner.world.from_root(lambda: self._resumed() or first_state())
        self._steps_done, self._start = 0, time.monotonic()
        # The caller has the loop. If it fails, the end of the stage closes this.
        self._open = ExitStack()
        self._advance = self._open.enter_context(runner.log.tasks.iteration("steps"))

    def visit(self, problems: range) -> Iterator[int]:
        """Go through a rank's eigenproblems of one step, and store the state or stop between them when it is time."""
        return self._runner.pacer.paced(self._runner.log.progress(problems, "this step"), self._save)

    def begin(self, last_column: str) -> None:
        """Log the head of the table of steps, whose last column has this title."""
        self._runner.log.line(f"  step   residual   E_F (eV)   moment (μB) {last_column:>17}   elapsed")

    def has_converged(self, step: ScfProgress, following: State, last_column: float, advice: str = ADVICE) -> bool:
        """Log a step, keep the state that follows it, and say whether it has converged.

        If it was the last that is allowed, raise an error that ends with `advice`.
        """
        self.state, self._steps_done = following, step.number
        self._runner.log.line(
            f"  {step.number:4d} {step.residual:10.2e} {step.fermi_level / EV:10.5f} {step.moment:13.5f} "
            f"{last_column:17.6f}   {time_text(time.monotonic() - self._start)}"
        )
        # The ranks agree on one residual, so that rounding cannot part them.
        if self._runner.world.largest(step.residual) < self._controls.tolerance:
            self._open.close()
            return True
        if step.number >= self._controls.max_steps:
            self._save()
            raise NotConvergedError(
                f"The self-consistency did not converge in {step.number} steps: the residual is {step.residual:.1e}, "
                f"and source.scf.tolerance is {self._controls.tolerance:g}. {advice}"
            )
        self._advance(step.residual / self._controls.tolerance, self._controls.max_steps - step.number)
        return False

    def _resumed(self) -> State | None:
        stored = self._runner.checkpoints.load_state(self._stage, self._record)
        # Whoever changes the mixing does not trust where the old one led.
        if stored and stored.mixing != self._controls.mixing:
            self._runner.log.line("  The mixing has changed, so the self-consistency starts afresh.")
            return None
        return stored and stored.state

    def _save(self) -> None:
        if self.state is not self._stored:
            progress, self._stored = self._record(self.state, self._controls.mixing), self.state
            checkpoints = self._runner.checkpoints
            self._runner.world.only_root(
                lambda: checkpoints.save_state(self._stage, progress, f"step {self._steps_done}")
            )


def warn_of_lost_moment(log: Messages, started: Real, moment: float, absolute_moment: float) -> None:
    """Warn if the starting moments (site,) have collapsed, or their sum has reversed. All moments are in μB."""
    if started.any() and absolute_moment < NON_MAGNETIC:
        log.warning("The starting moments have collapsed to zero.")
    elif started.sum() * moment < -NON_MAGNETIC:
        log.warning("The total moment has ended opposite to the starting moment.")
