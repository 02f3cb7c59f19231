"""The band structure along a path, with spectral weights and spins."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import REAL, Need
from mlsmwf_hpc.output.figures import DOWN, GUIDE, NEUTRAL, UP, Drawer, ResultSection
from mlsmwf_hpc.output.report import OutputFile, Report, Result
from mlsmwf_hpc.properties.shared.base import Cost, lacking_operator
from mlsmwf_hpc.properties.shared.costs import TABLE_BYTES, band_values
from mlsmwf_hpc.properties.shared.direct_states import DirectStates, ShowsDirectStates
from mlsmwf_hpc.properties.shared.energy_axis import (
    ENERGY_AXIS,
    drawn_energies,
    energy_window,
    level_text,
    report_energy_axis,
)
from mlsmwf_hpc.properties.shared.panels import add_colour_bar, grid_of, share_labels
from mlsmwf_hpc.properties.shared.path import PATH, FromPathBands, PathBands, band_panels, frame_bands, report_path
from mlsmwf_hpc.properties.shared.projected import PROJECTION_NAMES
from mlsmwf_hpc.properties.shared.states import state_results
from mlsmwf_hpc.units import ANGSTROM, EV

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection

AREA_OF_FULL_WEIGHT = 2.2  # pt²
# In the panel of a projection, its dots lie on faint ones for the whole weight.
FAT_AREA, FAINT_AREA = 9.0, 0.3  # pt²
RING_OF_FULL_WEIGHT = 11.0  # pt²
RING_COLOUR = "#1b9e5a"


@dataclass(frozen=True)
class BandStructure(FromPathBands, ShowsDirectStates):
    """The band structure with spectral weights."""

    name, title, place = "bands", "Bands", 20
    files = (
        OutputFile("bands.dat", "The bands along the path, with their weights and spins."),
        OutputFile(
            "bands.png",
            "The model's bands along the path. A dot's area is its weight, and its colour is its spin. Any rings are "
            "the source's own states, which the model is meant to meet within its frozen window. Each "
            "projection has a panel, in which a dot's area is the weight on it.",
        ),
    )
    results = (
        *PATH,
        *state_results(is_large=True),
        PROJECTION_NAMES,
        Result("projected_weights", "`[projection][k][state]`: the weight on each projection.", is_large=True),
        Result("projected_polarizations", "Its ↑ part minus its ↓ part, in that shape.", is_large=True),
        *ENERGY_AXIS,
        Result("colour", "What the figure is coloured by.", is_large=True),
        Result("direct_k_points", "`[point][3]`: where the source was diagonalised directly.", is_large=True),
        Result("direct_distances_per_A", "`[point]`: the distance of those points along the path.", is_large=True),
        Result("direct_energies_eV", "`[point][state]`: the source's own energies there.", is_large=True),
        Result("direct_weights", "`[point][state]`: their spectral weights.", is_large=True),
    )

    colour: str = key(
        read.choice("axis", "x", "y", "z"),
        "`axis` colours the bands from ↓ to ↑. With spinors, `x`, `y` or `z` colours them by that ⟨σ⟩.",
        "axis",
        only_for="report",
    )
    direct_points: int = key(
        read.integer(0, 100_000),
        "At how many k-points of the path the figure also shows the source's own bands. Only plane waves, and hoppings "
        "with a `wannier` section, have them.",
        "30",
        only_for="direct",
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
                **self._report_projected(bands.projected, report),
            },
        )

    def _report_projected(self, projected: Real | None, report: Report) -> dict[str, Real]:
        """Add the weights and polarizations (k, projection, 2, state), and return their columns of the table."""
        if projected is None:
            return {}
        weights, polarizations = projected.transpose(2, 1, 0, 3)
        self.report_projections(report)
        report.add(projected_weights=weights, projected_polarizations=polarizations)
        return {
            f"{name}:{title}": values[place].T
            for place, name in enumerate(self.column_names)
            for title, values in (("weight", weights), ("polarization", polarizations))
        }

    def direct_k_points(self, output: PathBands) -> Real:
        return output.path.points[self._direct_places(output)]

    def report_direct(self, output: PathBands, states: DirectStates, report: Report) -> None:
        is_solved = states.weights.any(axis=1)
        places = self._direct_places(output)[is_solved]
        report.add(
            direct_k_points=output.path.points[places],
            direct_distances_per_A=output.path.distances[places] * ANGSTROM,
            direct_energies_eV=states.energies[is_solved] / EV,
            direct_weights=states.weights[is_solved],
        )
        if not is_solved.all():
            report.log.warning(
                f"bands: at {np.sum(~is_solved)} of {len(states.weights)} k-points of the path, no spectrum has the "
                "source's moments, or its eigensolver did not converge. The interpolated bands are unchecked there."
            )

    def _direct_places(self, output: PathBands) -> Integer:
        """The middles of equal parts of the path. They avoid its ends, which tend to lie on the Wannier mesh."""
        total = len(output.path.points)
        count = min(self.direct_points, total)
        return (2 * np.arange(count) + 1) * total // (2 * max(count, 1))

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer:
        return _draw

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        states, arrays = self.count * size.bands, self.output_bytes(material, size.bands)
        projections = len(self.projection_names)
        reporting = Need(
            keys=("count", *self.size_keys),
            # The columns of the table, their copies and the dots of the figure.
            root=REAL * (15 + 3.5 * band_values(material) + 32 * projections) * states,
            kept_on_root=arrays,
            checkpoint=arrays,
            results=arrays,
            files=TABLE_BYTES * (6 + 3 * ("pauli" in material.operators) + 2 * projections) * states,
        )
        return Cost(*self.computing_memory(material, size), reporting)


def _draw(axes: "Axes", section: ResultSection) -> None:
    """Dots whose area is the spectral weight and whose colour is the spin per weight, in all and on each projection."""
    weights, colour = section["weights"], str(section["colour"])
    spins, label = section["polarizations"], "spin (↓ to ↑)"
    if colour != "axis":
        spins, label = section["spins"][..., "xyz".index(colour)], rf"$\langle \sigma_{colour} \rangle$"
    panels, colours = band_panels(axes, section), spins / np.maximum(weights, 1e-9)
    dots = _draw_dots(panels[0], section, AREA_OF_FULL_WEIGHT * np.clip(weights, 0, 1), colours)
    for place, panel in enumerate(panels[1:]):
        part = section["projected_weights"][place]
        if colour == "axis":
            colours = section["projected_polarizations"][place] / np.maximum(part, 1e-9)
        _draw_dots(panel, section, FAINT_AREA * np.clip(weights, 0, 1), None)
        _draw_dots(panel, section, FAT_AREA / grid_of(panels)[1] * np.clip(part, 0, 1), colours)
    if np.abs(spins).max() > 1e-6:
        add_colour_bar(panels, dots, label, ticks=[-1, 0, 1])
    if "direct_energies_eV" in section:
        _draw_direct(panels[0], section)
    for panel in panels:
        frame_bands(panel, section, GUIDE)
    share_labels(panels)


def _draw_dots(axes: "Axes", section: ResultSection, areas: Real, spins: Real | None) -> "PathCollection":
    """The states in the window, with areas (k, state) in pt². They are coloured by spins from −1 to 1, or grey."""
    from matplotlib.colors import LinearSegmentedColormap

    energies, (lower, upper) = drawn_energies(section)[0], section["window_eV"]
    shown = np.abs(energies - (lower + upper) / 2) < 0.51 * (upper - lower)
    style: dict[str, Any] = {"color": GUIDE["color"]}
    if spins is not None:
        shades = LinearSegmentedColormap.from_list("spin", [DOWN, NEUTRAL, UP])
        style = {"c": spins[shown], "cmap": shades, "vmin": -1, "vmax": 1}
    distances = np.broadcast_to(section["distances_per_A"][:, None], energies.shape)
    return axes.scatter(distances[shown], energies[shown], s=areas[shown], linewidths=0, **style)


def _draw_direct(axes: "Axes", section: ResultSection) -> None:
    """Rings around the source's own states, whose area is the spectral weight."""
    energies = section["direct_energies_eV"] - section.get("fermi_energy_eV", 0.0)
    distances = np.broadcast_to(section["direct_distances_per_A"][:, None], energies.shape)
    ring: dict[str, Any] = {"facecolors": "none", "edgecolors": RING_COLOUR, "linewidths": 0.5, "zorder": 0.5}
    axes.scatter(distances, energies, s=RING_OF_FULL_WEIGHT * np.clip(section["direct_weights"], 0, 1), **ring)
    axes.scatter([], [], s=AREA_OF_FULL_WEIGHT, color=NEUTRAL, label="interpolated")
    axes.scatter([], [], s=RING_OF_FULL_WEIGHT, label="direct", **ring)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0, borderaxespad=0.2, handletextpad=0)
