"""The small results of one section as rows and tables, laid out by what their declarations say."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.output.report import Result
from mlsmwf_hpc.page.quantities import value_text
from mlsmwf_hpc.page.sections import StoredSection

# An entry below this share of the largest in its array is rounding, and so is one below this many eV, Å or μB.
NEGLIGIBLE = 1e-9
MOST_IN_A_ROW, MOST_COLUMNS, MOST_ROWS = 12, 4, 200


class ResultRow(NamedTuple):
    """One result with a single value, or a few."""

    name: str
    lines: list[tuple[str, str]]
    """Each is the name of a component, which may be empty, and the value with its error and unit."""
    meaning: str
    is_main: bool
    """Whether a scan would draw it."""


class AxisColumn(NamedTuple):
    """A result, or a slice of it, along the axis of a table."""

    name: str
    remark: str
    """The slice and the unit."""
    cells: list[str]


@dataclass
class ResultTables:
    """Results as rows, and as columns where they are lists along a named axis."""

    rows: list[ResultRow] = field(default_factory=list)
    columns: dict[tuple[str, int], list[AxisColumn]] = field(default_factory=dict)
    """By the name and the length of the axis."""


def tabulate(section: StoredSection, names: Collection[str]) -> ResultTables:
    """Lay out these results of a section. An error stands with its value, and what is not declared comes last."""
    values = section.values
    results = {result.name: result for result in section.declared if result.name in names}
    results |= {name: Result(name, "") for name in names if name not in results}
    error_names = {result.scan.error for result in results.values() if result.scan}
    lists_along = Counter(axis for result in results.values() for axis in _axes(result)[-1:])
    tables = ResultTables()
    for name, result in results.items():
        if name in error_names:
            continue
        array, unit = np.asarray(values[name]), section.unit_of(name)
        errors = np.asarray(values[result.scan.error]) if result.scan and result.scan.error in values else None
        if unit and errors is None and array.dtype.kind == "f" and not is_error(name):
            array = np.where(np.abs(array) > NEGLIGIBLE, array, 0.0)
        is_lone_list = len(_axes(result)) == array.ndim == 1 and lists_along[_axes(result)[0]] == 1
        if not (is_lone_list and array.size <= MOST_IN_A_ROW) and (columns := _columns(result, array, errors, unit)):
            tables.columns.setdefault((_axes(result)[-1], len(columns[0].cells)), []).extend(columns)
        else:
            is_main = bool(result.scan and result.scan.is_drawn)
            tables.rows.append(ResultRow(name, _lines(result, array, errors, unit), result.meaning, is_main))
    return tables


def is_error(name: str) -> bool:
    """Whether the name of a result says that it is an error."""
    return "error" in name.split("_")


def _axes(result: Result) -> list[str]:
    """The named axes in the shape that a result's meaning gives, such as channel and function. A `[3]` has no name."""
    shape = re.search(r"`((?:\[[a-z ]+\])+)(?:\[3\])?`", result.meaning)
    return re.findall(r"\[(.+?)\]", shape[1]) if shape else []


def _columns(result: Result, array: NDArray[Any], errors: NDArray[Any] | None, unit: str) -> list[AxisColumn]:
    """A result as columns along its last named axis. There are none if it does not suit a table."""
    axes = _axes(result)
    if not 0 < len(axes) <= min(array.ndim, 2) or not array.size or (result.scan and result.scan.components):
        return []
    texts = _texts(array, errors).reshape(len(array) if len(axes) == 2 else 1, array.shape[len(axes) - 1], -1)
    if len(texts) > MOST_COLUMNS or texts.shape[1] > MOST_ROWS:
        return []
    parts = [f"{axes[0]} {number}" for number in range(1, len(texts) + 1)] if len(texts) > 1 else [""]
    return [
        AxisColumn(result.name, ", ".join(filter(None, (part, unit))), [", ".join(cell) for cell in cells])
        for part, cells in zip(parts, texts, strict=True)
    ]


def _lines(result: Result, array: NDArray[Any], errors: NDArray[Any] | None, unit: str) -> list[tuple[str, str]]:
    if result.scan and len(result.scan.components) == array.size > 1:
        return _components(result.scan.components, array, errors, unit)
    if array.size > MOST_IN_A_ROW:
        return [("", f"{' × '.join(map(str, array.shape))} values, in results.json")]
    if not array.size:
        return [("", "none")]
    texts = np.atleast_2d(_texts(array, errors, result.shows_convergence or is_error(result.name)))
    return [("", f"{', '.join(line)} {unit}".strip()) for line in texts.reshape(-1, texts.shape[-1])]


def _components(
    names: Sequence[str], array: NDArray[Any], errors: NDArray[Any] | None, unit: str
) -> list[tuple[str, str]]:
    """A line for each component whose value or error does not vanish, and one for all the others."""
    sizes = np.ravel(np.abs(array) + (0 if errors is None else errors))
    is_shown, texts = sizes > NEGLIGIBLE * sizes.max(), _texts(array, errors).ravel()
    lines = [(names[place], f"{texts[place]} {unit}".strip()) for place in np.flatnonzero(is_shown).tolist()]
    return lines + [("others" if lines else "all", "0")] * (not is_shown.all())


def _texts(array: NDArray[Any], errors: NDArray[Any] | None, is_rough: bool = False) -> NDArray[Any]:
    """The text of each entry, in the array's shape."""
    if array.dtype.kind == "f" and errors is None:
        array = np.where(np.abs(array) > NEGLIGIBLE * np.abs(array).max(), array, 0.0)
    beside = [None] * array.size if errors is None else np.broadcast_to(errors, array.shape).ravel().tolist()
    pairs = zip(array.ravel().tolist(), beside, strict=True)
    return np.reshape([value_text(value, error, is_rough) for value, error in pairs], array.shape)
