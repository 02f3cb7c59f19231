"""Fits of one block with more and more poles, and how each is judged."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import chi2

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.fitting.bins import EXCURSION, Bins
from mlsmwf_hpc.fitting.least_squares import MOST_STEPS, LeastSquares
from mlsmwf_hpc.fitting.terms import Terms

MOST_POLES = 20  # per orbital
FALSE_ALARM = 3e-4  # how often noise may pass for a term
NARROWEST_RATE = 4.0  # in ω_0. A narrower one could stand for a true pole at the Fermi level.
FARTHEST_POLE = 20.0  # in units of the highest frequency
CANDIDATE_SPACING = 0.2
LAWSON_ROUNDS = 8


@dataclass(frozen=True)
class Trial:
    """Terms that have been fitted to the data of a block."""

    bins: Bins
    terms: Terms
    static: Complex

    @cached_property
    def misfits(self) -> Real:
        """|data − fit| (bin, n, n) in Ha."""
        return np.abs(self.bins.values - self.static - self.terms.binned(self.bins))

    @cached_property
    def chi_squared(self) -> float:
        """The sum of the squared misfits, in units of the noise."""
        return float(np.sum((self.misfits / self.bins.errors) ** 2))

    @property
    def poles(self) -> int:
        """The number of auxiliary orbitals."""
        return len(self.terms.energies)

    @property
    def nearest_pole(self) -> float:
        """The least distance of a pole from the Fermi level, in units of the lowest frequency."""
        return float(np.min(np.abs(self.terms.energies), initial=np.inf) / self.terms.unit)

    @property
    def beyond_noise(self) -> float:
        """The largest misfit in Ha that is left when all that could be noise is taken off."""
        return float(np.max(self.misfits - EXCURSION * self.bins.errors, initial=0))

    @property
    def is_exact(self) -> bool:
        """Whether only noise is left, with room for an estimate of the noise that is a little low."""
        return self.chi_squared < 1.3 * chi2.isf(FALSE_ALARM, 2 * self.misfits.size)

    def meets(self, tolerance: float) -> bool:
        """Whether the misfit is within the tolerance in Ha, or is mere noise where that can exceed the tolerance."""
        is_noisy = EXCURSION * self.bins.errors > tolerance
        if np.any(self.misfits[~is_noisy] > tolerance):
            return False
        if np.all(self.misfits <= tolerance):
            return True
        in_errors = self.misfits[is_noisy] / self.bins.errors[is_noisy]
        return bool(in_errors.max() < EXCURSION and np.sum(in_errors**2) < chi2.isf(0.1, 2 * len(in_errors)))


class Ladder:
    """The best fits that have been found for each number of poles, with or without a rate.

    A new term starts where it lowers the cost fastest, and then all terms are fitted again.
    """

    def __init__(
        self, bins: Bins, tolerance: float, is_real: bool, kramers: Complex | None, with_rate: bool, gap: float
    ) -> None:
        """No pole comes closer to the Fermi level than `gap`, which is in units of the lowest frequency."""
        self.bins, self.tolerance, self.kramers, self.with_rate = bins, tolerance, kramers, with_rate
        self.multiplicity = 1 if kramers is None else 2
        self.is_real, self.unit = is_real, float(bins.frequencies[0])
        self.nearest = float(np.arcsinh(gap))
        self.farthest = float(np.arcsinh(FARTHEST_POLE * bins.frequencies[-1] / self.unit))
        nothing = Terms(self.unit, np.zeros(0), np.zeros(0, dtype=bool), np.zeros((0, bins.size)))
        self.top = self._with_rates(self._fitted(nothing, 0.0))
        self.trials = {0: self.top}
        self.has_ended = False

    def climb(self, most_poles: float = np.inf) -> Trial | None:
        """The fit with the fewest poles that meets the tolerance, unless that takes more than `most_poles`."""
        while not (met := self._levelled(self.top)).meets(self.tolerance):
            if self.top.poles >= most_poles or not self._rise(in_strides=True):
                # No pole is significant any more. So what is left is noise, or else no causal function has it.
                if not self.has_ended or met.beyond_noise > self.tolerance:
                    return None
                break
        while met.poles and (fewer := self._without_one(met)).poles < met.poles:
            if not (self._is_as_good(fewer, met) and fewer.beyond_noise <= self.tolerance):
                fewer = self._levelled(fewer)
                if not fewer.meets(self.tolerance):
                    break
            met = fewer
        return met

    def best_with(self, poles: int) -> Trial:
        """The closest fit that has at most this many poles."""
        while self.top.poles < poles and self._rise(in_strides=False):
            pass
        above = min((count for count in self.trials if count >= poles), default=0)
        while above > poles:
            above = self._without_one(self.trials[above]).poles
        return min((trial for count, trial in self.trials.items() if count <= poles), key=lambda t: t.chi_squared)

    def closest(self) -> Trial:
        """The fit that comes closest to any tolerance."""
        return self._levelled(self.top, always=True)

    def significance(self, better: Trial, terms: int = 1) -> float:
        """The fall of χ² that noise alone hardly ever gives to this many more terms."""
        freedom = 1 + (self.bins.size if self.is_real else 2 * self.bins.size - 1)
        # Data that are averaged by a symmetry repeat each number.
        repeats = 2 if self.bins.size > 1 and (self.is_real or self.kramers is not None) else 1
        scatter = max(1.0, better.chi_squared / (2 * better.misfits.size))
        return repeats * scatter * float(chi2.isf(FALSE_ALARM, terms * freedom))

    def _is_as_good(self, fewer: Trial, more: Trial) -> bool:
        return fewer.chi_squared - more.chi_squared < self.significance(more)

    def _rise(self, in_strides: bool) -> bool:
        """Add poles to the top fit, and say whether that has helped."""
        top = self.top
        if self.has_ended or top.poles >= MOST_POLES * self.bins.size:
            self.has_ended = True
            return False
        level = _systematic(top)
        problem = self._problem(level)
        starts = self._new_terms(problem, top.terms, is_rate=False, in_strides=in_strides)
        best = top
        for tried, start in enumerate(starts, 1):
            trial = self._with_rates(self._fitted(top.terms + start, level))
            best = min(best, trial, key=lambda t: problem.cost(t.misfits))
            if problem.cost(best.misfits) < (0.25 if self.bins.size == 1 else 0.8) * problem.cost(top.misfits):
                break
            if tried > 1 and self.bins.size > 1:
                break
        before, after = problem.cost(top.misfits), problem.cost(best.misfits)
        is_progress = before - after > 0.03 / self.bins.size * before if level else False
        if best is top or (self._is_as_good(top, best) and not (is_progress and not top.is_exact)):
            self.has_ended = True
            return False
        self.top = self._kept(best)
        return True

    def _kept(self, trial: Trial) -> Trial:
        if trial.poles not in self.trials or trial.chi_squared < self.trials[trial.poles].chi_squared:
            self.trials[trial.poles] = trial
        return trial

    def _with_rates(self, trial: Trial) -> Trial:
        """The fit with as many rates as help it, and none that has died away."""
        if not self.with_rate:
            return trial
        terms, level = trial.terms, _systematic(trial)
        terms = terms[~terms.is_rate | (np.sum(np.abs(terms.vectors) ** 2, axis=1) > 1e-3 * self.tolerance)]
        room = self.bins.size - int(terms.is_rate.sum())
        if room and (starts := self._new_terms(self._problem(level), terms, is_rate=True, in_strides=True)):
            terms += starts[0][:room]
        return trial if np.array_equal(terms.positions, trial.terms.positions) else self._fitted(terms, level)

    def _without_one(self, trial: Trial) -> Trial:
        """The fit without the pole that the others replace best."""
        terms, level = trial.terms, max(_systematic(trial), 0.1 * self.tolerance)
        problem, groups = self._problem(level), np.arange(len(terms)) // self.multiplicity
        losses = problem.losses(terms).reshape(-1, self.multiplicity).sum(axis=1)
        order = [group for group in np.argsort(losses) if not terms.is_rate[group * self.multiplicity]]
        self._kept(self._with_rates(self._fitted(terms[groups != order[0]], level)))
        return self.trials[trial.poles - self.multiplicity]

    def _new_terms(self, problem: LeastSquares, terms: Terms, is_rate: bool, in_strides: bool) -> list[Terms]:
        """Starts for one more term, best first. In strides, each has a term for every direction that gains much."""
        if is_rate:
            positions = np.arange(np.log(NARROWEST_RATE), self.farthest + 4, 2 * CANDIDATE_SPACING)
        else:
            upper = np.arange(self.nearest + 0.01, self.farthest - 2, CANDIDATE_SPACING)
            positions = np.concatenate([-upper[::-1], upper])
        candidates = Terms(self.unit, positions, np.full(len(positions), is_rate), np.zeros((len(positions), 0)))
        shapes = self.bins.mean(candidates.shapes(self.bins.nodes))
        pulls = problem.pulls(shapes, problem.residuals(terms))
        strengths, directions = np.linalg.eigh(pulls.real if self.is_real else pulls)
        strengths, directions = np.maximum(strengths[:, ::-1], 0), directions[:, :, ::-1]
        weights = problem.weights.mean(axis=(1, 2))
        norms = weights @ np.abs(shapes - np.average(shapes.real, axis=0, weights=weights)) ** 2
        gains = np.pad(strengths[:, 0] ** 2 / norms, 1)
        peaks = np.flatnonzero((gains[1:-1] > gains[:-2]) & (gains[1:-1] >= gains[2:]))
        starts = []
        for peak in peaks[np.argsort(-gains[1:-1][peaks])][:3]:
            count = int(np.sum(strengths[peak] > 0.4 * strengths[peak, 0])) if in_strides else 1
            count += -count % self.multiplicity
            vectors = (directions[peak] * np.sqrt(strengths[peak] / norms[peak])).T[:count]
            starts.append(problem.paired(replace(candidates[np.full(count, peak)], vectors=vectors)))
        return starts

    def _problem(self, level: float) -> LeastSquares:
        """Where the noise is below the misfit `level` in Ha that too few poles leave, all bins count alike."""
        return LeastSquares(self.bins, 1 / (self.bins.errors**2 + level**2), self.kramers)

    def _fitted(self, terms: Terms, level: float) -> Trial:
        """The least-squares fit from a start, whose weights turn into those of the noise as the misfit falls."""
        while True:
            trial = self._minimised(self._problem(level), terms)
            terms, previous, level = trial.terms, level, _systematic(trial)
            is_noise_felt = self.bins.errors.max() > 0.3 * level
            if not is_noise_felt or level >= 0.5 * previous:
                return trial

    def _minimised(self, problem: LeastSquares, terms: Terms, most_steps: int = MOST_STEPS) -> Trial:
        inner = self.nearest or -self.farthest
        lowest = np.where(terms.positions > 0, inner, -self.farthest)
        highest = np.where(terms.positions > 0, self.farthest, -inner)
        lowest[terms.is_rate], highest[terms.is_rate] = np.log(NARROWEST_RATE), self.farthest + 8
        terms = problem.minimise(terms, lowest, highest, most_steps)
        return Trial(self.bins, terms, problem.static(terms))

    def _levelled(self, trial: Trial, always: bool = False) -> Trial:
        """A fit that narrowly misses the tolerance, after Lawson's reweighting has lowered its largest misfit."""
        if trial.meets(self.tolerance) or trial.is_exact or not (always or trial.beyond_noise < 2.5 * self.tolerance):
            return trial
        best, weights = trial, self._problem(0.3 * self.tolerance).weights
        allowed = np.maximum(EXCURSION * self.bins.errors, self.tolerance)
        for _ in range(LAWSON_ROUNDS):
            shares = trial.misfits / allowed
            shares = np.maximum(shares, shares.swapaxes(1, 2))
            if self.kramers is not None:
                shares = shares.max(axis=(1, 2), keepdims=True)
            weights = weights * (shares / shares.max() + 0.1)
            trial = self._minimised(LeastSquares(self.bins, weights, self.kramers), trial.terms, most_steps=3)
            if trial.meets(self.tolerance):
                return trial
            best = min(best, trial, key=lambda t: t.beyond_noise)
        return best


def _systematic(trial: Trial) -> float:
    """The root mean square in Ha of the misfit that is clearly no noise."""
    return 0.0 if trial.is_exact else float(np.sqrt(np.mean(np.maximum(trial.misfits - 2 * trial.bins.errors, 0) ** 2)))
