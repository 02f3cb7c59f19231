"""Finished stages on disk, each under a name made from everything that it depends on."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from mlsmwf_hpc.formats import hdf5

T = TypeVar("T")


@dataclass(frozen=True)
class Stage(Generic[T]):
    name: str
    output_type: type[T]
    inputs: tuple[Any, ...]
    """Deck values, digests of files, and earlier stages."""

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self.inputs, default=_plain).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    if isinstance(value, Stage):
        return value.fingerprint
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    raise TypeError(f"{type(value)} has no fingerprint")


@dataclass(frozen=True)
class Checkpoints:
    """Other inputs give another file, so nothing stale is reused and a mistaken edit destroys nothing."""

    folder: Path
    deck_text: str
    warn: Callable[[str], None]

    def path(self, stage: Stage[Any]) -> Path:
        return self.folder / f"{stage.name}-{stage.fingerprint}.h5"

    def load(self, stage: Stage[T]) -> T | None:
        path = self.path(stage)
        if not path.exists():
            return None
        try:
            with hdf5.reading(path) as file:
                return hdf5.read_record(file["output"], stage.output_type)
        except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
            self.warn(f"{path} is damaged, so its stage is computed again ({error}).")
            return None

    def save(self, stage: Stage[T], output: T) -> None:
        with hdf5.creating(self.path(stage), {"stage": stage.name, "deck": self.deck_text}) as file:
            hdf5.write_record(file, "output", output)
