"""Paths through the Brillouin zone for band structures."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import seekpath

from mlsmwf_hpc.arrays import Integer, Mask, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.layers import upright
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetrise import operations_within
from mlsmwf_hpc.crystal.symmetry import POSITION_TOLERANCE, axial_rotations, spglib_cell
from mlsmwf_hpc.units import ANGSTROM

Corner = tuple[str, Sequence[float]]
"""The label of a point of a path, and its three fractional coordinates."""
Segment = tuple[Corner, Corner]
"""A straight part of a path, from one corner to another."""

ZONE_CENTRE: Corner = ("Γ", (0.0, 0.0, 0.0))
# Covers a cell typed with two decimals in Å.
ROUNDING_TOLERANCE = 0.01 * ANGSTROM


@dataclass(frozen=True)
class BandPath:
    """The k-points along a path through the zone, with the abscissa and the ticks of a band plot."""

    points: Real
    """The fractional k-points (k, 3)."""
    distances: Real
    """The length (k,) of the path up to each point, in 1/bohr. A jump between two segments adds nothing."""
    labels: tuple[str, ...]
    """The names of the corners, such as "Γ", or "U|K" at a jump."""
    label_distances: Real
    """The length (label,) of the path up to each corner, in 1/bohr."""


def standard_segments(crystal: Crystal, dispersive_axes: Mask | tuple[bool, ...] = (True, True, True)) -> list[Segment]:
    """The path of Hinuma et al. for the crystal's Bravais lattice, in the coordinates of the cell as given.

    A layer gets the path of its plane lattice, and a wire goes from Γ to the edge of its zone.
    """
    axes = np.array(dispersive_axes)
    if axes.sum() == 1:
        return segments_through([ZONE_CENTRE, ("X", (axes / 2).tolist())])
    crystal = upright(crystal, axes)
    tolerance = ROUNDING_TOLERANCE if is_rounded(crystal) else POSITION_TOLERANCE
    if axes.sum() == 2:
        return segments_through(_plane_corners(crystal, axes, tolerance))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Supercells and borderline lattices still get a usable path.
        found = seekpath.get_path_orig_cell(spglib_cell(crystal), symprec=tolerance)
    corners = {name: (name.replace("GAMMA", "Γ"), point) for name, point in found["point_coords"].items()}
    return [(corners[start], corners[end]) for start, end in found["path"]]


def is_rounded(crystal: Crystal) -> bool:
    """Whether the crystal just misses a symmetry that decimals cannot give exactly, as a hexagonal cell's √3."""
    exact, near = (
        np.unique(operations_within(crystal, tolerance)[0], axis=0)
        for tolerance in (POSITION_TOLERANCE, ROUNDING_TOLERANCE)
    )
    turns = axial_rotations(near, crystal.lattice)
    return len(near) > len(exact) and not np.allclose(turns, np.rint(turns), atol=0.05)


def _plane_corners(crystal: Crystal, axes: Mask, tolerance: float) -> list[Corner]:
    """The corners of a path from Γ around the irreducible part of the zone of an upright layer."""
    plane = _reduced_plane(crystal.lattice, axes, tolerance)
    vectors = plane @ crystal.lattice.vectors
    metric = np.linalg.inv(vectors @ vectors.T)
    # The neighbours of Γ in their order around it, on the reciprocal of the reduced basis.
    ring = np.array([[1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1]])
    sides = ring / 2
    vertices = [
        np.linalg.solve(pair @ metric, np.diag(pair @ metric @ pair.T) / 2) for pair in map(np.array, pairwise(ring))
    ]

    to_cell = np.rint(np.linalg.pinv(plane)).astype(int)
    rotations = operations_within(crystal, tolerance)[0]
    in_plane = rotations[~rotations[:, ~axes][:, :, axes].any(axis=(1, 2))]
    turns = to_cell.T @ in_plane @ plane.T
    is_proper = np.linalg.det(turns) > 0
    traces = np.abs(np.trace(turns[is_proper], axis1=1, axis2=2))
    mirrors = turns[~is_proper]
    if np.any(traces == 1):
        corners = [("M", sides[0]), ("K", np.array([1, 1]) / 3)]
    elif np.any(traces == 0):
        corners = [("X", sides[1]), ("M", sides[0] + sides[1])]
    elif len(mirrors) and not np.any((mirrors[0] - np.eye(2)) % 2):
        corners = [("X", sides[0]), ("S", sides[0] + sides[1]), ("Y", sides[1])]
    elif len(mirrors):
        # Centred rectangular: one mirror halves a side of the zone, and the other passes through a vertex.
        n = next(n for n in range(3) if not np.any((ring[n] @ mirrors[0] - ring[n]) % 2))
        corners = [("Y", sides[n]), ("C", vertices[n]), ("S", sides[n + 1]), ("Σ", vertices[n + 1])]
    else:
        corners = [("X", sides[0]), ("H", vertices[0]), ("Y", sides[1]), ("H_1", vertices[1]), ("C", sides[2])]
    # In a rectangular zone, two vertices meet in the middle of a side that has vanished.
    kept = [
        corner
        for corner, before in zip(corners, [("", np.zeros(2)), *corners], strict=False)
        if not np.allclose(corner[1], before[1], atol=1e-4)
    ]
    return [ZONE_CENTRE, *((label, (point @ to_cell.T + 0.0).tolist()) for label, point in kept), ZONE_CENTRE]


def _reduced_plane(lattice: Lattice, axes: Mask, tolerance: float) -> Integer:
    """Coordinates (2, 3) of the two shortest vectors of the plane, the shorter first, at no acute angle (Gauss)."""
    first, second = np.eye(3, dtype=int)[axes]
    metric = lattice.vectors @ lattice.vectors.T
    while True:
        length = np.sqrt(first @ metric @ first)
        along = first @ metric @ second / length
        if abs(along) > length / 2 + tolerance:
            second = second - round(along / length) * first
        elif np.sqrt(second @ metric @ second) < length - tolerance:
            first, second = second, first
        else:
            return np.array([first, -second if along > tolerance else second])


def segments_through(corners: Sequence[Corner]) -> list[Segment]:
    """The segments of the unbroken path that visits these corners in turn."""
    return list(pairwise(corners))


def sample_path(lattice: Lattice, segments: Sequence[Segment], count: int) -> BandPath:
    """A path of about `count` evenly spaced k-points along the segments, with both ends of each among them."""
    ends = np.array([[start[1], end[1]] for start, end in segments], dtype=float)
    lengths = np.linalg.norm((ends[:, 1] - ends[:, 0]) @ lattice.reciprocal, axis=1)
    marks = np.concatenate([[0], np.cumsum(lengths)])
    counts = np.maximum(2, np.rint(count * lengths / marks[-1]).astype(int))

    labels = [segments[0][0][0]]
    for (start, _), (end, _) in segments:
        if start != labels[-1]:
            labels[-1] += f"|{start}"
        labels.append(end)
    return BandPath(
        np.concatenate([np.linspace(start, end, n) for (start, end), n in zip(ends, counts, strict=True)]),
        np.concatenate([np.linspace(*span, n) for span, n in zip(pairwise(marks), counts, strict=True)]),
        tuple(labels),
        marks,
    )
