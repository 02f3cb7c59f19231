"""The table and the figure of a scan, made from the results of its points."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mlsmwf_hpc.formats.provenance import FORMAT_VERSION
from mlsmwf_hpc.formats.table import write_table
from mlsmwf_hpc.output import figures
from mlsmwf_hpc.output.damage import is_damaged
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.reading import refuse_newer_format
from mlsmwf_hpc.output.report import Result, ScanColumn
from mlsmwf_hpc.output.results import SCAN_NAME
from mlsmwf_hpc.version import __version__

# scan.json is last, so that a kill leaves it behind to say whose the others are.
ENDINGS = ("dat", *figures.FORMATS, "json")
# A component that stays below this share of the largest is left out.
SMALLEST_COMPONENT = 1e-8
LONGEST_NAME = 80
SCAN_RESULTS = (
    Result("key", "The key that was scanned."),
    Result("values", "The values that were tried, as they were typed."),
    Result("complete", "Whether all values were tried and none has failed."),
    Result("numbers", "The first number in each value, or `null` if the values do not line up on an axis."),
    Result(
        "columns",
        "By names such as `ahc.sigma_S_per_cm.xy` and `ahc.sigma_S_per_cm.xy.error`, a list with one entry per value. "
        "A failed point has `null` in all of them.",
    ),
    Result("panels", "The columns that are drawn, by panel."),
    Result("warnings", "By value, the warnings of its run."),
    Result("failures", "By value, the message of its failure, or `null`."),
    Result("exit_statuses", "By value, the exit status of its run."),
    Result("format_version", "The version of the stored layouts."),
    Result("code_version", "The version of the program."),
)


def scan_names(files: OutputFolder, key: str) -> list[str]:
    """The names that a scan of this key will write or rename to, beside the folders of its points."""
    return [SCAN_NAME, "scan.dat", "scan.png", *_renamings(files, key).values()]


def clear_scan(files: OutputFolder, key: str) -> list[str]:
    """Remove the table and figures of an earlier scan of this key. Those of another key are renamed scan_KEY.*.

    Returns remarks on damaged files that are set aside.
    """
    files.adopt()
    remarks = files.set_aside_damaged(scan_names(files, key))
    for name, new_name in _renamings(files, key).items():
        files.rename(name, new_name)
    files.clear(rf"scan\.({'|'.join(ENDINGS)})")
    return remarks


def _renamings(files: OutputFolder, key: str) -> dict[str, str]:
    refuse_newer_format(files.path / SCAN_NAME)
    earlier = key
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = str(json.loads((files.path / SCAN_NAME).read_text())["key"])
    if earlier == key:
        return {}
    names = {f"scan.{ending}": f"scan_{file_name(earlier)}.{ending}" for ending in ENDINGS}
    present = [name for name in names if (files.path / name).exists() and not is_damaged(files.path / name)]
    foreign = files.foreign(present)
    return {name: names[name] for name in present if files.path / name not in foreign}


def failed_point(exit_status: int, message: str) -> dict[str, Any]:
    """The entry that `write_scan` takes in place of the results of a point that has failed."""
    return {"warnings": [], "exit_status": exit_status, "failure": message}


def file_name(text: str) -> str:
    """A text, such as KEY=VALUE, made safe as a file's name. Where characters are lost, a digest keeps it unique."""
    whole = text.replace(" ", "")
    plain = re.sub(r"[^\w.=+-]+", "_", whole, flags=re.ASCII)[:LONGEST_NAME]
    return plain if plain == whole else f"{plain.rstrip('_')}_{hashlib.sha256(whole.encode()).hexdigest()[:6]}"


def write_scan(
    files: OutputFolder,
    key: str,
    values: Sequence[str],
    points: Sequence[Mapping[str, Any]],
    declared: Mapping[str, Iterable[Result]],
) -> list[str]:
    """Write scan.json, scan.dat and scan.png for the first values, whose results are given. Returns the table's lines.

    `declared` has the results of each section, of which those with a `ScanColumn` are tabulated.
    """
    done, failures = values[: len(points)], [point.get("failure") for point in points]
    columns: dict[str, list[float]] = {}
    panels: dict[str, list[str]] = {}
    scanned = [
        (section, result.name, result.scan) for section in declared for result in declared[section] if result.scan
    ]
    shown = []
    for section, name, scan_column in sorted(scanned, key=lambda entry: entry[2].place):
        if found := _columns(points, section, name, scan_column):
            columns |= found
            panels[f"{section}.{name}"] = [title for title in found if not title.endswith(".error")]
            shown += [f"{section}.{name}"] * scan_column.is_drawn
    shown = shown or list(panels)
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "code_version": __version__,
        "complete": len(points) == len(values) and not any(failures),
        "key": key,
        "values": done,
        "numbers": _numbers(done),
        "columns": {name: [None if np.isnan(x) else x for x in column] for name, column in columns.items()},
        "panels": {title: panels[title] for title in shown},
        "warnings": [point["warnings"] for point in points],
        "failures": failures,
        "exit_statuses": [point.get("exit_status", 0) for point in points],
    }
    files.write_text(SCAN_NAME, json.dumps(content, indent=1) + "\n")
    first = {key: content["numbers"]} if content["numbers"] else {"point": np.arange(1, len(done) + 1)}
    counts = {"warnings": [len(point["warnings"]) for point in points], "exit_status": content["exit_statuses"]}
    described = [f"{value} (failed)" if failure else value for value, failure in zip(done, failures, strict=True)]
    with files.writing("scan.dat") as (draft,):
        write_table(draft, f"{key} = {'; '.join(described)}", first | columns | counts)
    if shown or any(failures):
        with files.writing("scan.png") as drafts:
            figures.draw_scan(content, drafts)
    return (files.path / "scan.dat").read_text(encoding="utf-8").splitlines()


def _columns(
    points: Sequence[Mapping[str, Any]], section: str, name: str, scan_column: ScanColumn
) -> dict[str, list[float]]:
    error, components = scan_column.error, scan_column.components

    def table(result_name: str) -> Any:
        """(component, point), of the last entries of the result. A point that lacks it has NaN."""
        missing = np.full(len(components) or 1, np.nan)
        return np.transpose(
            [np.ravel(point.get(section, {}).get(result_name, missing))[-len(missing) :] for point in points]
        )

    if np.isnan(values := table(name)).all():
        return {}
    sizes, columns = np.nanmax(np.abs(values), axis=1), {}
    for place, component in enumerate(components or [""]):
        if sizes[place] > SMALLEST_COMPONENT * sizes.max() or (place == len(sizes) - 1 and not sizes.any()):
            title = f"{section}.{name}.{component}".rstrip(".")
            columns[title] = values[place].tolist()
            columns |= {f"{title}.error": table(error)[place].tolist()} if error else {}
    return columns


def _numbers(values: Sequence[str]) -> list[float] | None:
    """The abscissa of the scan: the first number in each value, if those differ and all the rest has one form."""
    number = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", re.IGNORECASE)
    forms = {number.sub("0", value).replace(" ", "") for value in values}
    found = [float(match[0]) for match in map(number.search, values) if match]
    return found if len(forms) == 1 and "/" not in "".join(values) and len(set(found)) == len(values) else None
