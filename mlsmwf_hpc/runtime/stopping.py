"""Reasons to stop early: a signal, the deck's walltime, or the end of the SLURM job."""

import os
import re
import signal
import subprocess
import time
from types import FrameType

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
# The time that is left for the last checkpoint: a minute, or a tenth of a short allowance.
LONGEST_RESERVE = 60.0  # s
RESERVED_FRACTION = 0.1


class StopRequest:
    """Made first of all, since the default action of both signals is to kill."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self._signal = ""
        self._deadline = float("inf")

    def listen(self) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, self._note)

    def allow(self, seconds: float) -> None:
        """Stop in time to end within so many seconds from now."""
        self._deadline = time.monotonic() + seconds - min(LONGEST_RESERVE, RESERVED_FRACTION * seconds)

    def reason(self, next_chance: float) -> str:
        """Why to stop now, if the next chance to do so is so many seconds away. Empty if there is no reason."""
        return self._signal or ("the time limit is near" if time.monotonic() + next_chance > self._deadline else "")

    def _note(self, number: int, _: FrameType | None) -> None:
        self._signal = f"{signal.Signals(number).name} was received"


def slurm_seconds_left() -> float | None:
    """Until the end of this job. None outside SLURM, without a limit, or if SLURM does not say."""
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdigit():
        return int(end) - time.time()
    if not (job := os.environ.get("SLURM_JOB_ID", "")).isdigit():
        return None
    if task := os.environ.get("SLURM_ARRAY_TASK_ID"):  # One task has the id of the whole array.
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{task}"
    try:  # Older versions of SLURM do not set the end time.
        command = ["squeue", "--noheader", f"--jobs={job}", "--format=%L"]
        answer = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    return clock_seconds(answer.strip())


def clock_seconds(text: str) -> float | None:
    """SLURM's [[days-]hours:]minutes:seconds."""
    match = re.fullmatch(r"(?:(?:(\d{1,6})-)?(\d{1,6}):)?(\d{1,6}):([0-5]\d)", text, re.ASCII)
    if not match:
        return None
    return float(sum(int(part or 0) * size for part, size in zip(match.groups(), (86400, 3600, 60, 1), strict=True)))
