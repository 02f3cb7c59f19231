"""Writing a file so that it appears whole or not at all: first as a hidden draft, which is then renamed."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

DRAFT_PREFIX = ".draft.mlsmwf."


def is_plain_file(path: Path) -> bool:
    """Whether the path is a regular file, and neither a folder nor a symbolic link."""
    return path.is_file() and not path.is_symlink()


def draft_of(path: Path) -> Path:
    """The hidden name, in the same folder, under which a file is written until it is complete."""
    return path.with_name(DRAFT_PREFIX + path.name)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once the block has ended well."""
    try:
        yield draft_of(path)
        publish(path)
    finally:
        draft_of(path).unlink(missing_ok=True)


def publish(path: Path) -> None:
    """Rename the finished draft of `path` to `path`, in a way that also survives a crash of the machine."""
    flush(draft_of(path))
    draft_of(path).replace(path)
    with suppress(OSError):  # Some file systems cannot flush a folder.
        flush(path.parent)


def flush(path: Path) -> None:
    """Wait until the operating system has put a file or a folder on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def require_room(path: Path, size: int) -> None:
    """Raise OSError now if a file of `size` bytes cannot be written, since HDF5 recovers badly from a failed write.

    The trial empties the file at `path`, so that should be a draft.
    """
    if not hasattr(os, "posix_fallocate"):
        return
    with path.open("wb") as file:
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS):
                raise
        file.truncate(0)


def keep_aside(path: Path) -> Path:
    """Rename a file to the first free name of NAME.kept1, NAME.kept2 and so on, and return its new path."""
    names = (path.with_name(f"{path.name}.kept{number}") for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def remove_drafts(folder: Path) -> None:
    """Delete the unfinished files that killed runs have left in a folder."""
    for path in folder.glob(DRAFT_PREFIX + "*"):
        path.unlink(missing_ok=True)
