"""The result files of a run: results.json, results.h5, model.h5, and the tables and figures of its reports."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.formats.provenance import FORMAT_VERSION, library_versions
from mlsmwf_hpc.formats.safe_writing import remove_drafts
from mlsmwf_hpc.output import figures
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.version import __version__

MODEL_NAME = "model.h5"
SCAN_NAME = "scan.json"
# What results.json has beside its sections.
TOP_LEVEL_RESULTS = (
    Result("complete", "Whether the run reached its end. The file is rewritten after every stage."),
    Result("warnings", "The text of every warning."),
    Result(
        "timings_s",
        "Wall seconds of this invocation: `scf`, `wannier`, `export`, `fermi_level`, each property, and `total`. "
        "Within these lie `overlaps`, `gauge`, `direct`, `model` and `checkpoints`.",
    ),
    Result("format_version", "The version of the stored layouts. A newer one is refused by name."),
    Result("code_version", "The version of the program."),
    Result("libraries", "The versions of NumPy, h5py and the other libraries."),
    Result("mpi", "The MPI library."),
    Result("deck", "The deck with its overrides and all defaults."),
)


class Results:
    """Collects the results of a run by section and name, and writes them to its output folder. Only rank 0 writes.

    Small values go to results.json. results.h5 has them too, and the arrays. Names end in their unit. `origin` holds
    the texts, such as the deck, that each of these files carries.
    """

    def __init__(self, folder: Path, origin: Mapping[str, str]) -> None:
        self.folder = folder
        self.files = OutputFolder(folder)
        self._origin = origin
        self._values: dict[str, dict[str, Any]] = {}
        self._arrays: dict[str, dict[str, Any]] = {}

    def clear(self, needed: Iterable[str], exported: Mapping[str, bool]) -> list[str]:
        """Remove what an earlier run reported, which may be for another deck. Its checkpoints still hold it.

        `exported` has a regular expression for the files of each export, and whether they are kept. Damaged files
        whose names are `needed` are set aside. Returns remarks on them for the log.
        """
        self.files.adopt()
        remarks = self.files.set_aside_damaged(needed)
        kept = "|".join([r"scan[._].*", r"status\.json", *(pattern for pattern in exported if exported[pattern])])
        self.files.clear(rf"(?!(?:{kept})$)(?:{'|'.join(['[^/]+', *exported])})")
        for name in {pattern.partition("/")[0] for pattern in exported if "/" in pattern}:
            remove_drafts(self.folder / name)
        return remarks

    def add(self, report: Report) -> None:
        """Take in the results of a section, and write its files."""
        if small := report.small_results:
            self._values.setdefault(report.section, {}).update(small)
        self._arrays.setdefault(report.section, {}).update(report.results)
        for name, write in report.writers.items():
            with self.files.writing(name) as (draft,):
                write(draft)

    def draw(self, section: str, drawer: figures.Drawer) -> None:
        """Write the figure SECTION.png of a section that has been added."""
        with self.files.writing(f"{section}.png") as drafts:
            figures.draw(drawer, self._arrays[section], drafts)

    def save_model(self, model: object) -> None:
        """Write the dataclass of the Wannier model to model.h5."""
        with self.files.writing(MODEL_NAME) as (draft,):
            hdf5.write_file(draft, self._origin, {"model": model})

    def save(self, complete: bool, warnings: list[str], timings: Mapping[str, float]) -> None:
        """Write results.h5 and then results.json with all that has been added.

        `complete` says whether the run has done all that the deck asks for. `timings` are wall seconds by stage.
        """
        with self.files.writing("results.h5") as (draft,):
            hdf5.write_file(draft, self._origin, self._arrays)
        summary = {"format_version": FORMAT_VERSION, "code_version": __version__, "complete": complete}
        origin = {"libraries": library_versions(), **self._origin}
        content = summary | self._values | {"warnings": warnings, "timings_s": timings} | origin
        self.files.write_text("results.json", json.dumps(content, indent=1, allow_nan=False) + "\n")
