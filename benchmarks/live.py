"""A run under mpiexec that can be watched and signalled, for the crash test and the restart tests."""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

PATIENCE = 120.0  # s


def hdf5_environments(base: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """The environment for each build of h5py that the scripts in run/ have installed."""
    parallel = base.get("MLSMWF_PARALLEL_H5PY", "")
    found = {"serial": dict(base)}
    if parallel and Path(parallel).is_dir():
        found["parallel"] = {**base, "PYTHONPATH": os.pathsep.join(filter(None, [parallel, base.get("PYTHONPATH")]))}
    return found


class LiveRun:
    def __init__(
        self,
        arguments: Sequence[object],
        ranks: int,
        environment: Mapping[str, str],
        log: Path,
        program: Sequence[str] = ("-m", "mlsmwf_hpc"),
    ) -> None:
        command = ["mpiexec", "-n", str(ranks), sys.executable, *program, "run", *map(str, arguments)]
        self._log = log
        with log.open("w") as file:
            self.launcher = subprocess.Popen(
                command, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.STDOUT
            )

    def __enter__(self) -> "LiveRun":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def wait_for(self, pattern: str) -> bool:
        """False if the run ends without printing it."""
        deadline = time.monotonic() + PATIENCE
        while True:
            has_ended = self.launcher.poll() is not None
            if re.search(pattern, self.output):
                return True
            if has_ended:
                return False
            if time.monotonic() > deadline:
                raise TimeoutError(f"no '{pattern}' in:\n{self.output}")
            time.sleep(0.005)

    def wait(self) -> int:
        return self.launcher.wait(PATIENCE)

    def ranks(self) -> list[int]:
        """Process ids. MPICH puts a proxy between its launcher and them."""
        return [pid for pid in _descendants(self.launcher.pid) if b"mlsmwf_hpc" in _read(f"/proc/{pid}/cmdline")]

    def kill(self) -> None:
        """SIGKILL for the launcher and all that it has started."""
        if self.launcher.poll() is not None:
            return
        self.launcher.send_signal(signal.SIGSTOP)  # So that it starts no more ranks meanwhile.
        processes = _descendants(self.launcher.pid)
        for pid in processes:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.launcher.kill()
        self.launcher.wait()
        while any(map(_holds_files, processes)):
            time.sleep(0.005)


def _descendants(parent: int) -> list[int]:
    stats = {int(path.name): _read(f"{path}/stat").rpartition(b")")[2].split() for path in Path("/proc").glob("[0-9]*")}
    found = [parent]
    for known in found:
        found += [pid for pid, fields in stats.items() if fields and int(fields[1]) == known]
    return found[1:]


def _holds_files(pid: int) -> bool:
    """A killed process does so until its last thread has ended."""
    status = _read(f"/proc/{pid}/status")
    return bool(status) and not (b"(zombie)" in status and b"Threads:\t1\n" in status)


def _read(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError:
        return b""
