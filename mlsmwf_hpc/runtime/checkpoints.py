"""Stages on disk, each under a name made from everything that it depends on.

STAGE-FINGERPRINT.h5 is a finished stage, and STAGE-FINGERPRINT.N.h5 its N-th checkpoint on the way there.
"""

import errno
import hashlib
import json
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from mlsmwf_hpc.errors import RunError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.formats.safe_writing import is_plain_file, keep_aside, remove_drafts, replacing
from mlsmwf_hpc.needs import STATES_KEPT
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.parallel_file import NamedArrays, write_errors, write_rows
from mlsmwf_hpc.runtime.status import CHECKPOINT_FOLDER, partial_files
from mlsmwf_hpc.runtime.world import World

T = TypeVar("T")

# The points of a scan reach the checkpoints that they share through a link to this.
SHARED_FOLDER = Path("..") / CHECKPOINT_FOLDER
FILE_FORM = r"[a-z_]+-[0-9a-f]{16}(\.[0-9]+)?\.h5"
# These say nothing against the file, so they must not lead to its replacement.
PASSING_FAULTS = (errno.EIO, errno.ESTALE, errno.EACCES, errno.EPERM, errno.ENOMEM, errno.EMFILE)


def fingerprint(*inputs: Any) -> str:
    """Sixteen hexadecimal digits that identify these inputs: plain values, dataclasses and stages, in any nesting."""
    return hashlib.sha256(json.dumps(inputs, default=_plain).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Stage(Generic[T]):
    """A step of a run whose output, of the type `output_type`, is stored under the fingerprint of its inputs."""

    name: str
    output_type: type[T]
    inputs: tuple[Any, ...]
    """Deck values, digests of files, and earlier stages."""
    family: str = ""
    """The stored output of another stage with this name and family can serve as a starting point for this one."""

    @property
    def fingerprint(self) -> str:
        """The digest of the inputs, which is part of the name of the stage's file."""
        return fingerprint(*self.inputs)


Plan = dict[str, Stage[Any]]


def _plain(value: Any) -> Any:
    if isinstance(value, Stage):
        return value.fingerprint
    if is_dataclass(value) and not isinstance(value, type):
        # A key that is not given leaves no trace, so that a release may add keys and still find older checkpoints.
        return asdict(value, dict_factory=lambda items: {name: field for name, field in items if field is not None})
    if isinstance(value, complex):
        return value.real, value.imag
    raise TypeError(f"{type(value)} has no fingerprint")


def foreign_checkpoint_folder(folder: Path) -> list[Path]:
    """The path of the checkpoints' folder in a list if something unusable has that name, and else an empty list.

    A link to a folder elsewhere can be used.
    """
    path = folder / CHECKPOINT_FOLDER
    return [path] if os.path.lexists(path) and not path.is_dir() and not _is_shared(path) else []


def _is_shared(path: Path) -> bool:
    return path.is_symlink() and path.readlink() == SHARED_FOLDER


class Checkpoints:
    """The folder of stored stages, finished and unfinished.

    Other inputs give another file, so nothing stale is reused and a mistaken edit destroys nothing. All ranks call the
    methods that take the world. The rest are for rank 0.
    """

    def __init__(self, folder: Path, attributes: Mapping[str, str], log: Log) -> None:
        self.folder = folder
        self.seconds = 0.0
        """The time that this run has spent on writing checkpoints."""
        self.last_written = time.monotonic()
        self._attributes, self._log = attributes, log

    def prepare(self) -> None:
        """Make the folder, and remove the drafts of killed runs. It needs the lock."""
        if _is_shared(self.folder) and not self.folder.exists():  # A point that was moved out of its scan.
            self.folder.unlink()
        self.folder.mkdir(exist_ok=True)
        remove_drafts(self.folder)
        for path in self.folder.glob(".draft.*"):  # As the first release named them.
            if re.fullmatch(rf"\.draft\.{FILE_FORM}", path.name):
                path.unlink()

    def path(self, stage: Stage[Any]) -> Path:
        """The file that holds, or will hold, the output of a finished stage."""
        return self.folder / f"{stage.name}-{stage.fingerprint}.h5"

    def load(self, stage: Stage[T]) -> T | None:
        """The stored output of a finished stage, or None if there is none or it is damaged."""
        path = self.path(stage)
        output = self._read(path, lambda file: hdf5.read_record(file["output"], stage.output_type))
        if output is None:
            self._make_way(path)
        else:
            self._log.item("reused", path)
            self.drop_partial(stage)
            if stage.family:
                with suppress(OSError):
                    path.touch()  # It is now the nearest relative of the next.
        return output

    def relatives(self, stage: Stage[T]) -> Iterator[tuple[Path, T]]:
        """The files and outputs of the other finished stages of this name and family, the last used first."""

        def related(file: Any) -> T | None:
            is_related = file.attrs["family"] == stage.family
            return hdf5.read_record(file["output"], stage.output_type) if is_related else None

        paths = set(self.folder.glob(f"{stage.name}-{'[0-9a-f]' * len(stage.fingerprint)}.h5")) - {self.path(stage)}
        for path in sorted(paths, key=lambda path: -path.stat().st_mtime):
            if (output := self._read(path, related)) is not None:
                yield path, output

    def save(self, stage: Stage[T], output: T) -> None:
        """Store the output of a finished stage, and remove the checkpoints on the way to it."""
        self._write(self.path(stage), stage, "finished", {"output": output})
        self.drop_partial(stage)

    def save_rows(self, world: World, stage: Stage[Any], rows: NamedArrays) -> None:
        """Store a finished stage of whose arrays each rank has some rows, and remove its earlier checkpoints."""
        with self._writing(stage, "finished") as attributes:
            write_rows(world, self.path(stage), attributes, "output", rows)
        world.only_root(lambda: self.drop_partial(stage))

    def load_state(self, stage: Stage[Any], kind: type[T], digests: Sequence[int] = ()) -> T | None:
        """The newest intact state, of the type `kind`, of an unfinished stage. None if there is none.

        `digests` identify the arrays of an earlier stage that the state builds on. Computed again, those may differ
        though their inputs do not, as overlaps do in their phases. A state with other digests is removed.
        """

        def extract(file: Any) -> tuple[T, str, list[int]]:
            return (
                hdf5.read_record(file["state"], kind),
                file.attrs["progress"],
                hdf5.read_record(file["digests"], list[int]),
            )

        for path in reversed(partial_files(self.path(stage))):
            found = self._read(path, extract)
            if found and found[2] == list(digests):
                self._log.item("resumed", f"{stage.name}: {found[1]}")
                return found[0]
            if found:
                self._log.line(f"  The overlaps have been computed anew since {path.name}, so it is not used.")
            self._remove(path)  # Or it would count as one of the states that are kept.
        return None

    def save_state(self, stage: Stage[Any], state: Any, progress: str, digests: Sequence[int] = ()) -> None:
        """Store the state from which an unfinished stage can go on, and remove all but the newest states.

        `progress` tells the log how far the stage has come. `digests` identify the earlier arrays that it builds on,
        and `load_state` asks for the same.
        """
        self._write(self._next_partial(stage), stage, progress, {"state": state, "digests": list(digests)})
        for path in partial_files(self.path(stage))[:-STATES_KEPT]:
            self._remove(path)

    def add_rows(self, world: World, stage: Stage[Any], rows: NamedArrays, progress: str) -> None:
        """Store the ranks' new rows of an unfinished stage in a further file. The earlier files hold other rows."""
        path = world.from_root(lambda: self._next_partial(stage))
        with self._writing(stage, progress) as attributes:
            write_rows(world, path, attributes, "rows", rows)

    def drop_partial(self, stage: Stage[Any]) -> None:
        """Remove the checkpoints on the way to a stage's output."""
        for path in partial_files(self.path(stage)):
            self._remove(path)

    def _remove(self, path: Path) -> None:
        self._make_way(path)
        path.unlink(missing_ok=True)

    def _make_way(self, path: Path) -> None:
        """Rename what has a checkpoint's name but does not even begin like one. It may be a user's file."""
        if not os.path.lexists(path) or (is_plain_file(path) and hdf5.begins_like_ours(path)):
            return
        self._log.line(f"  {path} is no checkpoint, and is kept as {keep_aside(path).name}.")

    def _next_partial(self, stage: Stage[Any]) -> Path:
        numbers = [int(path.suffixes[-2][1:]) for path in partial_files(self.path(stage))]
        return self.path(stage).with_suffix(f".{max(numbers, default=0) + 1}.h5")

    def _read(self, path: Path, extract: Callable[[Any], T]) -> T | None:
        if not path.exists():
            return None
        try:
            with hdf5.reading(path) as file:
                return extract(file)
        except hdf5.DAMAGE as error:
            if isinstance(error, OSError) and error.errno in PASSING_FAULTS:
                cause = os.strerror(error.errno)
                raise RunError(f"{path} cannot be read: {cause}. If that lasts, remove the file.") from None
            self._log.warning(damage_message(path, error))
            return None

    def _write(self, path: Path, stage: Stage[Any], progress: str, records: Mapping[str, Any]) -> None:
        with self._writing(stage, progress) as attributes, write_errors(path), replacing(path) as draft:
            hdf5.write_file(draft, attributes, records)

    @contextmanager
    def _writing(self, stage: Stage[Any], progress: str) -> Iterator[dict[str, str]]:
        start = time.monotonic()
        yield {**self._attributes, "stage": stage.name, "family": stage.family, "progress": progress}
        self.last_written = time.monotonic()
        self.seconds += self.last_written - start
        self._log.item("checkpoint", f"{stage.name}: {progress}")


def damage_message(path: Path, error: Exception) -> str:
    """The warning that a checkpoint cannot be read, and is passed over."""
    return f"{path} is damaged ({error}). The run goes on from the checkpoint before it."
