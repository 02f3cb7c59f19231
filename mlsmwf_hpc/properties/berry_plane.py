"""The Berry curvature of the occupied states on a plane."""

from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.deck.values import Vector
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.output.figures import Drawer, ResultSection
from mlsmwf_hpc.output.report import Report, Result, table_and_figure
from mlsmwf_hpc.properties.shared.base import Cost
from mlsmwf_hpc.properties.shared.curvature import CURVATURE_LEVEL, Curvatures, OfCurvature, largest_component
from mlsmwf_hpc.units import ANGSTROM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHADED_PIXEL_MEMORY = 1400  # bytes


@dataclass(frozen=True)
class BerryPlane(OfCurvature):
    """The Berry curvature on a plane."""

    name, title, place = "berry_plane", "Berry curvature on a plane", 130
    files = table_and_figure(name, "The Berry curvature on the plane. The figure has its largest component.")
    results = (
        Result("curvature_A2", "`[first edge][second edge][3]`: Σ f Ω, Cartesian.", is_large=True),
        Result("k_points", "The fractional points, in that shape.", is_large=True),
        Result("k_per_A", "The Cartesian points, in that shape.", is_large=True),
        CURVATURE_LEVEL,
    )

    edges: tuple[Vector, ...] = key(read.list_of(read.vector, 2), "The two fractional vectors that span the plane.")
    origin: Vector = key(read.vector, "Its first corner.", "[0, 0, 0]")
    count: tuple[int, ...] = key(read.list_of(read.integer(2, 1000), 2), "The points along each edge.", "[101, 101]")

    def faults(self) -> Faults:
        if np.linalg.matrix_rank(self.edges) < 2:
            yield "edges", "they must span a plane."
        yield from super().faults()

    def k_points(self, model: CrystalModel) -> Real:
        steps = np.indices(self.count).reshape(2, -1).T / np.subtract(self.count, 1)
        return self.origin + steps @ np.array(self.edges)

    def report(self, model: CrystalModel, output: Curvatures, report: Report) -> None:
        cartesian, shape = output.points @ model.lattice.reciprocal * ANGSTROM, (*self.count, 3)
        report.add(k_points=output.points.reshape(shape), k_per_A=cartesian.reshape(shape))
        columns = {f"k_{name}(1/A)": column for name, column in zip("xyz", cartesian.T, strict=True)}
        self.report_curvature(model, output.values.reshape(shape), columns, report)

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer:
        return _draw

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        return self.cost_of(material, size, prod(self.count), coordinates=3, drawing=SHADED_PIXEL_MEMORY)


def _draw(axes: "Axes", section: ResultSection) -> None:
    """In its true shape, with the first edge along the abscissa."""
    from matplotlib.colors import SymLogNorm

    (values, label, linear), points = largest_component(section), section["k_per_A"] - section["k_per_A"][0, 0]
    frame, triangle = np.linalg.qr(np.transpose([points[-1, 0], points[0, -1]]))
    along, across = np.moveaxis(points @ (frame * np.sign(triangle.diagonal())), 2, 0)
    limit = max(np.abs(values).max(), linear)
    scale = SymLogNorm(linear, vmin=-limit, vmax=limit)
    image = axes.pcolormesh(along, across, values, shading="gouraud", cmap="RdBu_r", norm=scale, rasterized=True)
    axes.figure.colorbar(image, label=label, aspect=30, pad=0.02)
    axes.set(aspect="equal", xlabel="$k$ along the first edge (1/Å)", ylabel="$k$ across it (1/Å)")
