"""When the page of a run or of a scan is written. A page that cannot be written costs a note, and nothing else."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.reading import read_summary, summary_names
from mlsmwf_hpc.output.results import SCAN_NAME
from mlsmwf_hpc.page.writing import PageNotWritten, write_run_page, write_scan_page
from mlsmwf_hpc.workflow.schema import declared_results


def update_run_page(folder: Path) -> str:
    """Write the page of the run in a folder as it now stands, and return a line for the log on how that went."""
    return _line(partial(write_run_page, folder, declared_results()))


def update_scan_page(folder: Path, scan: Mapping[str, Any]) -> str:
    """Write the page of a scan from the content of scan.json, and return a line for the log on how that went."""
    return _line(partial(write_scan_page, folder, scan))


def rebuild_pages(folder: Path) -> Iterator[str]:
    """Write the pages of the run and of the scan that a folder holds, and yield a line on each."""
    OutputFolder(folder).adopt()
    for name in summary_names(folder):
        yield update_scan_page(folder, read_summary(folder, name)) if name == SCAN_NAME else update_run_page(folder)


def _line(write: Callable[[], Path]) -> str:
    try:
        return f"To see it all on one page, open {write()}"
    except PageNotWritten as reason:
        return f"NOTE: {reason}"
