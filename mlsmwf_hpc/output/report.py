"""What one part of a run has to tell: declared results, tables and files. It is collected here, and written later."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlsmwf_hpc.formats.table import write_table
from mlsmwf_hpc.protocols import Messages

# Columns without a place of their own follow all others, so that scripts which count columns keep working.
LAST_PLACE = 1000


@dataclass(frozen=True)
class ScanColumn:
    """How a result stands in the table of `mlsmwf scan`. Of a longer list, only the last entry is taken."""

    place: int = LAST_PLACE
    """Columns are sorted by this."""
    error: str = ""
    """The name of the result that holds its error."""
    components: Sequence[str] = ()
    """The names of its entries, if it is a vector or a tensor."""
    is_drawn: bool = True
    """False leaves it out of the scan's figure, unless there is nothing else to draw."""


@dataclass(frozen=True)
class Result:
    """A name in the results. It ends in its unit."""

    name: str
    meaning: str
    """For the reference page, in Markdown, with its shape."""
    _: KW_ONLY
    is_large: bool = False
    """Whether it stands in results.h5 only, and not in results.json too."""
    scan: ScanColumn | None = None
    shows_convergence: bool = False
    """Whether report.html has it among the measures of convergence. A list of them is drawn against the step."""


RELATIVE_ERROR = Result("relative_error", "The largest integration error at any energy, over the highest peak.")


def relative_error(values: NDArray[Any], errors: NDArray[Any]) -> float:
    """The value of `RELATIVE_ERROR` for a spectrum with its errors. It is zero for one that vanishes."""
    peak = float(np.abs(values).max())
    return float(errors.max()) / peak if peak else 0.0


@dataclass(frozen=True)
class OutputFile:
    """A file that a run can write into its output folder."""

    name: str
    meaning: str
    """For the reference page, in Markdown."""


def table_and_figure(section: str, meaning: str) -> tuple[OutputFile, ...]:
    """The files SECTION.dat and SECTION.png, which show the same thing."""
    return OutputFile(f"{section}.dat", meaning), OutputFile(f"{section}.png", meaning)


class Report:
    """One section of the results, with the files that go with it. Only declared results can be added."""

    def __init__(self, section: str, declared: Iterable[Result], log: Messages) -> None:
        self.section, self.log = section, log
        self.results: dict[str, NDArray[Any]] = {}
        self.writers: dict[str, Callable[[Path], None]] = {}
        self._declared = {result.name: result for result in declared}

    def add(self, **results: ArrayLike) -> None:
        """Add results by name, in the units that their names say."""
        if unknown := results.keys() - self._declared.keys():
            raise KeyError(f"{self.section} does not declare the results {sorted(unknown)}")
        self.results |= {name: np.asarray(value) for name, value in results.items()}

    def add_table(self, description: str, columns: Mapping[str, ArrayLike]) -> None:
        """Add the text table SECTION.dat, with a line that describes it and columns by title."""
        self.add_file(f"{self.section}.dat", partial(write_table, description=description, columns=columns))

    def add_file(self, name: str, write: Callable[[Path], None]) -> None:
        """Add a file of the output folder, as a function that writes it to a path."""
        self.writers[name] = write

    @property
    def small_results(self) -> dict[str, Any]:
        """The results that go into results.json, as plain numbers and lists."""
        return {name: value.tolist() for name, value in self.results.items() if not self._declared[name].is_large}
