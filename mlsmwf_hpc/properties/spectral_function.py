"""The spectral function A(k, ω) = Σ_n a_kn δ(ω − E_kn) along a path, with Lorentzians in place of the δ."""

from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.arrays import Window
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.characters import lorentzian_spectra
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import REAL, Need
from mlsmwf_hpc.output.figures import GUIDE, Drawer, ResultSection
from mlsmwf_hpc.output.report import Report, Result, table_and_figure
from mlsmwf_hpc.properties.shared.base import Cost
from mlsmwf_hpc.properties.shared.broadening import broadening_key
from mlsmwf_hpc.properties.shared.costs import TABLE_BYTES
from mlsmwf_hpc.properties.shared.energy_axis import (
    ENERGY_AXIS,
    USUAL_WINDOW,
    drawn_energies,
    energy_window,
    level_text,
    report_energy_axis,
)
from mlsmwf_hpc.properties.shared.missing_states import warn_of_missing_energies
from mlsmwf_hpc.properties.shared.panels import add_colour_bar, share_labels
from mlsmwf_hpc.properties.shared.path import PATH, FromPathBands, PathBands, band_panels, frame_bands, report_path
from mlsmwf_hpc.properties.shared.projected import PROJECTION_NAMES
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
    files = table_and_figure(name, "A(k, ω) along the path, in all and then on each projection.")
    results = (
        *PATH,
        Result("energies_eV", "`[energy]`.", is_large=True),
        Result("up_per_eV", "`[k][energy]`: A of spin ↑.", is_large=True),
        Result("down_per_eV", "`[k][energy]`: A of spin ↓.", is_large=True),
        PROJECTION_NAMES,
        Result("projected_up_per_eV", "`[projection][k][energy]`: A of spin ↑ on each projection.", is_large=True),
        Result("projected_down_per_eV", "The same for spin ↓.", is_large=True),
        *ENERGY_AXIS,
    )

    broadening: float = broadening_key("The half width of the Lorentzian.", "0.05 eV", only_for="report")

    def faults_for(self, material: Material) -> Faults:
        return self._size_faults(self.window or USUAL_WINDOW)

    def late_faults(self, model: CrystalModel) -> Faults:
        return self._size_faults(energy_window(model, self.window))

    def report(self, model: CrystalModel, output: PathBands, report: Report) -> None:
        distances, corners = report_path(output.path, report)
        window = energy_window(model, self.window)
        relative = np.linspace(*window, ceil(self._steps(window) - 1e-9) + 1)
        spectra = lorentzian_spectra(
            output.bands.energies, output.bands.parts, model.origin + relative, self.broadening
        )
        spectra *= model.spin_factor * EV
        up, down = spectra.transpose(2, 1, 0, 3)
        report.add(energies_eV=(model.origin + relative) / EV, up_per_eV=up[0], down_per_eV=down[0])
        report_energy_axis(model, window, report)
        if self.projections:
            self.report_projections(report)
            report.add(projected_up_per_eV=up[1:], projected_down_per_eV=down[1:])
        columns = {
            f"{prefix}{k + 1}:{distances[k]:.5f}": row
            for prefix, rows in zip(["", *(f"{name}:" for name in self.column_names)], up + down, strict=True)
            for k, row in enumerate(rows)
        }
        report.add_table(
            f"A(k, E) in 1/eV, a column for each k-point:distance(1/A). {level_text(model)}. Corners: {corners}",
            {"E-E_F(eV)": relative / EV} | columns,
        )

    def warn(self, model: CrystalModel, output: PathBands, log: Messages) -> None:
        warn_of_missing_energies(self.name, model, self.window, log)

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer:
        return _draw

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        pixels = self._rows * (self._steps(self.window or USUAL_WINDOW) + 1)
        arrays = self.output_bytes(material, size.bands)
        reporting = Need(
            keys=("count", "window", *self.size_keys),
            root=arrays + PIXEL_MEMORY * pixels,
            kept_on_root=2 * REAL * pixels,
            checkpoint=arrays,
            results=2 * REAL * pixels,
            files=TABLE_BYTES * pixels,
        )
        return Cost(*self.computing_memory(material, size), reporting)

    @property
    def _rows(self) -> int:
        """The number of spectra: one at each k-point for the whole, and for each projection."""
        return self.count * (1 + len(self.projection_names))

    def _steps(self, window: Window) -> float:
        return STEPS_PER_WIDTH * (window[1] - window[0]) / self.broadening

    def _size_faults(self, window: Window) -> Faults:
        if (values := self._rows * self._steps(window)) > MOST_VALUES:
            yield (
                "",
                f"this would be {values:.1e} values, and {MOST_VALUES:.0e} is the limit. "
                f"Narrow the window, {'give fewer projections, ' * bool(self.projections)}"
                "lower the count or raise the broadening.",
            )


def _draw(axes: "Axes", section: ResultSection) -> None:
    """On a logarithmic scale, which shows the weak poles too. The panels of the projections share that scale."""
    from matplotlib.colors import LogNorm

    parts, panels = [section["up_per_eV"] + section["down_per_eV"]], band_panels(axes, section)
    if "projections" in section:
        parts.extend(section["projected_up_per_eV"] + section["projected_down_per_eV"])
    scale = LogNorm(parts[0].max() / DYNAMIC_RANGE, parts[0].max(), clip=True)
    for panel, values in zip(panels, parts, strict=True):
        grid = section["distances_per_A"], drawn_energies(section)[0], values.T
        image = panel.pcolormesh(*grid, shading="nearest", cmap="magma", norm=scale, rasterized=True)
        frame_bands(panel, section, GUIDE | {"zorder": 2, "alpha": 0.6})
    add_colour_bar(panels, image, r"$A(k, \omega)$ (1/eV)")
    share_labels(panels)
