"""Figures of the results. Energies are in eV, from the Fermi level if there is one.

Matplotlib is imported on use, since it is slow to load and only rank 0 draws.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.formats.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UP, NEUTRAL, DOWN = "#c0392b", "#444444", "#2166ac"
DYNAMIC_RANGE = 1e3
GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.7, "zorder": 0}
AREA_OF_FULL_WEIGHT = 7.0  # pt²


@dataclass(frozen=True)
class EnergyAxis:
    window: Sequence[float]
    has_fermi_level: bool

    @property
    def label(self) -> str:
        return r"$E - E_\mathrm{F}$ (eV)" if self.has_fermi_level else "$E$ (eV)"


@dataclass(frozen=True)
class PathAxis:
    distances: Real
    marks: Real
    labels: Sequence[str]


@contextmanager
def _axes(path: Path) -> Iterator["Axes"]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    yield figure.add_subplot()
    with replacing(path) as draft:
        figure.savefig(draft, dpi=200)


def _frame_path(axes: "Axes", along: PathAxis, energy: EnergyAxis, guide: dict[str, Any]) -> None:
    axes.set_xticks(along.marks, [label.replace("$", r"\$") for label in along.labels])
    for mark in along.marks[1:-1]:
        axes.axvline(mark, **guide)
    if energy.has_fermi_level:
        axes.axhline(0, **guide)
    axes.set(xlim=(along.distances[0], along.distances[-1]), ylim=energy.window, ylabel=energy.label)


def plot_bands(
    path: Path, along: PathAxis, energy: EnergyAxis, energies: Real, weights: Real, spins: Real, spin_label: str
) -> None:
    """Dots (k, state) whose area is the spectral weight and whose colour is the spin per weight."""
    from matplotlib.colors import LinearSegmentedColormap

    with _axes(path) as axes:
        dots = axes.scatter(
            np.broadcast_to(along.distances[:, None], energies.shape),
            energies,
            s=AREA_OF_FULL_WEIGHT * np.clip(weights, 0, 1),
            c=spins / np.maximum(weights, 1e-9),
            cmap=LinearSegmentedColormap.from_list("spin", [DOWN, NEUTRAL, UP]),
            vmin=-1,
            vmax=1,
            linewidths=0,
        )
        if np.abs(spins).max() > 1e-6:
            axes.figure.colorbar(dots, ticks=[-1, 0, 1], label=spin_label, aspect=30)
        _frame_path(axes, along, energy, GUIDE)
        axes.set_title("dot area: spectral weight", loc="right", fontsize="small")


def plot_spectral_function(path: Path, along: PathAxis, energy: EnergyAxis, energies: Real, values: Real) -> None:
    """A (k, energy) per eV, on a logarithmic scale, which shows the weak poles too."""
    from matplotlib.colors import LogNorm

    top = float(values.max())
    with _axes(path) as axes:
        scale = LogNorm(top / DYNAMIC_RANGE, top, clip=True)
        image = axes.pcolormesh(along.distances, energies, values.T, shading="gouraud", cmap="magma", norm=scale)
        axes.figure.colorbar(image, label=r"$A(k, \omega)$ (1/eV)", aspect=30)
        _frame_path(axes, along, energy, GUIDE | {"zorder": 2, "alpha": 0.6})


def plot_dos(path: Path, energy: EnergyAxis, energies: Real, up: Real, down: Real) -> None:
    with _axes(path) as axes:
        for values, colour, label in ((up, UP, "spin ↑"), (-down, DOWN, "spin ↓")):
            axes.plot(energies, values, color=colour, linewidth=1.2, label=label)
            axes.fill_between(energies, values, color=colour, alpha=0.15, linewidth=0)
        axes.axhline(0, **GUIDE)
        if energy.has_fermi_level:
            axes.axvline(0, **GUIDE)
        axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        axes.set(xlim=(energies[0], energies[-1]), xlabel=energy.label, ylabel="weighted states per eV and cell")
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


def plot_anisotropy(path: Path, degrees: Real, slopes: Real, energies: Real) -> None:
    """dE/dθ and its integral, in meV per cell."""
    with _axes(path) as axes:
        axes.plot(degrees, energies, "o-", color=UP, markersize=4, label=r"$E(\theta) - E(0)$")
        axes.plot(degrees, slopes, "s--", color=DOWN, markersize=4, label=r"$dE/d\theta$, from the torque")
        axes.axhline(0, **GUIDE)
        axes.set(xlabel=r"turn $\theta$ of the moment (degrees)", ylabel="meV per cell")
        axes.legend(frameon=False)
