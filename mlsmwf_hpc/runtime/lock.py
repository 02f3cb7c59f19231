"""One run at a time in an output folder.

A file lock settles it on one machine. Between machines, and on file systems without locks, the owner shows that
it lives by touching the file.
"""

import fcntl
import os
import re
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.safe_writing import is_plain_file

LOCK_NAME = ".lock"
HEARTBEAT = 5.0  # s
SILENCE_OF_THE_DEAD = 60.0  # s
# The ranks of a killed launcher may outlive it by a moment.
GRACE = 3.0  # s


def foreign_lock(folder: Path) -> list[Path]:
    """The path of the folder's lock file in a list if a user's file has that name, and else an empty list.

    The program's is empty or names its owner, or a crash has left zeros in it.
    """
    path = folder / LOCK_NAME
    is_ours = is_plain_file(path) and re.fullmatch(rb"\0*|process \d+ on \S*", path.read_bytes())
    return [] if is_ours or not os.path.lexists(path) else [path]


class FolderLock:
    """The lock that keeps a second run out of an output folder. One rank holds it for the whole run."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOCK_NAME
        self._descriptor: int | None = None
        self._released = threading.Event()

    def acquire(self) -> None:
        """Take the lock, and keep touching its file. Raises InputError if a living run holds it.

        This waits for up to a minute if only a missing heartbeat can show that the last owner is dead.
        """
        descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        start, last_beat = time.monotonic(), self._path.stat().st_mtime
        while True:
            owner, is_alive = self._examine(descriptor, fcntl.LOCK_EX)
            waited = time.monotonic() - start
            if is_alive is False or (is_alive is None and waited > SILENCE_OF_THE_DEAD):
                break
            if waited > GRACE and (is_alive or self._path.stat().st_mtime != last_beat):
                os.close(descriptor)
                raise InputError(
                    f"{self._path.parent} is in use by another run ({owner or 'starting'}). "
                    "Wait for it, or choose another folder with --output."
                )
            time.sleep(0.1)
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        os.fsync(descriptor)
        self._descriptor = descriptor
        threading.Thread(target=self._beat, daemon=True).start()

    def close(self) -> None:
        """Release the lock, if it is held."""
        if self._descriptor is not None:
            self._released.set()
            os.ftruncate(self._descriptor, 0)  # Removing the file would let two later runs lock different ones.
            os.close(self._descriptor)
            self._descriptor = None

    def owner(self) -> str | None:
        """The run that holds the folder, as `process N on HOST`, or None. This neither waits nor takes the lock."""
        try:
            if foreign_lock(self._path.parent):
                return None
            with self._path.open("rb") as file:
                owner, is_alive = self._examine(file.fileno(), fcntl.LOCK_SH)
        except OSError:
            return None
        if is_alive is None:
            is_alive = time.time() - self._path.stat().st_mtime < SILENCE_OF_THE_DEAD
        return (owner or "starting") if is_alive else None

    def _examine(self, descriptor: int, mode: int) -> tuple[str, bool | None]:
        """Try the lock. Returns the owner on record, and whether it lives: None if only its heartbeat can tell."""
        owner = os.pread(descriptor, 400, 0).decode(errors="replace")
        has_locks = True
        try:
            fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
        except BlockingIOError:
            return owner, True
        except OSError:
            has_locks = False
        if not owner:
            return owner, False
        process, _, host = owner.removeprefix("process ").partition(" on ")
        if host != socket.gethostname() or not process.isdigit():
            return owner, None
        # A process with that number may be a stranger, so its heartbeat decides.
        return owner, None if not has_locks and _exists(int(process)) else False

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(self._path)


def _exists(process: int) -> bool:
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
