"""The band structure along a path, with spectral weights and spins."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import REAL, Need
from mlsmwf_hpc.output.figures import DOWN, GUIDE, NEUTRAL, UP, Drawer, ResultSection
from mlsmwf_hpc.output.report import Report, Result, table_and_figure
from mlsmwf_hpc.properties.shared.base import Cost, lacking_operator
from mlsmwf_hpc.properties.shared.costs import TABLE_BYTES, band_values, weighted_bands_memory
from mlsmwf_hpc.properties.shared.energy_axis import (
    ENERGY_AXIS,
    drawn_energies,
    energy_window,
    level_text,
    report_energy_axis,
)
from mlsmwf_hpc.properties.shared.path import PATH, FromPathBands, PathBands, frame_bands, report_path
from mlsmwf_hpc.properties.shared.states import state_results
from mlsmwf_hpc.units import EV

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AREA_OF_FULL_WEIGHT = 2.2  # pt²


@dataclass(frozen=True)
class BandStructure(FromPathBands):
    """The band structure with spectral weights."""

    name, title, place = "bands", "Bands", 20
    files = table_and_figure(name, "The bands along the path, with their weights and spins.")
    results = (
        *PATH,
        *state_results(is_large=True),
        *ENERGY_AXIS,
        Result("colour", "What the figure is coloured by.", is_large=True),
    )

    colour: str = key(
        read.choice("axis", "x", "y", "z"),
        "`axis` colours the bands from ↓ to ↑. With spinors, `x`, `y` or `z` colours them by that ⟨σ⟩.",
        "axis",
        only_for="report",
    )

    def faults_for(self, material: Material) -> Faults:
        if self.colour != "axis":
            yield from lacking_operator("colour", "pauli", material)

    def report(self, model: CrystalModel, output: PathBands, report: Report) -> None:
        distances, corners = report_path(output.path, report)
        bands, relative = output.bands, (output.bands.energies - model.origin) / EV
        report.add(colour=self.colour, **bands.by_result_name())
        report_energy_axis(model, energy_window(model, self.window), report)
        count = relative.shape[1]
        spins = bands.vectors["pauli"].T if "pauli" in bands.vectors else ()
        report.add_table(
            f"Interpolated bands, one after another. {level_text(model)}. Corners: {corners}",
            {
                "band": np.repeat(np.arange(1, count + 1), len(distances)),
                "distance(1/A)": np.tile(distances, count),
                "E(eV)": bands.energies.T / EV,
                "E-E_F(eV)": relative.T,
                "weight": bands.weights.T,
                "polarization": bands.polarizations.T,
                **{f"sigma_{name}": component for name, component in zip("xyz", spins, strict=False)},
            },
        )

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer:
        return _draw

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        states, arrays = self.count * size.bands, self.output_bytes(material, size.bands)
        reporting = Need(
            keys=("count",),
            # The columns of the table, their copies and the dots of the figure.
            root=REAL * (15 + 3.5 * band_values(material)) * states,
            kept_on_root=arrays,
            checkpoint=arrays,
            results=arrays,
            files=TABLE_BYTES * (6 + 3 * ("pauli" in material.operators)) * states,
        )
        return Cost(*weighted_bands_memory(material, size, self.count), reporting)


def _draw(axes: "Axes", section: ResultSection) -> None:
    """Dots whose area is the spectral weight and whose colour is the spin per weight."""
    from matplotlib.colors import LinearSegmentedColormap

    energies, weights, colour = drawn_energies(section)[0], section["weights"], str(section["colour"])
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
    frame_bands(axes, section, GUIDE)
