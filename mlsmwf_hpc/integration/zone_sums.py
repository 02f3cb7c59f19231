"""Sums of an observable over blocks of k-points, with the electron count in the same pass."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Real
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.electron_count import BINS, ElectronCount
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.mesh_blocks import Block, Blocks
from mlsmwf_hpc.integration.narrow_gaps import NarrowGap
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.sums import Sums
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput


@dataclass(frozen=True)
class Estimate:
    fermi_level: float
    values: Real
    """(row, x), as the observable finishes them."""
    errors: Real
    points: int
    """All that were computed for it."""
    tied_electrons: float
    """See `ElectronCount.tied`."""
    unresolved_gap: NarrowGap | None = None
    """One that is too narrow for the mesh, where such gaps make most of an error."""
    doubtful_gap: NarrowGap | None = None
    """The same for one that noise could have opened."""


@dataclass(frozen=True)
class Levels:
    """Three Fermi levels, from which the value at any between them follows. Without a step, there is one."""

    centre: float
    step: float = 0.0

    @property
    def all(self) -> Real:
        return self.centre + self.step * np.array([-1, 0, 1] if self.step else [0])

    def expansion(self, values: Real, level: float) -> tuple[Real, Real, Real]:
        """Of values (level, ...): that at `level`, its slope, and the part of it that is of second order."""
        if not self.step:
            return values[0], 0 * values[0], 0 * values[0]
        (low, middle, high), shift = values, level - self.centre
        slope, bend = (high - low) / (2 * self.step), (low - 2 * middle + high) * (shift / self.step) ** 2 / 2
        return middle + slope * shift + bend, slope, bend


class Tally(NamedTuple):
    values: Real
    """(rule, level, row, x)."""
    by_cell: Real
    """(cell, x): the first row at the central level."""
    electrons: Real
    """(rule,) at the central level."""
    electrons_by_cell: Real
    spectrum: Real
    """The `ElectronCount` of the first rule."""


class ZoneSums:
    """Those of one stage, over both spins, on all ranks. `count` is None where the Fermi level is fixed."""

    def __init__(self, job: Job, stage: Stage[Any], model: ModelOutput, count: ElectronCount | None) -> None:
        self.count, self.points = count, 0
        self._job, self._model, self._sums = job, model, Sums(job, stage)
        self._own_points, self._tied = 0, 0.0

    def fermi_level(self, spectrum: Real) -> float:
        count, electrons = self.count, self._job.problem.header.electrons
        assert count is not None and electrons is not None
        inside = electrons - self._model.outside.electrons
        level = self._job.world.from_root(lambda: count.fermi_level(spectrum, inside))
        self._tied = count.tied(spectrum, level)
        return level

    def estimate(self, level: float, values: Real, errors: Real) -> Estimate:
        """At the Fermi level that was found last."""
        return Estimate(level, values, errors, self.points, self._tied)

    def imbalance(self) -> float:
        """The points of the busiest rank over the mean, in this invocation."""
        world = self._job.world
        return world.largest(self._own_points) * world.size / max(float(world.add_up(np.array(self._own_points))), 1)

    def tally(
        self, observable: Integrand | None, levels: Levels, blocks: Blocks, symmetry: Symmetry, what: str
    ) -> Tally:
        """Electrons are counted without an observable, or beside one at three levels."""
        count = self.count if levels.step or not observable else None
        rows, components = observable.shape if observable else (0, 0)
        shapes = [(blocks.rules, len(levels.all), rows, components), (blocks.cells, components)]
        shapes += [(blocks.rules,), (blocks.cells,), (BINS if count else 0,)]
        # One message holds the number of points and all the sums.
        edges = np.cumsum([1, *map(np.prod, shapes)])

        def unpacked(flat: Real) -> Tally:
            return Tally(*map(np.reshape, np.split(flat, edges)[1:-1], shapes))

        @cache
        def interpolators() -> list[Interpolator]:
            found = []
            for channel in self._model.channels:
                own = observable.operators(channel) if observable else Operators()
                scalars = [*own.scalars, *[channel.weight] * bool(count)]
                window = observable.window(levels.all) if observable else EVERYTHING
                found.append(Interpolator(channel, own._replace(scalars=scalars, window=window)))
            return found

        def of_block(number: int) -> Real | float:
            block = blocks[number]
            if not len(block.addresses):
                return 0.0
            flat = np.zeros(edges[-1])
            flat[0] = len(block.addresses)
            self._own_points += len(block.addresses)
            for interpolator in interpolators():
                _add_block(unpacked(flat), block, interpolator, observable, count, levels)
            return flat

        flat = self._sums.add_up(np.zeros(edges[-1]), len(blocks), of_block, what)
        self.points += round(flat[0])
        header = self._job.problem.header
        total = unpacked(header.degeneracy * flat)
        if observable is None:
            return total
        projector = observable.projector(symmetry, header.crystal.lattice).T
        return total._replace(values=observable.finished(total.values @ projector), by_cell=total.by_cell @ projector)


def _add_block(
    tally: Tally,
    block: Block,
    interpolator: Interpolator,
    observable: Integrand | None,
    count: ElectronCount | None,
    levels: Levels,
) -> None:
    for here, bands in interpolator.in_plane(block.mesh, block.addresses):
        energies, k_weights = bands.energies, block.weights[:, here]
        by_cell = block.by_cell[:, here] if len(tally.by_cell) else None
        if count:
            weights, bands = bands.expectations[:, -1], bands._replace(expectations=bands.expectations[:, :-1])
            tally.spectrum[...] += count.spectrum(energies, k_weights[0, :, None] * weights)
            if by_cell is not None:
                electrons = count.at_points(energies, weights, levels.centre)
                tally.electrons[...] += k_weights @ electrons
                tally.electrons_by_cell[...] += by_cell @ electrons
        if observable:
            terms = observable.terms(bands, observable.window(levels.all))
            tally.values[...] += observable.summed(energies, terms, k_weights, levels.all)
            if by_cell is not None:
                tally.by_cell[...] += by_cell @ observable.integrand(energies, terms, levels.centre)
