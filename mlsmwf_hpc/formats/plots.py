"""The figures, each drawn from its section of the results. They fit one column of a journal.

Matplotlib is imported on use, since it is slow to load and only rank 0 draws.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.formats.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Section = Mapping[str, Any]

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
AREA_OF_FULL_WEIGHT = 2.2  # pt²
DYNAMIC_RANGE = 1e3


def draw(name: str, section: Section, paths: Sequence[Path], width: float = COLUMN_WIDTH) -> None:
    """The figure `name`, `width` cm wide, in the formats that the paths' endings say."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(STYLE):
        figure = Figure(figsize=(width / 2.54, 0.75 * width / 2.54), layout="constrained")
        FIGURES[name](figure.add_subplot(), section)
        for path in paths:
            with replacing(path) as draft:
                figure.savefig(draft, dpi=min(400, 4000 / width * 2.54))


def has_figure(name: str, section: Section) -> bool:
    return name in FIGURES and (name != "ahc" or len(section["fermi_shifts_eV"]) > 1)


def _relative(section: Section) -> tuple[Real, str]:
    """The energies from the Fermi level, if there is one, and their label."""
    if "fermi_energy_eV" in section:
        return section["energies_eV"] - section["fermi_energy_eV"], r"$E - E_\mathrm{F}$ (eV)"
    return section["energies_eV"], "$E$ (eV)"


def _frame_path(axes: "Axes", section: Section, guide: dict[str, Any]) -> None:
    marks = section["label_distances_per_A"]
    axes.set_xticks(marks, [_corner_label(label) for label in section["labels"]])
    for mark in marks[1:-1]:
        axes.axvline(mark, **guide)
    if "fermi_energy_eV" in section:
        axes.axhline(0, **guide)
    axes.set(xlim=(marks[0], marks[-1]), ylim=section["window_eV"], ylabel=_relative(section)[1])


def _corner_label(label: str) -> str:
    subscripts = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
    parts = [part.partition("_") for part in label.replace("$", r"\$").split("|")]
    return "|".join(name + index.translate(subscripts) for name, _, index in parts)


def _bands(axes: "Axes", section: Section) -> None:
    """Dots whose area is the spectral weight and whose colour is the spin per weight."""
    from matplotlib.colors import LinearSegmentedColormap

    energies, weights, colour = _relative(section)[0], section["weights"], str(section["colour"])
    spins, label = section["polarizations"], "spin (↓ to ↑)"
    if colour != "axis":
        spins, label = section["spins"][..., "xyz".index(colour)], rf"$\langle \sigma_{colour} \rangle$"
    lower, upper = section["window_eV"]
    shown = np.abs(energies - (lower + upper) / 2) < 0.51 * (upper - lower)
    dots = axes.scatter(
        np.broadcast_to(section["distances_per_A"][:, None], energies.shape)[shown],
        energies[shown],
        s=AREA_OF_FULL_WEIGHT * np.clip(weights[shown], 0, 1),
        c=(spins / np.maximum(weights, 1e-9))[shown],
        cmap=LinearSegmentedColormap.from_list("spin", [DOWN, NEUTRAL, UP]),
        vmin=-1,
        vmax=1,
        linewidths=0,
    )
    if np.abs(spins).max() > 1e-6:
        axes.figure.colorbar(dots, ticks=[-1, 0, 1], label=label, aspect=30, pad=0.02)
    _frame_path(axes, section, GUIDE)


def _spectral_function(axes: "Axes", section: Section) -> None:
    """On a logarithmic scale, which shows the weak poles too."""
    from matplotlib.colors import LogNorm

    values = section["up_per_eV"] + section["down_per_eV"]
    scale = LogNorm(values.max() / DYNAMIC_RANGE, values.max(), clip=True)
    grid = section["distances_per_A"], _relative(section)[0], values.T
    image = axes.pcolormesh(*grid, shading="nearest", cmap="magma", norm=scale, rasterized=True)
    axes.figure.colorbar(image, label=r"$A(k, \omega)$ (1/eV)", aspect=30, pad=0.02)
    _frame_path(axes, section, GUIDE | {"zorder": 2, "alpha": 0.6})


def _dos(axes: "Axes", section: Section) -> None:
    (energies, label), (lower, upper) = _relative(section), section["window_eV"]
    shown = (energies >= lower - 1e-9) & (energies <= upper + 1e-9)
    energies, up, down = energies[shown], section["up_per_eV"][shown], section["down_per_eV"][shown]
    is_polarised = np.abs(up - down).max(initial=0) > 1e-3 * up.max(initial=0)
    for values, colour, name in ((up, UP, "↑"), (-down, DOWN, "↓")) if is_polarised else ((up + down, NEUTRAL, ""),):
        axes.plot(energies, values, color=colour, label=f"spin {name}")
        axes.fill_between(energies, values, color=colour, alpha=0.15, linewidth=0)
    if "fermi_energy_eV" in section:
        axes.axvline(0, **GUIDE)
    axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    axes.set(xlim=(lower, upper), xlabel=label, ylabel="DOS (states / eV / cell)")
    if is_polarised:
        axes.legend()
    else:
        axes.set_ylim(bottom=0)


def _ahc(axes: "Axes", section: Section) -> None:
    """Components that vanish are left out."""
    order = np.argsort(section["fermi_shifts_eV"])
    shifts, sigma = section["fermi_shifts_eV"][order], section["scan_S_per_cm"][order]
    sizes, marker = np.abs(sigma).max(axis=0), "." if len(shifts) < 30 else None
    for values, size, name, colour, style in zip(
        sigma.T, sizes, ("yz", "zx", "xy"), (NEUTRAL, DOWN, UP), ("--", ":", "-"), strict=True
    ):
        if size >= 1e-4 * sizes.max():
            axes.plot(shifts, values, style, color=colour, marker=marker, label=rf"$\sigma_{{{name}}}$")
    axes.axhline(0, **GUIDE)
    axes.axvline(0, **GUIDE)
    axes.set(xlim=(shifts[0], shifts[-1]), xlabel="shift of the Fermi level (eV)", ylabel="Hall conductivity (S/cm)")
    axes.legend()


def _anisotropy(axes: "Axes", section: Section) -> None:
    angles = section["angles_deg"]
    axes.plot(angles, section["energies_meV"], "o-", color=UP, markersize=3, label=r"$E(\theta) - E(0)$")
    axes.plot(angles, section["slopes_meV"], "s--", color=DOWN, markersize=3, label=r"$dE/d\theta$")
    axes.axhline(0, **GUIDE)
    axes.set(xlabel=r"turn $\theta$ of the moment (degrees)", ylabel="meV / cell")
    axes.legend()


FIGURES: dict[str, Callable[["Axes", Section], None]] = {
    "bands": _bands,
    "spectral_function": _spectral_function,
    "dos": _dos,
    "ahc": _ahc,
    "anisotropy": _anisotropy,
}
