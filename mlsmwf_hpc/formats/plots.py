"""Figures of the results. Energies are in eV from the Fermi level.

Matplotlib is imported on use, since it is slow to load and only rank 0 draws.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.formats.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UP, NEUTRAL, DOWN = "#c0392b", "#444444", "#2166ac"
ENERGY_LABEL = r"$E - E_\mathrm{F}$ (eV)"
GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.7, "zorder": 0}
AREA_OF_FULL_WEIGHT = 7.0  # pt²


@contextmanager
def _axes(path: Path) -> Iterator["Axes"]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    yield figure.add_subplot()
    with replacing(path) as draft:
        figure.savefig(draft, dpi=200)


def plot_bands(
    path: Path,
    distances: Real,
    ticks: tuple[Real, Sequence[str]],
    energies: Real,
    weights: Real,
    polarizations: Real,
    window: Sequence[float],
) -> None:
    """Dots (k, state) whose area is the spectral weight and whose colour is the spin."""
    from matplotlib.colors import LinearSegmentedColormap

    with _axes(path) as axes:
        dots = axes.scatter(
            np.broadcast_to(distances[:, None], energies.shape),
            energies,
            s=AREA_OF_FULL_WEIGHT * np.clip(weights, 0, 1),
            c=polarizations / np.maximum(weights, 1e-9),
            cmap=LinearSegmentedColormap.from_list("spin", [DOWN, NEUTRAL, UP]),
            vmin=-1,
            vmax=1,
            linewidths=0,
        )
        if np.abs(polarizations).max() > 1e-6:
            axes.figure.colorbar(dots, ticks=[-1, 0, 1], label="spin polarisation (↓ to ↑)", aspect=30)
        axes.set_xticks(ticks[0], [label.replace("$", r"\$") for label in ticks[1]])
        axes.grid(axis="x", **GUIDE)
        axes.axhline(0, **GUIDE)
        axes.set(xlim=(distances[0], distances[-1]), ylim=window, ylabel=ENERGY_LABEL, axisbelow=True)
        axes.set_title("dot area: spectral weight", loc="right", fontsize="small")


def plot_dos(path: Path, energies: Real, up: Real, down: Real) -> None:
    with _axes(path) as axes:
        for values, colour, label in ((up, UP, "spin ↑"), (-down, DOWN, "spin ↓")):
            axes.plot(energies, values, color=colour, linewidth=1.2, label=label)
            axes.fill_between(energies, values, color=colour, alpha=0.15, linewidth=0)
        axes.axhline(0, **GUIDE)
        axes.axvline(0, **GUIDE)
        axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        axes.set(xlim=(energies[0], energies[-1]), xlabel=ENERGY_LABEL, ylabel="weighted states per eV and cell")
        axes.legend(frameon=False)


def plot_conductivity(path: Path, shifts: Real, sigma: Real) -> None:
    """σ (level, 3) in S/cm."""
    order = np.argsort(shifts)
    with _axes(path) as axes:
        for values, name, colour, style in zip(
            sigma[order].T, ("yz", "zx", "xy"), (NEUTRAL, DOWN, UP), ("--", ":", "-"), strict=True
        ):
            axes.plot(
                shifts[order], values, style, color=colour, marker=".", markersize=3, label=rf"$\sigma_{{{name}}}$"
            )
        axes.axvline(0, **GUIDE)
        axes.set(xlabel="shift of the Fermi level (eV)", ylabel="anomalous Hall conductivity (S/cm)")
        axes.legend(frameon=False)
