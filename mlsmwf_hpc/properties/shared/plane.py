"""Properties on a plane through the Brillouin zone."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.deck.values import Vector
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.properties.shared.base import Property
from mlsmwf_hpc.units import ANGSTROM

PLANE = (
    Result("k_points", "`[first edge][second edge][3]`: the fractional points.", is_large=True),
    Result("k_per_A", "The Cartesian points, in that shape.", is_large=True),
)


@dataclass(frozen=True)
class OnPlane(Property):
    """A property on a grid of k-points that covers a parallelogram, with a table and a figure."""

    edges: tuple[Vector, ...] = key(read.list_of(read.vector, 2), "The two fractional vectors that span the plane.")
    origin: Vector = key(read.vector, "Its first corner.", "[0, 0, 0]")
    count: tuple[int, ...] = key(read.list_of(read.integer(2, 1000), 2), "The points along each edge.", "[101, 101]")

    def faults(self) -> Faults:
        if np.linalg.matrix_rank(self.edges) < 2:
            yield "edges", "they must span a plane."
        yield from super().faults()

    @property
    def grid(self) -> Real:
        """The fractional points (first edge, second edge, 3)."""
        steps = np.indices(self.count).reshape(2, -1).T / np.subtract(self.count, 1)
        return np.reshape(self.origin + steps @ np.array(self.edges), (*self.count, 3))

    def report_plane(self, lattice: Lattice, report: Report) -> dict[str, Real]:
        """Add the results of `PLANE`, and return the Cartesian coordinates as the first columns of a table."""
        points = self.grid
        cartesian = points @ lattice.reciprocal * ANGSTROM
        report.add(k_points=points, k_per_A=cartesian)
        return {f"k_{name}(1/A)": cartesian[..., x] for x, name in enumerate("xyz")}


def frame_along_edges(points: Real) -> Real:
    """Two orthonormal columns (3, 2) in the plane of Cartesian points (first edge, second edge, 3).

    The first lies along the first edge, and the second on the side of the second edge.
    """
    frame, triangle = np.linalg.qr(np.transpose([points[-1, 0], points[0, -1]] - points[0, 0]))
    return frame * np.sign(triangle.diagonal())
