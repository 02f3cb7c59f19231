"""The Berry curvature of the occupied states along a path."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.output.figures import GUIDE, UP, Drawer, ResultSection
from mlsmwf_hpc.output.report import Report, Result, table_and_figure
from mlsmwf_hpc.properties.shared.base import Cost
from mlsmwf_hpc.properties.shared.costs import CURVE_MEMORY
from mlsmwf_hpc.properties.shared.curvature import CURVATURE_LEVEL, Curvatures, OfCurvature, largest_component
from mlsmwf_hpc.properties.shared.path import PATH, OnPath, mark_corners, report_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class BerryPath(OfCurvature, OnPath):
    """The Berry curvature along a path."""

    name, title, place = "berry_path", "Berry curvature along a path", 120
    files = table_and_figure(name, "The Berry curvature along the path. The figure has its largest component.")
    results = (*PATH, Result("curvature_A2", "`[k][3]`: Σ f Ω, Cartesian.", is_large=True), CURVATURE_LEVEL)

    def k_points(self, model: CrystalModel) -> Real:
        return self.path_in(model).points

    def report(self, model: CrystalModel, output: Curvatures, report: Report) -> None:
        distances, corners = report_path(self.path_in(model), report)
        self.report_curvature(model, output.values, {"distance(1/A)": distances}, report, f" Corners: {corners}")

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer:
        return _draw

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        return self.cost_of(material, size, self.count, coordinates=1, drawing=CURVE_MEMORY)


def _draw(axes: "Axes", section: ResultSection) -> None:
    values, label, linear = largest_component(section)
    axes.plot(section["distances_per_A"], values, color=UP)
    axes.axhline(0, **GUIDE)
    axes.set_yscale("symlog", linthresh=linear)
    axes.set_ylabel(label)
    mark_corners(axes, section, GUIDE)
