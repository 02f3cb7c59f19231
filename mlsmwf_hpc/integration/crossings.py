"""The search for points where two bands nearly cross, from their gaps and velocities.

Near such a point two bands form a cone with a rounded tip: Δ² = Δ0² + q·G·q. The tensor G follows from the velocity
matrix at any point on the cone, so Newton's method finds a tip that is far narrower than the spacing of any mesh.
"""

from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.integration.degeneracy import EXACT, band_distinctness
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.interpolation.model import ChannelModel

MOST_STEPS = 16
# From a point with a long reach, most pairs of bands may meet. So many are followed, the nearest in energy first.
MOST_PAIRS = 8
# A search ends when the next step is this share of the width of the tip.
ARRIVED = 0.2
# In units of the reach: how far from its start a search may aim at first, and how far it may go.
FARTHEST_AIM, FARTHEST = 1.5, 3.0
ELEMENTS_AT_ONCE = 2**18


class Dispersion:
    """Cartesian coordinates, in 1/bohr, on the line, plane or space of the axes along which the bands disperse."""

    def __init__(self, lattice: Lattice, axes: Mask) -> None:
        self.frame = np.linalg.qr(lattice.reciprocal[axes].T)[0].T
        """Orthonormal rows (d, 3)."""
        self.reciprocal = lattice.reciprocal[axes] @ self.frame.T
        """The reciprocal vectors (d, d) of those axes."""
        self.zone = abs(float(np.linalg.det(self.reciprocal)))
        """The length, area or volume of the zone."""
        self._to_fractional = np.linalg.inv(self.reciprocal) @ np.eye(3)[axes]

    def fractional(self, offsets: Real) -> Real:
        """The fractional steps (..., 3) that Cartesian offsets (..., d) amount to."""
        return offsets @ self._to_fractional


class Cones(NamedTuple):
    """Pairs of bands, each at one point, with their derivatives in the coordinates of a `Dispersion`. All in Ha."""

    starts: Integer
    """(pair,): the number of the point from which each was found."""
    offsets: Real
    """(pair, d) from that point."""
    lower: Integer
    """(pair,): the number of the lower band."""
    middles: Real
    gaps: Real
    tilts: Real
    """The gradient (pair, d) of the middle."""
    openings: Real
    """The gradient (pair, d) of the gap."""
    stiffness: Real
    """G (pair, d, d)."""

    def select(self, chosen: Mask | Integer) -> "Cones":
        """The pairs that a mask (pair,) or a list of their numbers chooses."""
        return Cones._make(array[chosen] for array in self)

    def widths(self, reach: float) -> tuple[Real, Real]:
        """The half widths (pair, d) of the tips, ascending and at most twice the reach, and their axes as rows."""
        strengths, axes = np.linalg.eigh(self.stiffness)
        inverse_squares = strengths.clip(0) / np.maximum(self.gaps, EXACT)[:, None] ** 2 + 1 / (2 * reach) ** 2
        return inverse_squares[:, ::-1] ** -0.5, axes.swapaxes(1, 2)[:, ::-1]

    def steps(self, reach: float) -> tuple[Real, Real]:
        """Newton's steps (pair, d) towards the tips, and their lengths (pair,) in widths.

        They keep to the two narrowest directions. Along a third, the tips form a line.
        """
        widths, axes = (array[:, :2] for array in self.widths(reach))
        # The second term holds a search in place where the gap is a valley with a flat floor.
        gradients = self.openings / np.maximum(self.gaps, EXACT)[:, None] + self.offsets / (2 * reach) ** 2
        in_widths = -np.einsum("pad,pd->pa", axes, gradients) * widths
        return np.einsum("pa,pad->pd", in_widths * widths, axes), np.linalg.norm(in_widths, axis=1)

    def heights(self, reach: float) -> Real:
        """What the search minimises (pair,): the squared gap, raised a little with the distance from the start."""
        return self.gaps**2 * (1 + np.sum(self.offsets**2, axis=1) / (2 * reach) ** 2)


class CrossingSearch:
    """Finds near-crossings in one spin channel. Bands that stay together throughout the zone count as one."""

    def __init__(self, model: ChannelModel, dispersion: Dispersion, threshold: float) -> None:
        self._dispersion = dispersion
        self._interpolator = Interpolator(model, Operators(transformed=[model.gradient(model.hamiltonian)]))
        is_split = band_distinctness(model, threshold).diagonal(1) > 0
        self._levels = np.append(0, np.cumsum(is_split))
        self._below_splits = np.flatnonzero(is_split)
        self._batch = max(1, ELEMENTS_AT_ONCE // len(self._levels) ** 2)

    def near(self, points: Real, reach: float, window: Window) -> Cones:
        """The tips within about `reach` (1/bohr) of fractional points (k, 3), at energies that matter in a window.

        Each point gives at most one tip above each band. Exact crossings are left out.
        """
        batches = np.array_split(np.arange(len(points)), len(points) // self._batch + 1)
        cones = _joined([self._promising(points, batch, reach, window) for batch in batches])
        steps, _ = cones.steps(reach)
        aims = cones.middles + np.sum(cones.tilts * steps, axis=1)
        cones = self._descend(points, self._at(points, cones.starts, steps, cones.lower, aims), reach)
        cones = cones.select((cones.gaps > EXACT) & (np.linalg.norm(cones.offsets, axis=1) <= FARTHEST * reach))
        cones = cones.select(np.argsort(cones.gaps, kind="stable"))
        return cones.select(np.unique(cones.starts * len(self._levels) + cones.lower, return_index=True)[1])

    def above_band(self, points: Real, band: int, reach: float) -> Cones:
        """The tips between a band and the next, from each of the fractional points (k, 3)."""
        count, zero = len(points), np.zeros((len(points), len(self._dispersion.frame)))
        return self._descend(points, self._at(points, np.arange(count), zero, np.full(count, band)), reach)

    def _promising(self, points: Real, numbers: Integer, reach: float, window: Window) -> Cones:
        """The pairs that may meet within reach, adjacent or not: other bands can lie between them at the start.

        A pair that is not adjacent gets −1 for its lower band.
        """
        energies, velocities = self._bands(points[numbers])
        slopes = np.einsum("kdnn->knd", velocities).real
        lows, highs = self._below_splits, self._below_splits + 1
        couplings = np.sum(np.abs(velocities[:, :, lows]) ** 2, axis=1) @ np.equal.outer(
            self._levels, self._levels[highs]
        )
        speeds = np.sqrt(np.sum((slopes[:, None, highs] - slopes[:, lows, None]) ** 2, axis=3) + 4 * couplings)
        gaps = energies[:, None, highs] - energies[:, lows, None]
        k, low, high = np.nonzero((lows[:, None] < highs) & (gaps < FARTHEST * reach * speeds))
        zero = np.zeros((len(k), len(self._dispersion.frame)))
        cones = self._cones(energies, velocities, k, lows[low], highs[high], numbers[k], zero)
        cones = cones._replace(lower=np.where(low == high, cones.lower, -1))

        steps, _ = cones.steps(reach)
        aims = cones.middles + np.sum(cones.tilts * steps, axis=1)
        spreads = (np.linalg.norm(cones.tilts, axis=1) + speeds[k, low, high] / 4) * reach
        is_near = np.linalg.norm(steps, axis=1) < FARTHEST_AIM * reach
        cones = cones.select(is_near & (aims + spreads > window[0]) & (aims - spreads < window[1]))

        beyond = np.abs(cones.middles - cones.middles.clip(*window))
        cones = cones.select(np.lexsort((np.maximum(beyond, cones.gaps / 2), cones.starts)))
        return cones.select(np.arange(len(beyond)) - np.searchsorted(cones.starts, cones.starts) < MOST_PAIRS)

    def _descend(self, points: Real, cones: Cones, reach: float) -> Cones:
        """Newton's method, with a step halved until it lowers the gap."""
        shares = np.ones(len(cones.gaps))
        for _ in range(MOST_STEPS):
            steps, lengths = cones.steps(reach)
            is_in_reach = np.linalg.norm(cones.offsets, axis=1) <= FARTHEST * reach
            going = np.flatnonzero((shares * lengths > ARRIVED) & (cones.gaps > EXACT) & is_in_reach)
            if not len(going):
                break
            old = cones.select(going)
            new = self._at(points, old.starts, old.offsets + shares[going, None] * steps[going], old.lower)
            is_lower = new.heights(reach) < old.heights(reach)
            shares[going] = np.where(is_lower, 1.0, shares[going] / 2)
            for array, better in zip(cones, new.select(is_lower), strict=True):
                array[going[is_lower]] = better
        return cones

    def _at(self, points: Real, starts: Integer, offsets: Real, lower: Integer, aims: Real | None = None) -> Cones:
        """Adjacent pairs. Where `lower` is −1, the pair is taken that lies closest around the energy in `aims`."""
        parts = []
        for here in np.array_split(np.arange(len(starts)), len(starts) // self._batch + 1):
            energies, velocities = self._bands(points[starts[here]] + self._dispersion.fractional(offsets[here]))
            low = lower[here]
            if aims is not None and len(here):
                distances = np.abs(energies - aims[here, None])
                closest = (distances[:, :-1] + distances[:, 1:])[:, self._below_splits].argmin(axis=1)
                low = np.where(low < 0, self._below_splits[closest], low)
            k = np.arange(len(here))
            parts.append(self._cones(energies, velocities, k, low, low + 1, starts[here], offsets[here]))
        return _joined(parts)

    def _bands(self, points: Real) -> tuple[Real, Complex]:
        """Energies (k, n) and velocities (k, d, n, m)."""
        size, frame = len(self._levels), self._dispersion.frame
        if not len(points):
            return np.zeros((0, size)), np.zeros((0, len(frame), size, size))
        bands = self._interpolator.at_points(points)
        return bands.energies, (frame @ bands.elements.reshape(len(points), 3, -1)).reshape(len(points), -1, size, size)

    def _cones(
        self,
        energies: Real,
        velocities: Complex,
        k: Integer,
        low: Integer,
        high: Integer,
        starts: Integer,
        offsets: Real,
    ) -> Cones:
        low_slopes, high_slopes = velocities[k, :, low, low].real, velocities[k, :, high, high].real
        openings = high_slopes - low_slopes
        couplings = velocities[k, :, low] * (self._levels == self._levels[high, None])[:, None]
        stiffness = openings[:, :, None] * openings[:, None] + 4 * (couplings @ couplings.conj().swapaxes(1, 2)).real
        middles, gaps = (energies[k, high] + energies[k, low]) / 2, energies[k, high] - energies[k, low]
        return Cones(starts, offsets, low, middles, gaps, (high_slopes + low_slopes) / 2, openings, stiffness)


def _joined(parts: list[Cones]) -> Cones:
    return Cones(*map(np.concatenate, zip(*parts, strict=True)))
