"""The spectral function A(k, ω) on a plane at fixed energies, as photoemission maps it."""

from dataclasses import dataclass
from functools import cache
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.arrays import Real, point_text
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.characters import lorentzian_spectra
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import REAL, Need
from mlsmwf_hpc.output.figures import Drawer, ResultSection
from mlsmwf_hpc.output.report import OutputFile, Report, Result
from mlsmwf_hpc.properties.shared.base import Cost
from mlsmwf_hpc.properties.shared.broadening import broadening_key
from mlsmwf_hpc.properties.shared.costs import TABLE_BYTES
from mlsmwf_hpc.properties.shared.energy_axis import FERMI_LEVEL, drawn_energies, level_text, report_fermi_level
from mlsmwf_hpc.properties.shared.missing_states import warn_of_missing_energies
from mlsmwf_hpc.properties.shared.panels import add_colour_bar, is_polarised, panels_in_place_of, share_labels
from mlsmwf_hpc.properties.shared.plane import PLANE, OnPlane, frame_along_edges
from mlsmwf_hpc.properties.shared.projected import PROJECTION_NAMES, Projected
from mlsmwf_hpc.protocols import Messages, Row, Work
from mlsmwf_hpc.units import EV

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_VALUES = 5e7
MOST_DRAWN_ENERGIES = 6
# Copies of the spectra: the rows and their stack on each rank, and on rank 0 the results and the table's columns.
RANK_COPIES, REPORT_COPIES = 2, 4
PIXEL_MEMORY = 200  # bytes


@dataclass(frozen=True)
class PlaneSpectra:
    """A (first edge, second edge, part, spin, energy) per Ha. The first part is the whole, and projections follow."""

    values: Real


@dataclass(frozen=True)
class SpectralPlane(Projected, OnPlane):
    """A(k, ω) on a plane, at fixed energies."""

    name, title, place, output_type = "spectral_plane", "Spectral function on a plane", 35, PlaneSpectra
    level_temperature, needs_true_energies = 0.0, True
    files = (
        OutputFile("spectral_plane.dat", "A(k, ω) on the plane, one energy after another."),
        OutputFile(
            "spectral_plane.png",
            f"A(k, ω) on the plane at up to {MOST_DRAWN_ENERGIES} of the energies, by spin if the two differ.",
        ),
    )
    results = (
        *PLANE,
        Result("energies_eV", "`[energy]`, on the source's scale.", is_large=True),
        Result("up_per_eV", "`[energy][first edge][second edge]`: A of spin ↑.", is_large=True),
        Result("down_per_eV", "A of spin ↓, in that shape.", is_large=True),
        PROJECTION_NAMES,
        Result("projected_up_per_eV", "`[projection][energy][first edge][second edge]`: for spin ↑.", is_large=True),
        Result("projected_down_per_eV", "The same for spin ↓.", is_large=True),
        FERMI_LEVEL,
    )

    energies: tuple[float, ...] = key(
        read.one_or_list(read.energy), "One energy or a list of them, from the Fermi level.", "[0 eV]"
    )
    broadening: float = broadening_key("The half width of the Lorentzian.", "0.05 eV")

    def faults(self) -> Faults:
        if self._values > MOST_VALUES:
            yield (
                "",
                f"this would be {self._values:.1e} values, and {MOST_VALUES:.0e} is the limit. "
                "Lower the count, or give fewer energies or projections.",
            )
        yield from super().faults()

    def compute(self, model: CrystalModel, work: Work) -> PlaneSpectra:
        characters, grid, energies = self.characters(model), self.grid, model.origin + np.array(self.energies)

        @cache
        def interpolators() -> list[Interpolator]:
            return [Interpolator(channel, Operators(characters.operators(channel))) for channel in model.channels]

        def on_line(line: int) -> Row:
            channels = [
                lorentzian_spectra(solved.energies, characters.parts(solved.expectations), energies, self.broadening)
                for solved in (interpolator.at_points(grid[line]) for interpolator in interpolators())
            ]
            return {"spectra": model.spin_factor * np.sum(channels, axis=0)}

        lines = [row["spectra"] for row in work.rows(len(grid), on_line).values()]
        shape = (len(lines), self.count[1], len(characters), 2, len(energies))
        return PlaneSpectra(work.ranks.gather_rows(np.reshape(lines, shape)))

    def report(self, model: CrystalModel, output: PlaneSpectra, report: Report) -> None:
        coordinates, relative = self.report_plane(model.lattice, report), np.array(self.energies) / EV
        up, down = output.values.transpose(3, 2, 4, 0, 1) * EV
        report.add(energies_eV=model.origin / EV + relative, up_per_eV=up[0], down_per_eV=down[0])
        report_fermi_level(model, report)
        report.log.item("k-points", "{}×{}".format(*self.count))
        report.log.item("energies", f"{len(relative)} from {relative.min():g} to {relative.max():g} eV")
        report.log.item("measured from", level_text(model))
        places = coordinates | {"E-E_F(eV)": relative[:, None, None]}
        columns = {title: np.broadcast_to(values, up[0].shape) for title, values in places.items()}
        columns |= {"total(1/eV)": up[0] + down[0], "up(1/eV)": up[0], "down(1/eV)": down[0]}
        if self.projections:
            self.report_projections(report)
            report.add(projected_up_per_eV=up[1:], projected_down_per_eV=down[1:])
            columns |= self.columns_by_spin(up[1:], down[1:])
        report.add_table(f"A(k, E) on a plane, one energy after another. {level_text(model)}", columns)

    def warn(self, model: CrystalModel, output: PlaneSpectra, log: Messages) -> None:
        window = min(self.energies) - self.broadening, max(self.energies) + self.broadening
        warn_of_missing_energies(self.name, model, window, log, "Choose other energies")

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer:
        return _draw

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        derived, spectra, points = self.projected_operators(material), 2 * REAL * self._values, prod(self.count)
        interpolation = size.interpolation(3 + derived, derived, points=self.count[1])
        rows, parts = points * len(self.energies), 1 + len(self.projection_names)
        pixels = points * min(len(self.energies), MOST_DRAWN_ENERGIES) * (1 + parts)
        reporting = Need(
            keys=("count", "energies", *self.size_keys),
            root=max(REPORT_COPIES * spectra + 10 * REAL * rows, 2 * spectra + PIXEL_MEMORY * points + REAL * pixels),
            kept_on_root=spectra + 6 * REAL * points,
            checkpoint=spectra,
            passing=spectra,
            results=spectra + 6 * REAL * points,
            files=TABLE_BYTES * (5 + 2 * parts) * rows,
        )
        memory = interpolation + RANK_COPIES * spectra / ranks + 6 * REAL * points
        return Cost(Need(root=memory + spectra * (ranks > 1), other=memory), interpolation, reporting)

    @property
    def _values(self) -> int:
        """How many values of A there are for one spin."""
        return prod(self.count) * len(self.energies) * (1 + len(self.projection_names))


def _draw(axes: "Axes", section: ResultSection) -> None:
    """A map in its true shape for each spin or projection and each energy, all on one scale of the square root."""
    from matplotlib.colors import PowerNorm
    from matplotlib.ticker import MaxNLocator
    from matplotlib.transforms import Affine2D

    maps, energies = _maps(section), drawn_energies(section)[0]
    drawn = np.unique(np.linspace(0, len(energies) - 1, MOST_DRAWN_ENERGIES).round().astype(int))
    shown = [values[n] for values in maps.values() for n in drawn]
    titles = [f"{name}, {np.round(energies[n], 6):zg} eV".removeprefix(", ") for name in maps for n in drawn]
    frame, labels = _frame(section["k_per_A"])
    corners = section["k_per_A"][[0, -1, 0, -1], [0, 0, -1, -1]] @ frame
    lowest, highest = corners.min(axis=0), corners.max(axis=0)
    width, height = highest - lowest
    # The energies stand side by side if they are few.
    columns = len(drawn) if len(drawn) in (2, 3) else 0
    panels = panels_in_place_of(axes, titles, float(np.clip(height / width, 0.2, 2)), columns)

    steps = (corners[1:3] - corners[0]) / np.subtract(shown[0].shape, 1)[:, None]
    to_plane = Affine2D.from_values(*steps.ravel(), *corners[0])
    scale = PowerNorm(0.5, 0, max(float(values.max()) for values in shown), clip=True)
    for panel, values in zip(panels, shown, strict=True):
        image = panel.imshow(values.T, "magma", scale, origin="lower", interpolation="bilinear")
        image.set_transform(to_plane + panel.transData)
        panel.set(xlabel=labels[0], ylabel=labels[1], xlim=(lowest[0], highest[0]), ylim=(lowest[1], highest[1]))
    add_colour_bar(panels, image, r"$A(k, \omega)$ (1/eV)", ticks=MaxNLocator(4))
    share_labels(panels)


def _maps(section: ResultSection) -> dict[str, Real]:
    """What is drawn at each energy (energy, first edge, second edge), by name."""
    up, down = section["up_per_eV"], section["down_per_eV"]
    maps = {"spin ↑": up, "spin ↓": down} if is_polarised(up, down) else {"": up + down}
    if "projections" in section:
        parts = section["projected_up_per_eV"] + section["projected_down_per_eV"]
        maps |= dict(zip(section["projections"], parts, strict=True))
    return maps


def _frame(points: Real) -> tuple[Real, list[str]]:
    """The directions (3, 2) of the figure's axes, and their labels. They are Cartesian axes if those span the plane."""
    frame = frame_along_edges(points)
    if len(spanning := np.flatnonzero(np.linalg.norm(frame, axis=1) > 1 - 1e-8)) == 2:
        return np.eye(3)[:, spanning], [f"$k_{'xyz'[x]}$ (1/Å)" for x in spanning]
    directions = (np.round(direction / np.abs(direction).max(), 2) + 0.0 for direction in frame.T)
    return frame, [f"$k$ along {point_text(direction)} (1/Å)" for direction in directions]
