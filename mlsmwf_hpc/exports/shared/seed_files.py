"""Sets of files in Wannier90's formats, which share a seedname."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mlsmwf_hpc.formats.safe_writing import draft_of
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.runtime.parallel_file import write_errors


@dataclass(frozen=True)
class SeedFiles:
    """Files that share a seedname, once for each spin channel. `stem` is relative to the output folder."""

    stem: str
    endings: tuple[str, ...]

    def seeds(self, channels: int) -> list[str]:
        """The seedname of each of so many spin channels."""
        return [self.stem + spin for spin in (("",) if channels == 1 else ("_up", "_down"))]

    def names(self, channels: int) -> list[str]:
        """The names of all files for so many spin channels."""
        return [seed + ending for seed in self.seeds(channels) for ending in self.endings]

    @contextmanager
    def writing(self, folder: OutputFolder, seed: str) -> Iterator[Path]:
        """Give the seedname of the drafts to write to. None of the files is replaced until all are written."""
        path = folder.path / seed
        with write_errors(path), folder.writing(*(seed + ending for ending in self.endings)):
            yield draft_of(path)
