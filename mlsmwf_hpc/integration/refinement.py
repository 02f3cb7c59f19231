"""Adaptive refinement: cells are divided, round by round, where they add most to the error."""

import numpy as np

from mlsmwf_hpc.arrays import Integer, Mask, Real
from mlsmwf_hpc.crystal.voronoi import VoronoiCells
from mlsmwf_hpc.errors import NotConvergedError
from mlsmwf_hpc.integration.cell_blocks import CellBlocks
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.narrow_gaps import GapErrors, NarrowGaps
from mlsmwf_hpc.integration.zone_sums import BlockSums, Estimate, Levels, ZoneSums
from mlsmwf_hpc.protocols import Ranks, Work
from mlsmwf_hpc.units import EV, MEV

CELLS = 24**3
FIRST_DIVISION = 2
# By the number of axes along which the bands disperse.
LAST_DIVISIONS = (256, 256, 2048, 256)
# Only a few cells may go beyond this, so that a hopeless tolerance does not run for ever.
LAST_MEAN_DIVISION = 256
# Near that, surpluses fall as the squared spacing. It ends early if they would stay this far above the tolerance.
HOPELESS = 100
LEVEL_STEP = 2 * MEV
# Below this density of states the Fermi level is in a gap, and the count's error does not move it.
EMPTY = 1e-6 / EV
# A round divides the cells that hold this share of the squared error, within these bounds.
LEAST_SHARE, MOST_SHARE = 0.3, 0.8
# A narrow peak can hide between the points of a quiet cell. So none has less than this share of the mean points.
LEAST_DENSITY = 1 / 16
# Around a peak the errors add up even where the surpluses cancel. So the largest of them count without their signs.
WORST_CELLS = 16


def refine(
    sums: ZoneSums,
    integrand: Integrand,
    cells: VoronoiCells,
    gaps: NarrowGaps,
    level: float,
    tolerance: float,
    work: Work,
) -> tuple[Estimate, Integer]:
    """The integral to within a tolerance in atomic units, and into how many steps (cell,) each cell was divided.

    `level` is the Fermi level in Ha, or a guess of it where the electrons are counted.
    """
    last_division = LAST_DIVISIONS[cells.dimensions]
    work.log.item("cells", f"{cells.wedge.mesh}, of which {len(cells)} are computed")
    work.log.line("  round      k-points   finest mesh   E_F (eV)   error / tolerance")
    levels = Levels(level, LEVEL_STEP if sums.count else 0.0)
    old, new, total = np.zeros(len(cells), dtype=int), np.full(len(cells), FIRST_DIVISION), None
    history: list[tuple[int, float]] = []
    for number in work.log.rounds("refinement", lambda: _work_left(sums, history)):
        change = sums.over(CellBlocks(cells, old, new), cells.wedge.symmetry, integrand, levels, f"round {number}")
        total = _updated(total, change, new != old) if total else change
        level = sums.fermi_level(total.spectrum) if sums.count else level
        values, errors, bend, surpluses = _judge(sums, total, levels, level)
        errors[0] = np.maximum(errors[0], _uncancelled(surpluses, new))
        judged = np.broadcast_to(integrand.judged, values.shape)
        progress = f"  {number:5d} {sums.points:13,} {max(cells.mesh(new.max()).shape):13d} {level / EV:10.5f}"
        if abs(level - levels.centre) > levels.step / 2 or _largest(work.ranks, bend, judged) > tolerance / 4:
            old, total, levels = 0 * old, None, Levels(level, levels.step)
            work.log.line(f"{progress}   again at this level")
            continue
        old, unseen = new, gaps.unseen(level, new)
        errors = np.maximum(errors, unseen.errors)
        excess = _largest(work.ranks, errors, judged)
        work.log.line(f"{progress}   {excess / tolerance:.2f}")
        if excess <= tolerance:
            break
        history.append((sums.points, excess / tolerance))
        if _largest(work.ranks, unseen.errors, judged) > tolerance:
            lasting = gaps.unseen(level, np.full(len(cells), last_division))
            if (least := _largest(work.ranks, lasting.errors, judged)) > tolerance:
                raise NotConvergedError(
                    f"Two bands at the Fermi level come as close as {lasting.worst}. The error would be "
                    f"{least / tolerance:.3g} times the tolerance even where the mesh is as fine as "
                    f"{cells.mesh(last_division)}. Raise the tolerance or the temperature."
                )
        # Without an integrand all cells are divided, wherever the count has its surplus.
        squares = np.sum((surpluses**2 + _squares(unseen))[:, judged[0]], axis=1) * total.by_cell.any()
        new = work.ranks.from_root(lambda: _divided(old, squares, excess / tolerance, cells.dimensions))  # noqa: B023
        fineness = np.mean((new / LAST_MEAN_DIVISION) ** cells.dimensions) ** (1 / max(cells.dimensions, 1))
        is_hopeless = fineness > 1 / 4 and total.by_cell.any() and excess * fineness**2 > HOPELESS * tolerance
        if new.max() > last_division or fineness > 1 or is_hopeless:
            raise NotConvergedError(
                f"The error is still {excess / tolerance:.3g} times the tolerance where the mesh is as fine as "
                f"{cells.mesh(old.max())}. Raise the tolerance, or the temperature or broadening."
            )
    return sums.estimate(level, values, errors), new


def _work_left(sums: ZoneSums, history: list[tuple[int, float]]) -> float | None:
    """The points still needed over those of this run, from the points and the error over the tolerance by round.

    The error is taken to fall as one over the points. It falls much faster until these have doubled.
    """
    if not history or history[-1][0] < 2 * history[0][0] or not sums.points_of_this_run:
        return None
    points, excess = history[-1]
    return points * (excess - 1) / sums.points_of_this_run


def _largest(ranks: Ranks, errors: Real, judged: Mask) -> float:
    """The largest judged error as rank 0 has it, so that ranks on unlike processors cannot part ways."""
    return ranks.from_root(lambda: float((errors * judged).max()))


def _squares(unseen: GapErrors) -> Real:
    """The squared error (cell, x) that is left when the peaks are added up, shared out among their cells."""
    squares = unseen.by_cell**2
    return squares * unseen.errors[0] ** 2 / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)


def _updated(total: BlockSums, change: BlockSums, is_divided: Mask) -> BlockSums:
    return BlockSums(
        values=total.values + change.values,
        by_cell=np.where(is_divided[:, None], change.by_cell, total.by_cell),
        electrons=total.electrons + change.electrons,
        electrons_by_cell=np.where(is_divided, change.electrons_by_cell, total.electrons_by_cell),
        spectrum=total.spectrum + change.spectrum,
    )


def _judge(sums: ZoneSums, total: BlockSums, levels: Levels, level: float) -> tuple[Real, Real, Real, Real]:
    """The values and errors (row, x), the part of those from interpolating the level, and the surpluses (cell, x)."""
    values, slopes, bend = levels.expansion(total.values[0], level)
    per_electron = 0 * slopes
    if sums.count:
        low, _, high = (sums.count.below(total.spectrum, energy) for energy in levels.all)
        density = (high - low) / (2 * levels.step)
        per_electron = slopes / density if density > EMPTY else per_electron
    # An electron too many in the count lowers the Fermi level.
    surpluses = total.by_cell - np.outer(total.electrons_by_cell, per_electron[0])
    summed = total.values[1:, len(levels.all) // 2] - np.multiply.outer(total.electrons[1:], per_electron)
    errors = np.abs(summed).max(axis=0)
    worst = np.sort(np.abs(surpluses), axis=0)[-WORST_CELLS:].sum(axis=0)
    errors[0] = np.max([errors[0], np.linalg.norm(surpluses, axis=0), worst], axis=0)
    return values, errors + np.abs(bend), np.abs(bend), surpluses


def _uncancelled(surpluses: Real, divisions: Integer) -> Real:
    """The error (x,) of a smooth integrand that the plain sum of the surpluses (cell, x) can hide.

    A surplus is three times a cell's error. But its sign is another at the first division, which is compared with the
    midpoint rule, than at later ones. So the two kinds of cell may cancel in the surpluses and add in the error.
    """
    is_first = divisions == FIRST_DIVISION
    return (np.abs(is_first @ surpluses) + np.abs(~is_first @ surpluses)) / 2


def _divided(divisions: Integer, squares: Real, excess: float, dimensions: int) -> Integer:
    """The next divisions (cell,), from the squared surpluses and the error over the tolerance."""
    gains = squares / divisions.astype(float) ** dimensions
    order = np.argsort(-gains)
    share = np.clip(1 - 0.8 / excess**2, LEAST_SHARE, MOST_SHARE)
    last = order[np.searchsorted(np.cumsum(squares[order]), share * squares.sum())]
    # Equivalent cells differ by rounding, which must not decide between them.
    divisions = divisions * (1 + (gains >= gains[last] * (1 - 1e-6)))
    points = divisions.astype(float) ** dimensions
    return divisions * (1 + (points < LEAST_DENSITY * points.mean()))
