"""The spectral function A(k, ω) = Σ_n a_kn δ(ω − E_kn) along a path, with Lorentzians in place of the δ."""

from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.interpolation.weighted_bands import WeightedBands
from mlsmwf_hpc.needs import REAL, Need
from mlsmwf_hpc.output.figures import GUIDE, Drawer, ResultSection
from mlsmwf_hpc.output.report import Report, Result, table_and_figure
from mlsmwf_hpc.properties.shared.base import Cost
from mlsmwf_hpc.properties.shared.costs import TABLE_BYTES, weighted_bands_memory
from mlsmwf_hpc.properties.shared.energy_axis import (
    ENERGY_AXIS,
    USUAL_WINDOW,
    drawn_energies,
    energy_window,
    level_text,
    report_energy_axis,
)
from mlsmwf_hpc.properties.shared.missing_states import warn_of_missing_energies
from mlsmwf_hpc.properties.shared.path import PATH, FromPathBands, PathBands, frame_bands, report_path
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.units import EV

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# At this spacing the samples of a Lorentzian add up to its area to within 1e-5.
STEPS_PER_WIDTH = 2
MOST_VALUES = 1e7
DYNAMIC_RANGE = 1e3
PIXEL_MEMORY = 140  # bytes


@dataclass(frozen=True)
class SpectralFunction(FromPathBands):
    """A(k, ω) along a path."""

    name, title, place = "spectral_function", "Spectral function", 30
    files = table_and_figure(name, "A(k, ω) along the path.")
    results = (
        *PATH,
        Result("energies_eV", "`[energy]`.", is_large=True),
        Result("up_per_eV", "`[k][energy]`: A of spin ↑.", is_large=True),
        Result("down_per_eV", "`[k][energy]`: A of spin ↓.", is_large=True),
        *ENERGY_AXIS,
    )

    broadening: float = key(
        read.positive(read.energy), "The half width of the Lorentzian.", "0.05 eV", only_for="report"
    )

    def faults_for(self, material: Material) -> Faults:
        return self._size_faults(self.window or USUAL_WINDOW)

    def late_faults(self, model: CrystalModel) -> Faults:
        return self._size_faults(energy_window(model, self.window))

    def report(self, model: CrystalModel, output: PathBands, report: Report) -> None:
        distances, corners = report_path(output.path, report)
        window = energy_window(model, self.window)
        relative = np.linspace(*window, ceil(self._steps(window) - 1e-9) + 1)
        up, down = model.spin_factor * by_spin(output.bands, model.origin + relative, self.broadening) * EV
        report.add(energies_eV=(model.origin + relative) / EV, up_per_eV=up, down_per_eV=down)
        report_energy_axis(model, window, report)
        report.add_table(
            f"A(k, E) in 1/eV, a column for each k-point:distance(1/A). {level_text(model)}. Corners: {corners}",
            {"E-E_F(eV)": relative / EV} | {f"{k + 1}:{distances[k]:.5f}": row for k, row in enumerate(up + down)},
        )

    def warn(self, model: CrystalModel, output: PathBands, log: Messages) -> None:
        warn_of_missing_energies(self.name, model, self.window, log)

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer:
        return _draw

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        pixels = self.count * (self._steps(self.window or USUAL_WINDOW) + 1)
        arrays = self.output_bytes(material, size.bands)
        reporting = Need(
            keys=("count", "window"),
            root=arrays + PIXEL_MEMORY * pixels,
            kept_on_root=2 * REAL * pixels,
            checkpoint=arrays,
            results=2 * REAL * pixels,
            files=TABLE_BYTES * pixels,
        )
        return Cost(*weighted_bands_memory(material, size, self.count), reporting)

    def _steps(self, window: Window) -> float:
        return STEPS_PER_WIDTH * (window[1] - window[0]) / self.broadening

    def _size_faults(self, window: Window) -> Faults:
        if (values := self.count * self._steps(window)) > MOST_VALUES:
            yield (
                "",
                f"this would be {values:.1e} values, and {MOST_VALUES:.0e} is the limit. "
                "Narrow the window, lower the count or raise the broadening.",
            )


def by_spin(bands: WeightedBands, energies: Real, width: float) -> Real:
    """A (spin, k, energy) per Ha, ↑ then ↓, at energies and for a half width in Ha."""
    weights = (bands.weights[:, None] + np.array([[1], [-1]]) * bands.polarizations[:, None]) / 2
    rows = [
        of_poles @ (width / np.pi / ((energies - poles[:, None]) ** 2 + width**2))
        for poles, of_poles in zip(bands.energies, weights, strict=True)
    ]
    return np.stack(rows, axis=1)


def _draw(axes: "Axes", section: ResultSection) -> None:
    """On a logarithmic scale, which shows the weak poles too."""
    from matplotlib.colors import LogNorm

    values = section["up_per_eV"] + section["down_per_eV"]
    scale = LogNorm(values.max() / DYNAMIC_RANGE, values.max(), clip=True)
    grid = section["distances_per_A"], drawn_energies(section)[0], values.T
    image = axes.pcolormesh(*grid, shading="nearest", cmap="magma", norm=scale, rasterized=True)
    axes.figure.colorbar(image, label=r"$A(k, \omega)$ (1/eV)", aspect=30, pad=0.02)
    frame_bands(axes, section, GUIDE | {"zorder": 2, "alpha": 0.6})
