"""The lock that admits one run to an output folder."""

import errno
import fcntl
import os
import subprocess
import sys
import time

import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.runtime import lock
from mlsmwf_hpc.runtime.lock import FolderLock


@pytest.fixture
def hasty(monkeypatch):
    for name, seconds in (("HEARTBEAT", 0.05), ("GRACE", 0.2), ("SILENCE_OF_THE_DEAD", 1.5)):
        monkeypatch.setattr(lock, name, seconds)


@pytest.fixture
def without_locks(monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_file_system_without_locks_still_admits_one_run(tmp_path, hasty, without_locks):
    first, second = FolderLock(tmp_path), FolderLock(tmp_path)
    first.acquire()
    with pytest.raises(InputError, match=f"process {os.getpid()}"):
        second.acquire()
    first.close()
    second.acquire()
    assert first.owner()
    second.close()
    assert first.owner() is None


def test_dead_owner_on_this_machine_is_replaced_at_once(tmp_path, without_locks):
    program = (
        f"import pathlib; from mlsmwf_hpc.runtime.lock import *; FolderLock(pathlib.Path(r'{tmp_path}')).acquire()"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
    start, successor = time.monotonic(), FolderLock(tmp_path)
    successor.acquire()
    successor.close()
    assert time.monotonic() - start < lock.GRACE


def test_owner_on_another_machine_is_replaced_only_after_its_silence(tmp_path, hasty):
    (tmp_path / ".lock").write_text("process 1 on another-node")
    start, successor = time.monotonic(), FolderLock(tmp_path)
    assert successor.owner() == "process 1 on another-node"
    successor.acquire()
    successor.close()
    assert time.monotonic() - start > 1.5
