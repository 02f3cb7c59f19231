"""Filling the templates, and writing the pages by the rules of the output folder."""

import re
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.reading import summary_names
from mlsmwf_hpc.output.seal import PAGE_NAME, SCAN_PAGE_NAME, sealed
from mlsmwf_hpc.page import curve
from mlsmwf_hpc.page.contents import run_contents, scan_contents
from mlsmwf_hpc.page.quantities import value_text
from mlsmwf_hpc.page.sections import DeclaredResults

if TYPE_CHECKING:
    from jinja2 import Environment


class PageNotWritten(Exception):
    """A page could not be written, for the reason that the message gives. The results are none the worse for it."""


def write_run_page(folder: Path, declared: DeclaredResults) -> Path:
    """Write the page of the run in an output folder, and return its path. Any failure is a `PageNotWritten`."""
    files = OutputFolder(folder)
    return _write(files, PAGE_NAME, "run.html", lambda: run_contents(files, declared))


def write_scan_page(folder: Path, scan: Mapping[str, Any]) -> Path:
    """Write a scan's page from the content of scan.json, and return its path. Any failure is a `PageNotWritten`."""
    files = OutputFolder(folder)
    name = SCAN_PAGE_NAME if "results.json" in summary_names(folder) else PAGE_NAME
    return _write(files, name, "scan.html", lambda: scan_contents(files, scan))


def _write(files: OutputFolder, name: str, template: str, contents: Callable[[], dict[str, Any]]) -> Path:
    path = files.path / name
    try:
        if not (is_taken := bool(files.foreign([name]))):
            text = _templates().get_template(template).render(contents(), written=datetime.now().astimezone())
            files.set_aside_damaged([name])
            with files.writing(name) as (draft,):
                # The name of a file need not be valid UTF-8.
                draft.write_bytes(sealed(text.encode(errors="replace")))
    except Exception as error:  # No fault here may cost a run its results, or hide its own error.
        raise PageNotWritten(f"{path} could not be written: {error!r}") from error
    if is_taken:
        raise PageNotWritten(
            f"{path} is yours or has been changed, so it is left alone and does not show these results. "
            "Move it away, and `mlsmwf plot` writes the page."
        )
    return path


@cache
def _templates() -> "Environment":
    """Jinja is imported on use, since only rank 0 needs it."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )
    templates.filters |= {"number": value_text, "prose": _prose}
    templates.globals["frame"] = curve.FRAME
    return templates


def _prose(meaning: str) -> str:
    """A meaning from the reference page without its links, and without the shape with which it may begin."""
    text = re.sub(r"\[([^\]]+)\]\([^)]+\)", r"\1", meaning)
    text = re.sub(r"^`(?:\[[a-z3 ]+\])+`[:,] ", "", text)
    return text[:1].upper() + text[1:] if text[:1].isascii() else text
