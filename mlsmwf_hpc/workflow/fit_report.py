"""The results and the figure that compare the self-energies of files with their fits."""

from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.fitting.samples import PoleFit
from mlsmwf_hpc.output.figures import GUIDE, MOST_LABELS, Drawer, ResultSection
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.units import EV, MEV

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIT_RESULTS = (
    Result("fit_orbitals", "With files: the orbitals of each distinct fit, `[fit]`. A + joins those of one matrix."),
    Result("fit_poles", "The number of poles, `[fit]`."),
    Result("fit_error_meV", "The error that `tolerance` has been held against, `[fit]`."),
    Result(
        "fit_index", "The fit, from 0, of each `[row]`: one for each diagonal element and frequency.", is_large=True
    ),
    Result("fit_element", "The diagonal element within that fit, from 0, `[row]`.", is_large=True),
    Result("fit_frequencies_eV", "The Matsubara frequency, `[row]`.", is_large=True),
    Result("fit_data_eV", "Re and Im of the file's Σ without the double counting, `[row][2]`.", is_large=True),
    Result("fit_data_error_eV", "Their standard error, or zero if the file has none, `[row]`.", is_large=True),
    Result("fit_values_eV", "Re and Im of the fit, with its scattering rate, `[row][2]`.", is_large=True),
    Result("fit_residual_eV", "The largest misfit in that row of the matrix, `[row]`.", is_large=True),
)
MOST_MARKERS = 40
LONGEST_LABEL = 22


def report_fits(fits: dict[str, PoleFit], report: Report) -> None:
    """Add `FIT_RESULTS` for one or more fits, which are named by their orbitals."""
    curves = [_rows(index, fit) for index, fit in enumerate(fits.values())]
    report.add(
        fit_orbitals=list(fits),
        fit_poles=[len(np.unique(fit.poles.energies)) for fit in fits.values()],
        fit_error_meV=[fit.error / MEV for fit in fits.values()],
        **{name: np.concatenate([rows[name] for rows in curves]) for name in curves[0]},
    )


def fits_drawer(name: str, section: ResultSection) -> Drawer | None:
    """What draws the fits, if this section of the results has any."""
    return _draw if name == "shells" and "fit_index" in section else None


def _draw(axes: "Axes", section: ResultSection) -> None:
    """Draw the data as points and the fits as lines: Re Σ, Im Σ and the misfit, against the Matsubara frequency."""
    figure, place = axes.get_figure(), axes.get_subplotspec()
    assert figure is not None and place is not None
    axes.remove()
    *parts, misfit = np.array(place.subgridspec(3, 1, height_ratios=[3, 3, 2]).subplots(sharex=True))
    curves = np.stack([section["fit_index"], section["fit_element"]], axis=1)
    for number, (index, element) in enumerate(np.unique(curves, axis=0)):
        rows = np.flatnonzero(np.all(curves == (index, element), axis=1))
        marked = rows[np.unique(np.geomspace(1, len(rows), MOST_MARKERS).round().astype(int)) - 1]
        frequencies, errors, colour = section["fit_frequencies_eV"], section["fit_data_error_eV"], f"C{number}"
        label = _label(section["fit_orbitals"][index], element) if number < MOST_LABELS else None
        for part, panel in enumerate(parts):
            points = frequencies[marked], section["fit_data_eV"][marked, part], errors[marked]
            panel.errorbar(*points, color=colour, fmt="o", markersize=1.5, elinewidth=0.5)
            panel.plot(frequencies[rows], section["fit_values_eV"][rows, part], color=colour, lw=0.7, label=label)
        misfit.plot(frequencies[rows], section["fit_residual_eV"][rows] * EV / MEV, color=colour, linewidth=0.7)
    for panel, values, name in zip(parts, section["fit_values_eV"].T, ("Re", "Im"), strict=True):
        # The fits set the range, since the noise at high frequencies may be many times as large.
        margin = 0.1 * np.ptp(values) + MEV / EV
        panel.set(ylabel=f"{name} Σ (eV)", ylim=(values.min() - margin, values.max() + margin))
    parts[0].legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=5, handlelength=1, borderaxespad=0.2)
    parts[1].axhline(0, **GUIDE)
    misfit.set_yscale("symlog", linthresh=1, linscale=0.5)
    top = 10 ** np.ceil(np.log10(max(1, misfit.dataLim.ymax)))
    misfit.set(xscale="log", xlabel="$ω_n$ (eV)", ylabel="misfit\n(meV)", ylim=(0, top))
    misfit.yaxis.set_major_formatter("{x:g}")
    misfit.yaxis.get_major_locator().set_params(numticks=4)


def _rows(index: int, fit: PoleFit) -> dict[str, Real]:
    """The large results of one fit, with all frequencies of one diagonal element in a row."""
    data, fitted = fit.matsubara, fit.fitted
    count, size = data.values.shape[:2]
    return {
        "fit_index": np.full(count * size, index),
        "fit_element": np.repeat(np.arange(size), count),
        "fit_frequencies_eV": np.tile(data.frequencies, size) / EV,
        "fit_data_eV": _diagonals(data.values) / EV,
        "fit_data_error_eV": np.zeros(count * size) if data.errors is None else _diagonals(data.errors)[:, 0] / EV,
        "fit_values_eV": _diagonals(fitted) / EV,
        "fit_residual_eV": np.abs(fitted - data.values).max(axis=2).T.ravel() / EV,
    }


def _diagonals(matrices: Complex) -> Real:
    """The real and imaginary parts (n × frequency, 2) of the diagonals of matrices (frequency, n, n)."""
    values = matrices.diagonal(axis1=1, axis2=2).T.ravel()
    return np.stack([values.real, values.imag], axis=1)


def _label(orbitals: str | bytes, element: int) -> str:
    """The orbital of a diagonal element in each copy of a fit, shortened for a legend."""
    copies = [
        copy.split(" + ") for copy in (orbitals.decode() if isinstance(orbitals, bytes) else orbitals).split(", ")
    ]
    names = ", ".join(copy[element] for copy in copies if element < len(copy))
    return names if len(names) <= LONGEST_LABEL else f"{names[: LONGEST_LABEL - 1]}…"
