"""The frame and the style of all figures, and the figure of a scan. They fit one column of a journal.

Matplotlib is imported on use, since it is slow to load and only rank 0 draws.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ResultSection = Mapping[str, Any]
"""The results of one section by name, as they stand in results.h5."""
Drawer = Callable[["Axes", ResultSection], None]
"""Draws a section of the results into Matplotlib's axes."""

FORMATS = ("png", "pdf", "svg")
COLUMN_WIDTH = 8.6  # cm
UP, NEUTRAL, DOWN = "#c0392b", "#444444", "#2166ac"
GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.5, "zorder": 0}
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("direction", "in"), ("major.width", 0.6))},
}
MOST_LABELS = 8


def draw(drawer: Drawer, section: ResultSection, paths: Sequence[Path], width: float = COLUMN_WIDTH) -> None:
    """Write the figure of a section, `width` cm wide, in the formats that the paths' endings say."""
    with _figure(paths, width, 0.75) as figure:
        drawer(figure.add_subplot(), section)


def draw_scan(scan: ResultSection, paths: Sequence[Path], width: float = COLUMN_WIDTH) -> None:
    """Write the figure of a scan, `width` cm wide, from the content of scan.json: a panel for each quantity.

    A dashed line marks each point that failed. The paths' endings say the formats.
    """
    places, columns = np.array(scan["numbers"] or range(len(scan["values"]))), scan["columns"]
    order, count = np.argsort(places), max(len(scan["panels"]), 1)
    with _figure(paths, width, 0.25 + 0.5 * count) as figure:
        panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
        for axes, (title, names) in zip(panels, scan["panels"].items(), strict=False):
            for name in names:
                values, errors = np.array([columns[name], columns.get(f"{name}.error", 0 * places)], float)[:, order]
                axes.errorbar(places[order], values, errors, marker="o", markersize=3, label=name[len(title) + 1 :])
            axes.set_ylabel(title)
            if names != [title]:
                axes.legend()
        for place, failure in zip(places, scan.get("failures", ()), strict=False):
            if failure:
                _mark_failure(list(panels), place)
        panels[-1].set_xlabel(scan["key"], parse_math=False)
        if not scan["numbers"] or len(places) <= MOST_LABELS:
            panels[-1].set_xticks(
                places, scan["values"], parse_math=False, rotation=30 * (len("".join(scan["values"])) > 40)
            )


def _mark_failure(panels: Sequence["Axes"], place: float) -> None:
    for axes in panels:
        axes.axvline(place, color=UP, linestyle="--", linewidth=0.6)
    top = panels[0]
    top.text(
        place, 1.02, "failed", color=UP, ha="center", va="bottom", rotation=90, transform=top.get_xaxis_transform()
    )


@contextmanager
def _figure(paths: Sequence[Path], width: float, aspect: float) -> Iterator["Figure"]:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(STYLE):
        figure = Figure(figsize=(width / 2.54, aspect * width / 2.54), layout="constrained")
        yield figure
        for path in paths:
            figure.savefig(path, dpi=min(400, 4000 / width * 2.54))
