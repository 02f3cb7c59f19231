"""The part of an integral that lies in gaps too narrow for its points, or too narrow to be told from noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real, point_text
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.crystal.voronoi import VoronoiCells
from mlsmwf_hpc.integration.band_sum import BandSum
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.peaks import Peaks, find_peaks
from mlsmwf_hpc.interpolation.numpy_kernel import distinctness
from mlsmwf_hpc.protocols import Work
from mlsmwf_hpc.units import MEV

# The search holds while the Fermi level stays this close to where it was.
LEVEL_MARGIN = 20 * MEV
# Peaks farther than this many k_B·T from the Fermi level add nothing that matters to an error.
SEARCHED_TAIL = 8
# A search reports its progress after so many cells, times the squared number of bands.
WORK_AT_ONCE = 2e6
# Peaks are known only roughly. So those of opposite sign count as cancelling if less than this share of them is left.
ROUGHNESS = 0.2
# A layer's gap that is as small as noise is the tip of a clean cone, whose peak is known better.
TIP_ROUGHNESS = 0.05
# Such a peak can be the whole error, so what is known of it is rounded up.
DOUBT_MARGIN = 1.1
# Gaps are sorted into classes around these, from 1 μeV to 17 eV.
GAP_CLASSES = 1e-3 * MEV * 2.0 ** np.arange(25)
# On a mesh, the search starts from one point in so many.
POINTS_PER_SEARCH, LEAST_SEARCHES = 1000, 100
# A search costs as much as some 50 points. So that least number holds in full only up to this many bands.
SEARCH_COST, FEW_BANDS = 50, 30
# An error below this share of the value needs no warning on its cause.
SMALL_ERROR = 0.01
# In atomic units, a fifth of the Hall peak of a layer with a period of 10 Å.
NARROW_PEAK = 8e-4
# A response that vanishes by symmetry gets no warning for its rounding.
NEGLIGIBLE = 5e-5 * NARROW_PEAK


@dataclass(frozen=True)
class NarrowGap:
    """A place where two bands nearly cross at the Fermi level."""

    gap: float
    """In Ha."""
    point: Real
    """(3,), fractional."""

    def __str__(self) -> str:
        rounded = float(f"{self.gap / MEV:.2g}")
        return f"{rounded:g} meV near k = {point_text(self.point.round(4) % 1)}"


class GapErrors(NamedTuple):
    """What narrow gaps can add to an integral, in atomic units."""

    errors: Real
    """Not negative, and broadcast to (row, x)."""
    by_cell: Real
    """The first row (cell, x), with signs."""
    worst: NarrowGap | None

    def added_to(self, values: Real, errors: Real, limit: float | None) -> tuple[Real, NarrowGap | None]:
        """The errors (row, x) of an integral with those from the gaps, and the worst gap if it deserves a warning.

        It does if the gaps exceed `limit`, or without one if they make most of an error that is not small.
        """
        limit = limit or max(errors[0].max(), SMALL_ERROR * np.abs(values[0]).max())
        # Peaks are too rough to speak of components far below the largest.
        distinct = self.errors * (self.errors > ROUGHNESS * errors.max(axis=1, keepdims=True))
        return errors + distinct, self.worst if self.errors[0].max() > max(limit, NEGLIGIBLE) else None


def cells_to_search(
    integrand: Integrand, model: CrystalModel, mesh: Mesh, symmetry: Symmetry, most: int
) -> VoronoiCells:
    """About `most` cells or fewer, from which the gaps on a mesh are sought. They span no axis if none are."""
    affordable = max(mesh.size / SEARCH_COST, LEAST_SEARCHES * (FEW_BANDS / len(model.channels[0].centres)) ** 3)
    count = int(np.clip(mesh.size / POINTS_PER_SEARCH, min(LEAST_SEARCHES, affordable), most))
    count *= affordable >= 2**3 and _with_peaks(integrand) is not None
    return VoronoiCells(model.lattice, symmetry, model.dispersive_axes & np.greater(mesh.shape, 1) & (count > 0), count)


def _with_peaks(integrand: Integrand) -> BandSum | None:
    """Only a sum over sharp states has peaks where bands nearly cross."""
    return integrand if isinstance(integrand, BandSum) and integrand.peaks_at_crossings else None


class NarrowGaps:
    """The near-crossings around the Fermi level. Each rank holds those of some cells, and all methods are collective.

    `steps` (3,) are the fractional spacings of the points in an undivided cell.
    """

    def __init__(self, integrand: Integrand, model: CrystalModel, cells: VoronoiCells, steps: Real, work: Work) -> None:
        self._log, self._ranks, self._cells, self._steps = work.log, work.ranks, cells, steps
        self._channels, self._shape = model.channels, integrand.shape
        self._integrand = _with_peaks(integrand) if cells.dimensions > 1 else None  # A chain has no Berry flux.
        self._projector = model.spin_factor * integrand.projector(cells.wedge.symmetry, model.lattice).T
        self._peaks: list[Peaks] = []
        self._crowded: list[Peaks] = []
        self._searched_level = np.inf

    def unseen(self, level: float, divisions: Integer) -> GapErrors:
        """What can fall between the points of cells with these divisions (cell,), in gaps that are beyond doubt."""
        self._search(level)
        shares = [peaks.unseen(divisions) * ~peaks.is_doubtful[peaks.owners] for peaks in self._peaks]
        # A plain mesh hits the few peaks of a layer by chance, so there only those of like gaps cancel.
        is_by_chance = self._cells.dimensions == 2 and divisions.max() == 1
        return self._added(level, self._peaks, shares, ROUGHNESS, GAP_CLASSES if is_by_chance else None)

    def doubtful(self, level: float, divisions: Integer) -> GapErrors:
        """What lies in gaps which noise in the hoppings could have opened.

        The sum holds a part of each peak: an error if the gap is noise, while the rest is one if the gap is real. So
        peaks of opposite sign cancel only if the fading and the divisions (cell,) leave equal parts of them.
        """
        self._search(level)
        crowded = self._added(level, self._crowded, [np.ones(len(peaks.owners)) for peaks in self._crowded], 0.0)
        if self._integrand is None:
            return crowded
        parts = []
        for peaks in self._peaks:
            most = distinctness(np.diff(peaks.energies)[:, 0], self._integrand.threshold) ** 2
            least = most * (1 - peaks.unseen(divisions))
            parts.append(
                np.array([np.ones(len(most)), most, 1 - most, least, 1 - least]) * peaks.is_doubtful[peaks.owners]
            )
        roughness = TIP_ROUGHNESS if self._cells.dimensions == 2 else ROUGHNESS
        cases = [self._added(level, self._peaks, shares, roughness) for shares in zip(*parts, strict=True)]
        errors = DOUBT_MARGIN * np.max([case.errors for case in (*cases, crowded)], axis=0)
        return GapErrors(errors, cases[0].by_cell, cases[0].worst or crowded.worst)

    def _search(self, level: float) -> None:
        if (integrand := self._integrand) and abs(level - self._searched_level) > LEVEL_MARGIN:
            margin = LEVEL_MARGIN + SEARCHED_TAIL * integrand.temperature
            window = level + integrand.shifts.min() - margin, level + integrand.shifts.max() + margin
            chosen = np.arange(self._ranks.rank, len(self._cells), self._ranks.size)
            count = ceil(len(chosen) * len(self._channels[0].centres) ** 2 / WORK_AT_ONCE)
            parts = list(product(self._channels, np.array_split(chosen, max(1, count))))
            found = [
                find_peaks(channel, integrand, self._cells, part, self._steps, window)
                for channel, part in self._log.progress(parts, "search for narrow gaps")
            ]
            self._peaks = [peaks._replace(amounts=peaks.amounts @ self._projector) for peaks, _ in found]
            self._crowded = [peaks._replace(amounts=peaks.amounts @ np.abs(self._projector)) for _, peaks in found]
            self._searched_level = level

    def _added(
        self, level: float, found: list[Peaks], shares: Sequence[Real], roughness: float, classes: Real | None = None
    ) -> GapErrors:
        """For shares (node,) of each group of peaks. Peaks cancel within the classes of gaps, or all together."""
        marks = np.zeros(1) if classes is None else np.log(classes)
        by_cell, totals = np.zeros((len(self._cells), self._shape[1])), np.zeros((len(marks), 2, *self._shape))
        if self._integrand is None:
            return GapErrors(totals[0, 0, :1], by_cell, None)
        worst: tuple[float, float, list[float]] = (0.0, 0.0, [])
        for peaks, share in zip(found, shares, strict=True):
            rows = peaks.rows(self._integrand, share, level)
            np.add.at(by_cell, peaks.cells, rows[:, :1] * peaks.amounts)
            for total, unit in zip(totals, np.eye(len(marks)), strict=True):
                members = rows.T * np.interp(np.log(peaks.gaps), marks, unit)
                total += members @ peaks.amounts, np.abs(members) @ np.abs(peaks.amounts)
            if len(sizes := np.abs(rows).max(axis=1) * np.abs(peaks.amounts).max(axis=1)):
                first = sizes.argmax()
                worst = max(worst, (sizes[first], peaks.gaps[first], (peaks.points[first] % 1).tolist()))
        (net, gross), (size, gap, point) = self._ranks.add_up(totals).swapaxes(0, 1), self._ranks.largest(worst)
        # Equal gaps are found a little unequal, which leaves a trace in the next class.
        is_left = np.abs(net) > TIP_ROUGHNESS * gross.sum(axis=0)
        errors = np.sum((np.abs(net) - roughness * gross).clip(0) * is_left, axis=0) / (1 - roughness)
        return GapErrors(errors, self._ranks.add_up(by_cell), NarrowGap(gap, np.array(point)) if size else None)
