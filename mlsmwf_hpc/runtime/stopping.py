"""Reasons to stop early: a signal, the deck's walltime, or the end of the SLURM job."""

import os
import signal
import subprocess
import time
from math import inf
from types import FrameType

from mlsmwf_hpc.formats.clock_time import clock_seconds

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
# The time that is left for the last checkpoint: a minute, or a tenth of a short allowance.
LONGEST_RESERVE = 60.0  # s
RESERVED_FRACTION = 0.1
SQUEUE_PATIENCE = 10.0  # s
# SLURM's limits are whole minutes. A smaller change comes from rounding and from slow answers.
LEAST_EXTENSION = 30.0  # s


class StopRequest:
    """Collects the reasons for this process to stop early: signals and deadlines."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self._signal = ""
        self._deadline = self._job_deadline = self._job_end = inf

    def listen(self) -> None:
        """Catch SIGUSR1 and SIGTERM from now on. Call it first of all, since by default both kill the process."""
        for number in STOP_SIGNALS:
            signal.signal(number, self._note)

    def allow(self, seconds: float) -> None:
        """Set the deck's walltime: stop soon enough to end within so many seconds from now."""
        self._deadline = time.monotonic() + seconds - _reserve(seconds)

    def follow_job(self, seconds: float) -> bool:
        """Set the end of the batch job to so many seconds from now. Returns whether that is later than was known."""
        end = time.monotonic() + seconds
        is_later = end > self._job_end + LEAST_EXTENSION
        if is_later or end < self._job_end - LEAST_EXTENSION:
            self._job_end, self._job_deadline = end, end - _reserve(seconds)
        return is_later

    @property
    def is_signalled(self) -> bool:
        """Whether a signal to stop has reached this process."""
        return bool(self._signal)

    def reason(self, next_chance: float) -> str:
        """Why to stop now, if the next chance to do so is so many seconds away. Empty if there is no reason."""
        is_late = time.monotonic() + next_chance > min(self._deadline, self._job_deadline)
        return self._signal or ("the time limit is near" if is_late else "")

    def _note(self, number: int, _: FrameType | None) -> None:
        self._signal = f"{signal.Signals(number).name} was received"


def _reserve(seconds: float) -> float:
    return min(LONGEST_RESERVE, RESERVED_FRACTION * max(seconds, 0))


def slurm_seconds_left() -> float | None:
    """The seconds until this SLURM job ends. None outside SLURM, or if SLURM does not say.

    SLURM_JOB_END_TIME keeps the limit that the job had at its launch, so it counts only if `squeue` gives no answer.
    """
    if (seconds := squeue_seconds_left()) is not None:
        return seconds
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    return int(end) - time.time() if end.isdigit() else None


def squeue_seconds_left() -> float | None:
    """The seconds until this job ends, as `squeue` says now. Infinite without a limit, and None without an answer."""
    if not (job := os.environ.get("SLURM_JOB_ID", "")).isdigit():
        return None
    if task := os.environ.get("SLURM_ARRAY_TASK_ID"):  # One task has the id of the whole array.
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{task}"
    command = ["squeue", "--noheader", f"--jobs={job}", "--format=%L"]
    # A user's defaults, such as SQUEUE_PARTITION, could hide the job.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        answer = subprocess.check_output(
            command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment, timeout=SQUEUE_PATIENCE
        )
    except (OSError, subprocess.SubprocessError):
        return None
    # A heterogeneous job has a line for each of its parts.
    times = [inf if word == "UNLIMITED" else clock_seconds(word) for word in answer.decode(errors="replace").split()]
    return min((seconds for seconds in times if seconds is not None), default=None)
