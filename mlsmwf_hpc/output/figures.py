"""The figures, each drawn from its section of the results. They fit one column of a journal.

Matplotlib is imported on use, since it is slow to load and only rank 0 draws.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlsmwf_hpc.arrays import Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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
MOST_LABELS = 8


def draw(name: str, section: Section, paths: Sequence[Path], width: float = COLUMN_WIDTH) -> None:
    """The figure `name`, `width` cm wide, in the formats that the paths' endings say."""
    with _figure(paths, width, 0.75) as figure:
        FIGURES[name](figure.add_subplot(), section)


def draw_scan(scan: Section, paths: Sequence[Path], width: float = COLUMN_WIDTH) -> None:
    """A panel for each quantity, from the content of scan.json. A dashed line marks each point that failed."""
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


def has_figure(name: str, section: Section) -> bool:
    return name in FIGURES and (name != "ahc" or len(section["fermi_shifts_eV"]) > 1)


def _relative(section: Section) -> tuple[Real, str]:
    """The energies from the Fermi level, if there is one, and their label."""
    if "fermi_energy_eV" in section:
        return section["energies_eV"] - section["fermi_energy_eV"], r"$E - E_\mathrm{F}$ (eV)"
    return section["energies_eV"], "$E$ (eV)"


def _mark_corners(axes: "Axes", section: Section, guide: dict[str, Any]) -> None:
    marks = section["label_distances_per_A"]
    axes.set_xticks(marks, [_corner_label(label) for label in section["labels"]])
    for mark in marks[1:-1]:
        axes.axvline(mark, **guide)
    axes.set_xlim(marks[0], marks[-1])


def _frame_path(axes: "Axes", section: Section, guide: dict[str, Any]) -> None:
    _mark_corners(axes, section, guide)
    if "fermi_energy_eV" in section:
        axes.axhline(0, **guide)
    axes.set(ylim=section["window_eV"], ylabel=_relative(section)[1])


def _corner_label(label: str) -> str:
    subscripts = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
    return re.sub(r"_([0-9]+)", lambda index: index[1].translate(subscripts), label.replace("$", r"\$"))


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
    axes.locator_params("x", nbins=5)
    axes.set(xlim=(shifts[0], shifts[-1]), xlabel="shift of the Fermi level (eV)", ylabel="Hall conductivity (S/cm)")
    axes.legend()


def _anisotropy(axes: "Axes", section: Section) -> None:
    angles = section["angles_deg"]
    axes.plot(angles, section["energies_meV"], "o-", color=UP, markersize=3, label=r"$E(\theta) - E(0)$")
    axes.plot(angles, section["slopes_meV"], "s--", color=DOWN, markersize=3, label=r"$dE/d\theta$")
    axes.axhline(0, **GUIDE)
    axes.set(xlabel=r"turn $\theta$ of the moment (degrees)", ylabel="meV / cell")
    axes.legend()


def _optical(axes: "Axes", section: Section) -> None:
    """The absorptive parts. The Hall components are far smaller, and are enlarged."""
    energies, real, imaginary = (
        section[name] for name in ("photon_energies_eV", "real_S_per_cm", "imaginary_S_per_cm")
    )
    diagonal = np.einsum("wxx->xw", real)
    for x, (values, style) in enumerate(zip(diagonal, ("-", ":", "--"), strict=True)):
        if values.any() and not (x and np.allclose(values, diagonal[0])):
            axes.plot(energies, values, style, color=NEUTRAL, label=rf"Re $\sigma_{{{'xyz'[x] * 2}}}$")
    hall = (imaginary - imaginary.swapaxes(1, 2))[:, [1, 2, 0], [2, 0, 1]].T / 2
    sizes = np.abs(hall).max(axis=1)
    if sizes.max() > 1e-6 * diagonal.max():
        factor, name = 10 ** max(0, int(np.log10(diagonal.max() / sizes.max()))), ("yz", "zx", "xy")[sizes.argmax()]
        axes.plot(
            energies,
            factor * hall[sizes.argmax()],
            color=UP,
            label=rf"Im $\sigma_{{{name}}}$" + f" × {factor}" * (factor > 1),
        )
    axes.axhline(0, **GUIDE)
    axes.set(xlabel=r"$\hbar\omega$ (eV)", ylabel="conductivity (S/cm)", xmargin=0)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def _largest_curvature(section: Section) -> tuple[Real, str, float]:
    """That component, its label, and the size from which its peaks are drawn logarithmically."""
    values = section["curvature_A2"]
    x = np.abs(values).reshape(-1, 3).max(axis=0).argmax()
    linear = max(float(np.percentile(np.abs(values[..., x]), 75)), 1e-3 * np.abs(values).max(), 1e-6)
    return values[..., x], rf"$\Omega_{'xyz'[x]}$ (Å²)", 10 ** np.ceil(np.log10(linear))


def _berry_path(axes: "Axes", section: Section) -> None:
    values, label, linear = _largest_curvature(section)
    axes.plot(section["distances_per_A"], values, color=UP)
    axes.axhline(0, **GUIDE)
    axes.set_yscale("symlog", linthresh=linear)
    axes.set_ylabel(label)
    _mark_corners(axes, section, GUIDE)


def _berry_plane(axes: "Axes", section: Section) -> None:
    """In its true shape, with the first edge along the abscissa."""
    from matplotlib.colors import SymLogNorm

    (values, label, linear), points = _largest_curvature(section), section["k_per_A"] - section["k_per_A"][0, 0]
    frame, triangle = np.linalg.qr(np.transpose([points[-1, 0], points[0, -1]]))
    along, across = np.moveaxis(points @ (frame * np.sign(triangle.diagonal())), 2, 0)
    limit = max(np.abs(values).max(), linear)
    scale = SymLogNorm(linear, vmin=-limit, vmax=limit)
    image = axes.pcolormesh(along, across, values, shading="gouraud", cmap="RdBu_r", norm=scale, rasterized=True)
    axes.figure.colorbar(image, label=label, aspect=30, pad=0.02)
    axes.set(aspect="equal", xlabel="$k$ along the first edge (1/Å)", ylabel="$k$ across it (1/Å)")


FIGURES: dict[str, Callable[["Axes", Section], None]] = {
    "bands": _bands,
    "spectral_function": _spectral_function,
    "dos": _dos,
    "ahc": _ahc,
    "anisotropy": _anisotropy,
    "optical": _optical,
    "berry_path": _berry_path,
    "berry_plane": _berry_plane,
}
