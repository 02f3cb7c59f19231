"""Sums of an integrand over blocks of k-points, with the electron count in the same pass."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Real
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.electron_count import BINS, ElectronCount
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.mesh_blocks import Block, Blocks
from mlsmwf_hpc.integration.narrow_gaps import NarrowGap
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.protocols import Work


@dataclass(frozen=True)
class Estimate:
    """An integral over the zone with its error, in atomic units."""

    fermi_level: float
    values: Real
    """(row, x), as the integrand finishes them."""
    errors: Real
    points: int
    """All k-points that were computed, those for the error included."""
    tied_electrons: float
    """The electrons in states at the Fermi level itself, where it is too cold to share those out."""
    unresolved_gap: NarrowGap | None = None
    """A gap that is too narrow for the mesh, where such gaps make most of an error."""
    doubtful_gap: NarrowGap | None = None
    """A gap that noise could have opened, where such gaps make most of an error."""


@dataclass(frozen=True)
class Levels:
    """Three Fermi levels in Ha, from which the value at any between them follows. Without a step, there is one."""

    centre: float
    step: float = 0.0

    @property
    def all(self) -> Real:
        """The levels (3,) or (1,), ascending."""
        return self.centre + self.step * np.array([-1, 0, 1] if self.step else [0])

    def expansion(self, values: Real, level: float) -> tuple[Real, Real, Real]:
        """The parabola through values (level, …), at another level: its value, its slope and its second-order part."""
        if not self.step:
            return values[0], 0 * values[0], 0 * values[0]
        (low, middle, high), shift = values, level - self.centre
        slope, bend = (high - low) / (2 * self.step), (low - 2 * middle + high) * (shift / self.step) ** 2 / 2
        return middle + slope * shift + bend, slope, bend


class BlockSums(NamedTuple):
    """All that one pass over blocks of k-points adds up. A rule is one set of weights of the k-points."""

    values: Real
    """The integrand (rule, level, row, x)."""
    by_cell: Real
    """The integrand's first row at the central level, by cell of the refinement: (cell, x)."""
    electrons: Real
    """(rule,) at the central level."""
    electrons_by_cell: Real
    spectrum: Real
    """The `ElectronCount.spectrum` of the first rule."""


class ZoneSums:
    """The passes over the zone for one integral, over both spins. `count` is None where the Fermi level is fixed.

    All ranks call each method together.
    """

    def __init__(self, model: CrystalModel, count: ElectronCount | None, work: Work) -> None:
        self.count, self.points = count, 0
        self._model, self._work = model, work
        self._local_points, self._tied = 0, 0.0

    def fermi_level(self, spectrum: Real) -> float:
        """The level in Ha at which the spectrum of a pass holds the model's electrons."""
        count = self.count
        assert count is not None
        level = self._work.ranks.from_root(lambda: count.fermi_level(spectrum, self._model.electrons_inside))
        self._tied = count.tied(spectrum, level)
        return level

    def estimate(self, level: float, values: Real, errors: Real) -> Estimate:
        """The result of the passes so far, for values and errors (row, x) at the Fermi level that was found last."""
        return Estimate(level, values, errors, self.points, self._tied)

    def imbalance(self) -> float:
        """The k-points of the busiest rank over the mean, in this invocation."""
        ranks, points = self._work.ranks, self._local_points
        return ranks.largest(points) * ranks.size / max(float(ranks.add_up(np.array(points))), 1)

    @property
    def points_of_this_run(self) -> int:
        """About how many of the `points` were computed and not resumed. This needs no communication."""
        return self._local_points * self._work.ranks.size

    def over(
        self, blocks: Blocks, symmetry: Symmetry, integrand: Integrand | None, levels: Levels, what: str
    ) -> BlockSums:
        """One pass over the blocks of a wedge, which the log calls `what`.

        It counts the electrons too if there is no integrand, or if there are three levels.
        """
        model, count = self._model, self.count if levels.step or not integrand else None
        rows, components = integrand.shape if integrand else (0, 0)
        shapes = [(blocks.rules, len(levels.all), rows, components), (blocks.cells, components)]
        shapes += [(blocks.rules,), (blocks.cells,), (BINS if count else 0,)]
        # One message holds the number of points and all the sums.
        edges = np.cumsum([1, *map(np.prod, shapes)])

        def unpacked(flat: Real) -> BlockSums:
            return BlockSums(*map(np.reshape, np.split(flat, edges)[1:-1], shapes))

        @cache
        def interpolators() -> list[Interpolator]:
            found = []
            for channel in model.channels:
                operators = integrand.operators(channel) if integrand else Operators()
                scalars = [*operators.scalars, *[channel.weight] * bool(count)]
                window = integrand.window(levels.all) if integrand else EVERYTHING
                found.append(Interpolator(channel, operators._replace(scalars=scalars, window=window)))
            return found

        def of_block(number: int) -> Real | float:
            block = blocks[number]
            if not len(block.addresses):
                return 0.0
            flat = np.zeros(edges[-1])
            flat[0] = len(block.addresses)
            self._local_points += len(block.addresses)
            for interpolator in interpolators():
                _add_block(unpacked(flat), block, interpolator, integrand, count, levels)
            return flat

        flat = self._work.add_up(np.zeros(edges[-1]), len(blocks), of_block, what)
        self.points += round(flat[0])
        total = unpacked(model.spin_factor * flat)
        if integrand is None:
            return total
        projector = integrand.projector(symmetry, model.lattice).T
        return total._replace(values=integrand.finished(total.values @ projector), by_cell=total.by_cell @ projector)


def _add_block(
    sums: BlockSums,
    block: Block,
    interpolator: Interpolator,
    integrand: Integrand | None,
    count: ElectronCount | None,
    levels: Levels,
) -> None:
    for here, solved in interpolator.in_plane(block.mesh, block.addresses):
        energies, k_weights = solved.energies, block.weights[:, here]
        by_cell = block.by_cell[:, here] if len(sums.by_cell) else None
        if count:
            weights, solved = solved.expectations[:, -1], solved._replace(expectations=solved.expectations[:, :-1])
            sums.spectrum[...] += count.spectrum(energies, k_weights[0, :, None] * weights)
            if by_cell is not None:
                electrons = count.at_points(energies, weights, levels.centre)
                sums.electrons[...] += k_weights @ electrons
                sums.electrons_by_cell[...] += by_cell @ electrons
        if integrand:
            terms = integrand.terms(solved, integrand.window(levels.all))
            sums.values[...] += integrand.summed(energies, terms, k_weights, levels.all)
            if by_cell is not None:
                sums.by_cell[...] += by_cell @ integrand.at_points(energies, terms, levels.centre)
