"""The Berry curvature of the occupied states on a plane."""

from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.output.figures import Drawer, ResultSection
from mlsmwf_hpc.output.report import Report, Result, table_and_figure
from mlsmwf_hpc.properties.shared.base import Cost
from mlsmwf_hpc.properties.shared.curvature import CURVATURE_LEVEL, Curvatures, OfCurvature, largest_component
from mlsmwf_hpc.properties.shared.plane import PLANE, OnPlane, frame_along_edges

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHADED_PIXEL_MEMORY = 1400  # bytes


@dataclass(frozen=True)
class BerryPlane(OnPlane, OfCurvature):
    """The Berry curvature on a plane."""

    name, title, place = "berry_plane", "Berry curvature on a plane", 130
    files = table_and_figure(name, "The Berry curvature on the plane. The figure has its largest component.")
    results = (
        Result("curvature_A2", "`[first edge][second edge][3]`: Σ f Ω, Cartesian.", is_large=True),
        *PLANE,
        CURVATURE_LEVEL,
    )

    def k_points(self, model: CrystalModel) -> Real:
        return self.grid.reshape(-1, 3)

    def report(self, model: CrystalModel, output: Curvatures, report: Report) -> None:
        columns = self.report_plane(model.lattice, report)
        self.report_curvature(model, output.values.reshape(*self.count, 3), columns, report)

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer:
        return _draw

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        return self.cost_of(material, size, prod(self.count), coordinates=3, drawing=SHADED_PIXEL_MEMORY)


def _draw(axes: "Axes", section: ResultSection) -> None:
    """In its true shape, with the first edge along the abscissa."""
    from matplotlib.colors import SymLogNorm

    (values, label, linear), points = largest_component(section), section["k_per_A"]
    along, across = np.moveaxis((points - points[0, 0]) @ frame_along_edges(points), 2, 0)
    limit = max(np.abs(values).max(), linear)
    scale = SymLogNorm(linear, vmin=-limit, vmax=limit)
    image = axes.pcolormesh(along, across, values, shading="gouraud", cmap="RdBu_r", norm=scale, rasterized=True)
    axes.figure.colorbar(image, label=label, aspect=30, pad=0.02)
    axes.set(aspect="equal", xlabel="$k$ along the first edge (1/Å)", ylabel="$k$ across it (1/Å)")
