"""The first thing on a page: how the run or the scan has ended, and how far its model was checked."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from mlsmwf_hpc.output.report import RELATIVE_ERROR
from mlsmwf_hpc.page.sections import StoredSection
from mlsmwf_hpc.page.stored_run import StoredRun
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.band_errors import REACH

LARGE_RELATIVE_ERROR = 0.1
RESUME = "Run the same command again to resume it."
PARTIAL = "Only the results that it had by then are below."
CHECKED_BANDS = (
    f"If the model has bands within {REACH / EV:g} eV of the Fermi level or of the edges of a gap, only those count."
)


class Verdict(NamedTuple):
    """A headline in the colour of its grade, and the sentences under it."""

    grade: Literal["good", "doubtful", "unfinished", "failed"]
    headline: str
    remarks: list[str]
    message: str = ""
    """The error that has ended the run."""


def run_verdict(run: StoredRun, sections: Iterable[StoredSection]) -> Verdict:
    """The verdict on a run with these sections of results."""
    message = run.status.get("ending", {}).get("message", "")
    if run.outcome == "failed":
        return Verdict("failed", "The run has failed", [f"{PARTIAL} The end of run.log says more."], message)
    if run.outcome == "stopped":
        return Verdict("unfinished", "The run has stopped before its end", [f"{PARTIAL} {RESUME}"], message)
    if run.outcome == "running":
        remark = "It was still running when this page was written, or it was killed. `mlsmwf status` tells which."
        return Verdict("unfinished", "The run has not reached its end", [remark, PARTIAL])
    return _finished(len(run.warnings), [*_on_model(run.sections.get("wannier", {})), *_on_errors(sections)])


def scan_verdict(scan: Mapping[str, Any]) -> Verdict:
    """The verdict on a scan, from the content of scan.json."""
    tried, failed = len(scan["values"]), sum(map(bool, scan.get("failures", ())))
    if failed:
        remark = "A rerun tries them again, and any values that were not reached."
        return Verdict("failed", f"{failed} of the {_counted(tried, 'point')} tried failed", [remark])
    if not scan["complete"]:
        remark = f"When this page was written, {_counted(tried, 'point')} had ended. If it is no longer running, "
        return Verdict("unfinished", "The scan has not reached its end", [remark + RESUME.lower()])
    return _finished(sum(map(len, scan["warnings"])), [f"It has {_counted(tried, 'point')}."])


def _finished(warnings: int, remarks: list[str]) -> Verdict:
    if warnings:
        return Verdict("doubtful", f"Finished, with {_counted(warnings, 'warning')}", remarks)
    return Verdict("good", "Finished without a warning", remarks)


def _on_model(wannier: Mapping[str, Any]) -> Iterator[str]:
    if "check_rms_meV" in wannier:
        asked = f" The limit is {wannier['accuracy_meV']:g} meV rms." if "accuracy_meV" in wannier else ""
        yield (
            f"Between the points of the mesh, the interpolated bands are off by {wannier['check_rms_meV']:.1f} meV "
            f"rms, and by {wannier['check_max_meV']:.1f} meV at most.{asked} {CHECKED_BANDS}"
        )
    elif "spreads_A2" in wannier:
        yield "The interpolated bands were not checked between the points of the mesh."
    elif wannier:
        yield "The model was taken as it is, so this run adds no error of interpolation."


def _on_errors(sections: Iterable[StoredSection]) -> Iterator[str]:
    """A sentence on each main result whose error is large beside its largest entry. That alone is no warning."""
    for section in sections:
        if (share := section.values.get(RELATIVE_ERROR.name, 0)) > LARGE_RELATIVE_ERROR:
            yield f"`{section.name}` has errors of up to {100 * share:.0f} % of its highest peak. Refine its mesh."
        for result in section.declared:
            if not (result.scan and result.scan.is_drawn and result.scan.error in section.values):
                continue
            size, error = (np.abs(section.values[name]).max() for name in (result.name, result.scan.error))
            if error > LARGE_RELATIVE_ERROR * size:
                finding = "is zero within its error" if error >= size else f"has an error of {100 * error / size:.0f} %"
                yield f"`{section.name}.{result.name}` {finding}."


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
