"""The peaks that a response has where two bands nearly cross, and how much of them a mesh can miss.

Across the tip of a cone with half widths w1 and w2, the integrand falls as u³, where u = Δ0/Δ. Its integral is
2π w1 w2 times its height, and is spread evenly over u. So nodes that are even in u, in the angle and along the line
of tips each stand for the same part of it. They serve to estimate errors, and add nothing to a result.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Integer, Mask, Real, Window
from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.crystal.voronoi import VoronoiCells
from mlsmwf_hpc.integration.band_sum import BandSum
from mlsmwf_hpc.integration.crossings import Cones, CrossingSearch, Dispersion
from mlsmwf_hpc.integration.degeneracy import EXACT, doubtful_gap
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.model import ChannelModel

NODES = 256
PEAKS_AT_ONCE = 512
# A search starts this far off a cell's centre, in steps of the cells: symmetry may balance it there between two tips.
OFF_CENTRE = np.array([0.11, 0.07, 0.05])
# A mesh sums a peak of width w with an error of up to about 5 exp(−2π w / spacing). The nodes give that with this.
ALIASING = 20.0
# A ridge that runs along the mesh can be missed however long it is. So at most this many widths of it count.
LONGEST_RIDGE = 9.0
# A Kramers pair that is split by less than this share of the gap acts as one band.
SPLIT_OFF = 0.05


class Peaks(NamedTuple):
    """The peaks of an integrand in one spin channel and some cells, each sampled by nodes."""

    cells: Integer
    """(peak,): the cell that each lies in. A peak that reaches into two cells stands twice, with their nodes."""
    points: Real
    """(peak, 3), fractional."""
    gaps: Real
    is_doubtful: Mask
    """(peak,): whether noise in the hoppings could have opened the gap."""
    amounts: Real
    """(peak, x): what a node adds to the integrand, where the lower band is full and the upper one empty."""
    owners: Integer
    """(node,): the peak of each."""
    energies: Real
    """(node, 2)."""
    widths: Real
    """(node,): the scale on which the integrand varies there, in spacings of the undivided mesh."""

    def unseen(self, divisions: Integer) -> Real:
        """The share (node,) that can fall between the points, when the cells have these divisions (cell,)."""
        return np.minimum(1.0, ALIASING * np.exp(-2 * np.pi * self.widths * divisions[self.cells[self.owners]]))

    def rows(self, integrand: BandSum, shares: Real, level: float) -> Real:
        """The factors (peak, row) of the amounts: shares (node,) of the nodes, as occupied at a Fermi level."""
        rows, nodes = np.zeros((len(self.cells), len(integrand.shifts))), np.flatnonzero(shares)
        opposite = np.broadcast_to([[1.0], [-1.0]], (len(nodes), 2, 1))
        for row, shift in enumerate(integrand.shifts):
            occupied = integrand.at_points(self.energies[nodes], opposite, level + shift)[:, 0]
            rows[:, row] = np.bincount(self.owners[nodes], shares[nodes] * occupied, len(self.cells))
        return rows


def find_peaks(
    model: ChannelModel, integrand: BandSum, cells: VoronoiCells, chosen: Integer, steps: Real, window: Window
) -> tuple[Peaks, Peaks]:
    """The peaks in the chosen cells that are narrower than a mesh, and have states in a window of energies.

    `steps` (3,) are the fractional spacings of that mesh along its axes. Where noise splits a crossing of more than two
    bands in a layer, the integrand is not that of a cone. So the second result samples its magnitude around such tips.
    """
    dispersion, shape = Dispersion(model.lattice, cells.axes), np.array(cells.wedge.mesh.shape)
    reach, doubtful = cells.radius, doubtful_gap(model, integrand.threshold, cells.dimensions)
    starts = (cells.centres[chosen] + OFF_CENTRE * cells.axes) / shape

    def points_of(cones: Cones) -> Real:
        return starts[cones.starts] + dispersion.fractional(cones.offsets)

    def scales_of(cones: Cones) -> Real:
        widths, axes = cones.widths(reach)
        spacings = np.linalg.norm(axes[:, :2] @ (steps[cells.axes, None] * dispersion.reciprocal).T, axis=1).max(axis=1)
        return np.sqrt(widths[:, 0] * np.minimum(widths[:, 1], LONGEST_RIDGE * widths[:, 0])) / spacings

    def peaks_of(cones: Cones, heights: Callable[[Cones], Real]) -> Peaks:
        parts, scales = [], scales_of(cones)
        for here in np.array_split(np.arange(len(scales)), len(scales) // PEAKS_AT_ONCE + 1):
            offsets, energies, sharpness, volumes = _nodes(cones.select(here), reach)
            is_inside = cells.contains(OFF_CENTRE * cells.axes + dispersion.fractional(offsets) * shape)
            peak, node = np.nonzero(is_inside & (energies[..., 0] < window[1]) & (energies[..., 1] > window[0]))
            parts.append((here[peak], energies[peak, node], scales[here[peak]] / sharpness[node], volumes[peak]))
        owners, energies, node_widths, volumes = map(np.concatenate, zip(*parts, strict=True))
        kept, first, owners = np.unique(owners, return_index=True, return_inverse=True)
        cones = cones.select(kept)
        own_cells, is_doubtful = chosen[cones.starts], cones.gaps < doubtful
        shares = volumes[first] / dispersion.zone * cells.weights[own_cells] * cells.wedge.mesh.size
        amounts = shares[:, None] * heights(cones)
        return Peaks(own_cells, points_of(cones), cones.gaps, is_doubtful, amounts, owners, energies, node_widths)

    def at_tips(cones: Cones) -> Real:
        return _heights(model, replace(integrand, threshold=EXACT), points_of(cones), cones.lower)

    def from_nodes(cones: Cones) -> Real:
        """The height of a cone's peak that holds as much as the magnitude of the integrand."""
        offsets, _, sharpness, _ = _nodes(cones, reach)
        points = starts[cones.starts, None] + dispersion.fractional(offsets)
        values = _heights(model, integrand, points.reshape(-1, 3), cones.lower.repeat(NODES))
        return sharpness**-3 / NODES @ np.abs(values).reshape(len(points), NODES, integrand.shape[1])

    cones = CrossingSearch(model, dispersion, integrand.threshold).near(starts, reach, window)
    is_point = cones.widths(reach)[0][:, 1] < reach
    in_doubt = cones.select((cones.gaps < doubtful) & is_point & (cells.dimensions == 2))
    crowded = in_doubt.select(_is_crowded(model, points_of(in_doubt), in_doubt, 2 * doubtful))
    return (
        peaks_of(cones.select((scales_of(cones) < 1) | (cones.gaps < doubtful)), at_tips),
        peaks_of(crowded._replace(gaps=np.maximum(crowded.gaps, integrand.threshold)), from_nodes),
    )


def _is_crowded(model: ChannelModel, points: Real, cones: Cones, reach: float) -> Mask:
    """Whether a third band lies within `reach` (Ha) of each tip, at points (tip, 3), and is split off its two bands."""
    if not len(points):
        return np.zeros(0, dtype=bool)
    beyond = np.abs(Interpolator(model).at_points(points).energies - cones.middles[:, None]) - cones.gaps[:, None] / 2
    return np.any((beyond > SPLIT_OFF * cones.gaps[:, None]) & (beyond < reach), axis=1)


def _nodes(cones: Cones, reach: float) -> tuple[Real, Real, Real, Real]:
    """The nodes' offsets (peak, node, d), energies (peak, node, 2) and u (node,), and the volume (peak,) of each."""
    widths, axes = cones.widths(reach)
    sharpness, (turns, along) = (np.arange(NODES) + 0.5) / NODES, points_off_mesh(NODES).T[:2]
    radii = np.sqrt(sharpness**-2 - 1)
    unit = np.column_stack([radii * np.cos(2 * np.pi * turns), radii * np.sin(2 * np.pi * turns), 2 * along - 1])
    # Along the line of tips, the nodes reach through the cell, or as far as the gap keeps its size.
    widths[:, 2:] = np.minimum(widths[:, 2:], reach)
    from_tip = unit[:, : widths.shape[1]] * widths[:, None] @ axes
    middles = cones.middles[:, None] + np.einsum("pnd,pd->pn", from_tip, cones.tilts)
    gaps = np.sqrt(cones.gaps[:, None] ** 2 + np.sum(from_tip @ cones.stiffness * from_tip, axis=2))
    volumes = 2 * np.pi * widths.prod(axis=1) * 2 ** (widths.shape[1] - 2) / NODES
    energies = middles[..., None] + gaps[..., None] * [-0.5, 0.5]
    return cones.offsets[:, None] + from_tip, energies, sharpness, volumes


def _heights(model: ChannelModel, integrand: BandSum, points: Real, lower: Integer) -> Real:
    """The integrand (k, x) with the bands up to `lower` (k,) filled."""
    heights = np.zeros((len(points), integrand.shape[1]))
    if len(points):
        interpolator = Interpolator(model, integrand.operators(model))
        for here in np.array_split(np.arange(len(points)), len(points) // 64 + 1):
            terms = integrand.terms(interpolator.at_points(points[here]), EVERYTHING)
            heights[here] = np.einsum("kn,knx->kx", np.arange(terms.shape[1]) <= lower[here, None], terms)
    return heights
