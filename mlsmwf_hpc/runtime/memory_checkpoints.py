"""Checkpoints for a calculation without an output folder."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from mlsmwf_hpc.runtime.checkpoints import Checkpoints, Stage
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.parallel_file import NamedArrays
from mlsmwf_hpc.runtime.world import World

T = TypeVar("T")

# Their outputs are small, and every property of a model needs them again.
KEPT_STAGES = ("scf", "shells", "fermi_level")


class MemoryCheckpoints(Checkpoints):
    """Writes no file, and finds none. The outputs of the `KEPT_STAGES` go into `kept`, by fingerprint."""

    def __init__(self, kept: dict[str, Any], log: Log) -> None:
        super().__init__(Path(os.devnull), {}, log)
        self._kept = kept

    def load(self, stage: Stage[T]) -> T | None:
        return self._kept.get(stage.fingerprint)

    def save(self, stage: Stage[T], output: T) -> None:
        if stage.name in KEPT_STAGES:
            self._kept[stage.fingerprint] = output

    def save_rows(self, world: World, stage: Stage[Any], rows: NamedArrays) -> None:
        pass

    def save_state(self, stage: Stage[Any], state: Any, progress: str, digests: Sequence[int] = ()) -> None:
        pass

    def add_rows(self, world: World, stage: Stage[Any], rows: NamedArrays, progress: str) -> None:
        pass
