"""All that the template of a run's page, or of a scan's, is filled with. It is plain text and numbers."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any, NamedTuple

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.scan_table import file_name
from mlsmwf_hpc.output.seal import PAGE_NAME
from mlsmwf_hpc.page.citations import citations_of
from mlsmwf_hpc.page.convergence import convergence_of
from mlsmwf_hpc.page.quantities import value_text
from mlsmwf_hpc.page.sections import DeclaredResults, StoredSection, property_of, sections_of
from mlsmwf_hpc.page.shells import SHELL_FIGURE, SHELL_REMARK, SHELLS, by_shell_and_spin
from mlsmwf_hpc.page.stored_run import StoredRun
from mlsmwf_hpc.page.tables import ResultTables, tabulate
from mlsmwf_hpc.page.verdict import run_verdict, scan_verdict
from mlsmwf_hpc.runtime.log import time_text

# These sections say how the run was made, and not what it has found.
SETTING_SECTIONS = ("source", "run")


class InlineFigure(NamedTuple):
    """A PNG file of the output folder, as it stands inside the page."""

    name: str
    title: str
    meaning: str
    base64: str


class ScanPoint(NamedTuple):
    """One value of a scan, with a cell for each of the table's columns."""

    value: str
    cells: list[str]
    warnings: list[str]
    failure: str | None
    page: str | None
    """The path of its own page from the scan's folder, if it has one."""


def run_contents(files: OutputFolder, declared: DeclaredResults) -> dict[str, Any]:
    """The variables of run.html for the run in a folder."""
    run = StoredRun(files.path)
    sections = list(sections_of(run, declared))
    laid_out = [(section, _findings(section)) for section in sections]
    shown = [(section, tables) for section, tables in laid_out if tables.rows or tables.columns]
    return {
        "title": PurePath(run.status.get("deck") or files.path.resolve()).name,
        "verdict": run_verdict(run, sections),
        "warnings": run.warnings,
        "results": [pair for pair in shown if pair[0].name not in SETTING_SECTIONS],
        "remarks": {section.name: SHELL_REMARK for section in sections if _is_of_shells(section)},
        "figures": list(_figures(files, run, sections)),
        "convergence": convergence_of(sections),
        "setting_rows": [
            row._replace(name=f"{section.name}.{row.name}")
            for section, tables in shown
            for row in tables.rows
            if section.name in SETTING_SECTIONS
        ],
        "timings": {name: time_text(time) for name, time in run.summary["timings_s"].items() if time >= 0.05},
        "origin": run.summary,
        "citations": citations_of(run) if run.outcome == "done" else [],
    }


def scan_contents(files: OutputFolder, scan: Mapping[str, Any]) -> dict[str, Any]:
    """The variables of scan.html, from the content of a folder's scan.json."""
    titles, points, runs = [title for title in scan["columns"] if not title.endswith(".error")], [], []
    nothing = [None] * len(scan["values"])
    for place, value in enumerate(scan["values"]):
        folder, failure = file_name(f"{scan['key']}={value}"), scan.get("failures", nothing)[place]
        pairs = [(scan["columns"][t][place], scan["columns"].get(f"{t}.error", nothing)[place]) for t in titles]
        cells = ["" if number is None else value_text(number, error) for number, error in pairs]
        # A point that was refused has left its folder as an earlier scan wrote it.
        has_page = not failure and (files.path / folder / PAGE_NAME).is_file()
        page = f"{folder}/{PAGE_NAME}" if has_page else None
        points.append(ScanPoint(value, cells, scan["warnings"][place], failure, page))
        if not failure:
            with suppress(InputError):
                runs.append(StoredRun(files.path / folder))
    meaning = f"The main results against {scan['key']}."
    return {
        "title": f"Scan of {scan['key']}",
        "verdict": scan_verdict(scan),
        "key": scan["key"],
        "titles": titles,
        "points": points,
        "figures": [_inline(files, name, "Scan", meaning) for name in files.written_names(r"scan\.png")],
        "origin": runs[0].summary if runs else None,
        # The points differ in one key, so the first and the last stand for all.
        "citations": citations_of(runs[0], runs[-1]) if runs else [],
    }


def _findings(section: StoredSection) -> ResultTables:
    elsewhere = {result.name for result in section.declared if result.shows_convergence}
    section = by_shell_and_spin(section) if _is_of_shells(section) else section
    return tabulate(section, [name for name in section.values if name not in elsewhere])


def _is_of_shells(section: StoredSection) -> bool:
    return section.name == SHELLS and "shifts_eV" in section.values


def _figures(files: OutputFolder, run: StoredRun, sections: Iterable[StoredSection]) -> Iterator[InlineFigure]:
    """The figures that the run has drawn, in the order of the properties. A user's own files stay out."""
    written = files.written_names(r"(?!scan[._])[^/]+\.png")
    for section in sections:
        if (name := f"{section.name}.png") in written:
            kind = property_of(run, section.name)
            meanings = {file.name: file.meaning for file in (kind.files if kind else ())}
            usual = SHELL_FIGURE if _is_of_shells(section) else "The components against the Fermi level."
            yield _inline(files, name, section.title, meanings.get(name, usual))


def _inline(files: OutputFolder, name: str, title: str, meaning: str) -> InlineFigure:
    return InlineFigure(name, title, meaning, b64encode((files.path / name).read_bytes()).decode())
