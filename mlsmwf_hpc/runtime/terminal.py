"""The terminal at which a user watches the run, if there is one.

A rank's own output does not tell. Open MPI and `srun --unbuffered` give it a pseudo-terminal even when the job's output
goes to a file, and MPICH gives it a pipe even at a terminal. So the launcher's output decides. A bar is written
straight to that terminal, since some launchers hold back a line until it ends, or copy it to a file.
"""

import io
import os
import re
import stat
import sys
import weakref
from contextlib import suppress
from pathlib import Path

import psutil

from mlsmwf_hpc.runtime.launch import LAUNCHER_RANK_VARIABLES

LAUNCHER_NAME = re.compile(r"mpiexec|mpirun|orterun|prterun")
USUAL_WIDTH = 80


class Terminal:
    """A terminal, by the path of its device and the process whose output goes to it. It may be closed at any time."""

    def __init__(self, device: str, process: int) -> None:
        # So opened, it neither becomes this process's own terminal nor holds up the run.
        self._descriptor, self._process = os.open(device, os.O_WRONLY | os.O_NOCTTY | os.O_NONBLOCK), process
        weakref.finalize(self, os.close, self._descriptor)

    def width(self) -> int:
        """The number of columns that may be drawn on: none if it is closed, or the job is in the background."""
        with suppress(OSError):  # Only a process of the terminal's own session may ask.
            if os.tcgetpgrp(self._descriptor) != os.getpgid(self._process):
                return 0
        try:
            return os.get_terminal_size(self._descriptor).columns or USUAL_WIDTH
        except OSError:
            return 0

    def write(self, text: str) -> None:
        """Write to the terminal, unless it is closed or takes no output at present."""
        with suppress(OSError):
            os.write(self._descriptor, text.encode())


class StandardOutput:
    """Stands in for a terminal where the user asks for a bar and none is found."""

    def width(self) -> int:
        """The number of columns that may be drawn on."""
        return USUAL_WIDTH

    def write(self, text: str) -> None:
        """Write to the standard output, unless it is closed."""
        with suppress(OSError, ValueError):
            print(text, end="", flush=True)


def watched_terminal() -> Terminal | None:
    """The terminal on which this process's output ends up. It is None for a file or a pipe, and in any doubt."""
    # A notebook's stream gives the descriptor of the terminal in which its server was started.
    if os.environ.get("TERM") == "dumb" or not isinstance(sys.stdout, io.TextIOWrapper):
        return None
    try:
        output = sys.stdout.fileno()
        if launcher := _launcher():
            is_passed_on = os.isatty(output) or stat.S_ISFIFO(os.fstat(output).st_mode)
            return _terminal_of(launcher) if is_passed_on else None
        return None if _is_launched_from_afar() else Terminal(os.ttyname(output), os.getpid())
    except (OSError, ValueError, psutil.Error):  # The output may be closed, or no file at all.
        return None


def _launcher() -> psutil.Process | None:
    """The mpiexec that has started this process, if it runs on this node."""
    if not any(name in os.environ for name in LAUNCHER_RANK_VARIABLES):
        return None
    return next((parent for parent in psutil.Process().parents() if LAUNCHER_NAME.match(parent.name())), None)


def _terminal_of(launcher: psutil.Process) -> Terminal | None:
    device = str(Path(f"/proc/{launcher.pid}/fd/1").readlink())
    return Terminal(device, launcher.pid) if device == launcher.terminal() else None


def _is_launched_from_afar() -> bool:
    """Whether a daemon of Open MPI or of SLURM passes the output on. The shell of `srun --pty` is a true terminal."""
    is_batch_step = "SLURM_STEP_ID" in os.environ and "SLURM_PTY_PORT" not in os.environ
    return is_batch_step or "OMPI_COMM_WORLD_RANK" in os.environ
