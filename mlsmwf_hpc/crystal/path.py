"""Paths through the Brillouin zone for band structures."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import seekpath

from mlsmwf_hpc.arrays import Mask, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import POSITION_TOLERANCE, spglib_cell

Corner = tuple[str, Sequence[float]]
Segment = tuple[Corner, Corner]


@dataclass(frozen=True)
class BandPath:
    points: Real
    """(k, 3), fractional."""
    distances: Real
    """(k,), along the path in 1/bohr. It stands still from the end of one segment to the start of the next."""
    labels: tuple[str, ...]
    label_distances: Real


def standard_segments(crystal: Crystal, dispersive_axes: Mask | tuple[bool, ...] = (True, True, True)) -> list[Segment]:
    """The path of Hinuma et al. for the crystal's Bravais lattice, in the coordinates of the cell as given.

    For a slab or a wire, only its part that stays within the dispersive directions.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Supercells and borderline lattices still get a usable path.
        found = seekpath.get_path_orig_cell(spglib_cell(crystal), symprec=POSITION_TOLERANCE)
    corners = {name: (name.replace("GAMMA", "Γ"), point) for name, point in found["point_coords"].items()}
    segments = [(corners[start], corners[end]) for start, end in found["path"]]
    flat = ~np.array(dispersive_axes)
    return [own for own in segments if np.allclose([np.array(point)[flat] for _, point in own], 0)] or segments


def segments_through(corners: Sequence[Corner]) -> list[Segment]:
    return list(pairwise(corners))


def sample_path(lattice: Lattice, segments: Sequence[Segment], count: int) -> BandPath:
    """About `count` evenly spaced points, with both ends of every segment among them."""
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
