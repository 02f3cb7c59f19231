"""The part of an integral that lies in gaps too narrow for its points, or too narrow to be told from noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real, point_text
from mlsmwf_hpc.crystal.voronoi import Cells
from mlsmwf_hpc.integration.integrand import FilledSum, Integrand
from mlsmwf_hpc.integration.peaks import Peaks, find_peaks
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import distinctness
from mlsmwf_hpc.units import MEV
from mlsmwf_hpc.workflow.job import Job

# The search holds while the Fermi level stays this close to where it was.
LEVEL_MARGIN = 20 * MEV
THERMAL_REACH = 8  # k_B·T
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


@dataclass(frozen=True)
class NarrowGap:
    """The one that matters most among some gaps."""

    gap: float
    point: Real
    """(3,), fractional."""

    def __str__(self) -> str:
        rounded = float(f"{self.gap / MEV:.2g}")
        return f"{rounded:g} meV near k = {point_text(self.point.round(4) % 1)}"


class AtStake(NamedTuple):
    """What some gaps can add to an observable."""

    errors: Real
    """Not negative, and broadcast to (row, x)."""
    by_cell: Real
    """The first row (cell, x), with signs."""
    worst: NarrowGap | None


class NarrowGaps:
    """The near-crossings around the Fermi level. Each rank holds those of some cells, and all methods are collective.

    `steps` (3,) are the fractional spacings of the points in an undivided cell.
    """

    def __init__(
        self, job: Job, channels: list[ChannelModel], observable: Integrand, cells: Cells, steps: Real
    ) -> None:
        self._job, self._world, self._channels, self._cells, self._steps = job, job.world, channels, cells, steps
        self._shape, degeneracy = observable.shape, job.problem.header.degeneracy
        # Only a sum over sharp, filled states has such peaks, and a chain has no Berry flux.
        self._observable = observable if isinstance(observable, FilledSum) and cells.dimensions > 1 else None
        self._projector = degeneracy * observable.projector(cells.wedge.symmetry, channels[0].lattice).T
        self._peaks: list[Peaks] = []
        self._crowded: list[Peaks] = []
        self._searched_level = np.inf

    def unseen(self, level: float, divisions: Integer) -> AtStake:
        """What can fall between the points of cells with these divisions (cell,), in gaps that are beyond doubt."""
        self._search(level)
        shares = [own.unseen(divisions) * ~own.is_doubtful[own.owners] for own in self._peaks]
        # A plain mesh hits the few peaks of a layer by chance, so there only those of like gaps cancel.
        is_by_chance = self._cells.dimensions == 2 and divisions.max() == 1
        return self._added(level, self._peaks, shares, ROUGHNESS, GAP_CLASSES if is_by_chance else None)

    def doubtful(self, level: float, divisions: Integer) -> AtStake:
        """What lies in gaps which noise in the hoppings could have opened.

        The sum holds a part of each peak: an error if the gap is noise, while the rest is one if the gap is real. So
        peaks of opposite sign cancel only if the fading and the divisions (cell,) leave equal parts of them.
        """
        self._search(level)
        crowded = self._added(level, self._crowded, [np.ones(len(own.owners)) for own in self._crowded], 0.0)
        if self._observable is None:
            return crowded
        parts = []
        for own in self._peaks:
            most = distinctness(np.diff(own.energies)[:, 0], self._observable.threshold) ** 2
            least = most * (1 - own.unseen(divisions))
            parts.append(np.array([np.ones(len(most)), most, 1 - most, least, 1 - least]) * own.is_doubtful[own.owners])
        roughness = TIP_ROUGHNESS if self._cells.dimensions == 2 else ROUGHNESS
        stakes = [self._added(level, self._peaks, shares, roughness) for shares in zip(*parts, strict=True)]
        errors = DOUBT_MARGIN * np.max([own.errors for own in (*stakes, crowded)], axis=0)
        return AtStake(errors, stakes[0].by_cell, stakes[0].worst or crowded.worst)

    def _search(self, level: float) -> None:
        if (observable := self._observable) and abs(level - self._searched_level) > LEVEL_MARGIN:
            margin = LEVEL_MARGIN + THERMAL_REACH * observable.temperature
            window = level + observable.shifts.min() - margin, level + observable.shifts.max() + margin
            chosen = np.arange(self._world.rank, len(self._cells), self._world.size)
            count = ceil(len(chosen) * len(self._channels[0].centres) ** 2 / WORK_AT_ONCE)
            parts = list(product(self._channels, np.array_split(chosen, max(1, count))))
            found = [
                find_peaks(channel, observable, self._cells, part, self._steps, window)
                for channel, part in self._job.log.progress(parts, "search for narrow gaps")
            ]
            self._peaks = [own._replace(amounts=own.amounts @ self._projector) for own, _ in found]
            self._crowded = [own._replace(amounts=own.amounts @ np.abs(self._projector)) for _, own in found]
            self._searched_level = level

    def _added(
        self, level: float, found: list[Peaks], shares: Sequence[Real], roughness: float, classes: Real | None = None
    ) -> AtStake:
        """For shares (node,) of each group of peaks. Peaks cancel within the classes of gaps, or all together."""
        marks = np.zeros(1) if classes is None else np.log(classes)
        by_cell, totals = np.zeros((len(self._cells), self._shape[1])), np.zeros((len(marks), 2, *self._shape))
        if self._observable is None:
            return AtStake(totals[0, 0, :1], by_cell, None)
        worst: tuple[float, float, list[float]] = (0.0, 0.0, [])
        for peaks, own in zip(found, shares, strict=True):
            rows = peaks.rows(self._observable, own, level)
            np.add.at(by_cell, peaks.cells, rows[:, :1] * peaks.amounts)
            for total, unit in zip(totals, np.eye(len(marks)), strict=True):
                members = rows.T * np.interp(np.log(peaks.gaps), marks, unit)
                total += members @ peaks.amounts, np.abs(members) @ np.abs(peaks.amounts)
            if len(sizes := np.abs(rows).max(axis=1) * np.abs(peaks.amounts).max(axis=1)):
                first = sizes.argmax()
                worst = max(worst, (sizes[first], peaks.gaps[first], (peaks.points[first] % 1).tolist()))
        (net, gross), (size, gap, point) = self._world.add_up(totals).swapaxes(0, 1), self._world.largest(worst)
        # Equal gaps are found a little unequal, which leaves a trace in the next class.
        is_left = np.abs(net) > TIP_ROUGHNESS * gross.sum(axis=0)
        errors = np.sum((np.abs(net) - roughness * gross).clip(0) * is_left, axis=0) / (1 - roughness)
        return AtStake(errors, self._world.add_up(by_cell), NarrowGap(gap, np.array(point)) if size else None)
