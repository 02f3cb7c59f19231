"""Figures with several panels, in the width of one."""

from collections.abc import Sequence
from math import ceil, sqrt
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mlsmwf_hpc.arrays import Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

# The figure is about so many times as high as it is wide, at most.
TALLEST = 2.5
MARGIN, TITLE_HEIGHT = 0.45, 0.2  # inches
SMALL_FONT = 6  # pt


def panels_in_place_of(axes: "Axes", titles: Sequence[str], aspect: float, columns: int = 0) -> list["Axes"]:
    """Replace a figure's axes by a titled panel for each title, row by row, and make the figure high enough.

    The panels share their axes, and `aspect` is their height over their width. Without a number of `columns`, there
    are as few as keep the figure from growing too tall.
    """
    figure, count = cast("Figure", axes.figure), len(titles)
    axes.remove()
    columns = columns or ceil(sqrt(count * aspect / TALLEST))
    rows = ceil(count / columns)
    height = aspect * (figure.get_figwidth() - 2 * MARGIN) / columns + TITLE_HEIGHT
    figure.set_figheight(rows * height + MARGIN)
    panels = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for spare in panels[count:]:
        spare.remove()
    for place, (panel, title) in enumerate(zip(panels, titles, strict=False)):
        panel.set_title(title, fontsize="medium" if columns < 3 else SMALL_FONT, pad=3, loc="left")
        panel.tick_params(labelbottom=place + columns >= count, labelsize="medium" if columns == 1 else SMALL_FONT)
    return panels[:count]


def add_colour_bar(panels: Sequence["Axes"], image: "ScalarMappable", label: str, **style: Any) -> None:
    """Put one colour bar beside all panels. Beside several rows it has half their height."""
    figure, rows = panels[0].figure, grid_of(panels)[0]
    beside = list(panels) if len(panels) > 1 else panels[0]
    figure.colorbar(image, ax=beside, label=label, aspect=30, pad=0.02, shrink=1 if rows == 1 else 0.5, **style)


def is_polarised(up: Real, down: Real) -> bool:
    """Whether the spectra of the two spins differ enough to be drawn apart."""
    return bool(np.abs(up - down).max(initial=0) > 1e-3 * up.max(initial=0))


def grid_of(panels: Sequence["Axes"]) -> tuple[int, int]:
    """The numbers of rows and of columns in which panels stand."""
    grid = panels[0].get_gridspec()
    return grid.get_geometry() if grid else (1, 1)


def share_labels(panels: Sequence["Axes"]) -> None:
    """Replace the labels of the axes of several panels by one pair for the whole figure."""
    figure, first = panels[0].figure, panels[0]
    if len(panels) > 1:
        if first.get_xlabel():
            figure.supxlabel(first.get_xlabel(), fontsize="medium")
        figure.supylabel(first.get_ylabel(), fontsize="medium")
        for panel in panels:
            panel.set(xlabel="", ylabel="")
