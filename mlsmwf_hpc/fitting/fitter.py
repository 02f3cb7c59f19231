"""The moves of the search for poles: fitting given terms, adding one, taking one away, and levelling the misfit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.fitting.bins import EXCURSION
from mlsmwf_hpc.fitting.blocks import OrbitalBlock
from mlsmwf_hpc.fitting.dense import POLE_SPACING, DenseFit
from mlsmwf_hpc.fitting.least_squares import MOST_STEPS, LeastSquares
from mlsmwf_hpc.fitting.terms import RateShape, Terms
from mlsmwf_hpc.fitting.trial import FALSE_ALARM, NEAR, Trial
from mlsmwf_hpc.units import EV

HIDDEN_SLOPE, COARSEST_RESOLUTION = 0.1, 0.05 * EV
NARROWEST_RATE = 4.0  # in δ. A narrower one could stand for a true pole at the Fermi level.
FARTHEST_POLE, WIDEST_RATE = 20.0, 1e5  # in units of the highest frequency, or of the next if that is more
LEAST_REACH = 5 * EV
CANDIDATE_SPACING = 0.2  # of the positions at which a new pole is tried
MOST_STARTS = 3
LEAST_PROGRESS = 0.1  # the share of a systematic misfit's cost that a pole on every orbital must remove
# In a stride, every direction whose pull is at least this share of the strongest gets a term.
STRIDE_SHARE = 0.4
LAWSON_ROUNDS = 8
# Sharpening allows a misfit that falls as these powers of ω_n below FOCUS · ω_0.
SHARPENING_POWERS, FOCUS = (0.25, 0.5, 0.75, 1.0), 50.0
SHARPENING_STEPS = 10


@dataclass(frozen=True)
class Fitter:
    """Makes fits of one kind to one block."""

    block: OrbitalBlock
    tolerance: float
    """In Ha."""
    rate_shape: RateShape | None
    """None, if the fits have no rate."""
    gap: float
    """No pole comes closer to the Fermi level than this, in units of the resolution δ."""
    rates: int = 1
    """How many terms each orbital's rate may have."""

    def start(self, like: Trial | None = None) -> Trial:
        """The fit that starts from the poles of a fit of another kind, or else has no poles."""
        bins = self.block.bins
        nothing = Terms(self._resolution, np.zeros(0), np.zeros(0, dtype=bool), np.zeros((0, bins.size)))
        terms = replace(
            like.terms[~like.terms.is_rate] if like else nothing, rate_shape=self.rate_shape or RateShape.FLAT
        )
        return self._with_rates(self._fitted(terms, (like or self._fitted(terms, 0.0)).typical_misfit))

    def from_above(self) -> Trial:
        """The closest fit to one orbital with any number of poles, and with a constant rate if the fits have one."""
        upper = np.arange(self._pole_range[0] + POLE_SPACING / 2, self._pole_range[1], POLE_SPACING)
        rates = np.array(self._rate_range[1:] if self.rate_shape else [])
        dense = DenseFit.of(self.block.bins, self._resolution, np.concatenate([-upper, upper]), rates).best()
        return self._fitted(replace(dense.terms, rate_shape=self.rate_shape or RateShape.FLAT), 0.0)

    def with_more(self, trial: Trial, most: int) -> Trial | None:
        """The fit with up to `most` more poles, or twice that, unless they gain no more than they would from noise."""
        problem, more = self._problem(trial.typical_misfit), trial
        enough = (1 - LEAST_PROGRESS / self.block.bins.size) * problem.cost(trial.misfits)
        # With particle-hole symmetry, a pole may be of no use without its mirror image.
        for _ in range(1 if trial.is_exact else 2):
            more = self._grown(problem, more, most)
            if self.is_better(more, trial) or (not trial.is_exact and problem.cost(more.misfits) < enough):
                return more
        return None

    def with_one_less(self, trial: Trial) -> Trial:
        """The fit without the pole, or Kramers pair, that the others replace best."""
        terms, level = trial.terms, max(trial.typical_misfit, 0.1 * self.tolerance)
        losses = np.where(terms.is_rate, np.inf, self._problem(level).losses(terms))
        groups = np.arange(len(terms)) // self.block.multiplicity
        return self._with_rates(self._fitted(terms[groups != groups[np.argmin(losses)]], level))

    def levelled(self, trial: Trial) -> Trial:
        """The fit after Lawson's reweighting has lowered its largest misfit, to the tolerance if it can."""
        bins, best = self.block.bins, trial
        weights = self._problem(0.3 * self.tolerance).weights
        for _ in range(LAWSON_ROUNDS):
            shares = trial.misfits / np.maximum(EXCURSION * bins.errors, self.tolerance)
            shares = np.maximum(shares, shares.swapaxes(1, 2))
            if self.block.kramers is not None:
                shares = shares.max(axis=(1, 2), keepdims=True)
            weights = weights * (shares / shares.max() + 0.1)
            trial = self._minimised(LeastSquares(bins, weights, self.block.kramers), trial.terms, most_steps=3)
            if trial.meets(self.tolerance):
                return trial
            best = min(best, trial, key=lambda fit: fit.beyond_noise)
        return best

    def sharpened(self, trial: Trial) -> Trial:
        """The fit with what the tolerance leaves to spare spent on the lowest frequencies, which set Z and the rate."""
        bins, level, nearest = self.block.bins, trial.typical_misfit, min(trial.nearest_pole, NEAR)
        for power in SHARPENING_POWERS if level else ():
            levels = level * np.minimum(bins.frequencies / (FOCUS * bins.frequencies[0]), 1) ** power
            closer = self._minimised(self._problem(levels[:, None, None]), trial.terms, SHARPENING_STEPS)
            if not closer.meets(self.tolerance) or closer.nearest_pole < 0.5 * nearest:
                break
            trial = closer
        return trial

    def is_better(self, trial: Trial, other: Trial) -> bool:
        """Whether χ² of a fit is below that of another by more than one more pole gains from noise."""
        size = self.block.bins.size
        freedom = 1 + (size if self.block.is_real else 2 * size - 1)
        # Data that are averaged by time reversal hold each number twice.
        repeats = 2 if size > 1 and (self.block.is_real or self.block.kramers is not None) else 1
        scatter = max(1.0, trial.chi_squared / (2 * trial.misfits.size))
        return bool(other.chi_squared - trial.chi_squared > repeats * scatter * chdtri(freedom, FALSE_ALARM))

    @cached_property
    def _resolution(self) -> float:
        """The distance δ in Ha from the Fermi level within which a pole cannot be placed.

        That is the lowest frequency, or more where a pole could spoil Z and yet hardly change Σ by the tolerance.
        """
        return max(self.block.bins.frequencies[0], min(self.tolerance / HIDDEN_SLOPE, COARSEST_RESOLUTION))

    @cached_property
    def _pole_range(self) -> tuple[float, float]:
        return np.arcsinh(self.gap), np.arcsinh(FARTHEST_POLE * self._reach)

    @cached_property
    def _rate_range(self) -> tuple[float, float]:
        return np.log(NARROWEST_RATE), np.log(WIDEST_RATE * self._reach)

    @cached_property
    def _reach(self) -> float:
        return max(self.block.bins.frequencies[-1], LEAST_REACH) / self._resolution

    def _grown(self, problem: LeastSquares, trial: Trial, most: int) -> Trial:
        """The best fit from a few starts with up to `most` more poles."""
        # A matrix has so many ways to rearrange its poles that the start hardly matters.
        good_enough = (0.25 if self.block.bins.size == 1 else 0.97) * problem.cost(trial.misfits)
        best = trial
        for start in self._new_terms(problem, trial.terms, most, is_rate=False):
            more = self._with_rates(self._fitted(trial.terms + start, trial.typical_misfit))
            best = min(best, more, key=lambda fit: problem.cost(fit.misfits))
            if problem.cost(best.misfits) < good_enough:
                break
        return best

    def _with_rates(self, trial: Trial) -> Trial:
        """The fit with as many rates as help it, and none that has died away."""
        if self.rate_shape is None:
            return trial
        terms, least = trial.terms, 0.01 * self.tolerance
        terms = terms[~terms.is_rate | (terms.weights > least)]
        if room := self.rates * self.block.bins.size - int(terms.is_rate.sum()):
            for start in self._new_terms(self._problem(trial.typical_misfit), terms, room, is_rate=True)[:1]:
                terms += start[start.weights > 1e-3 * least]
        is_unchanged = np.array_equal(terms.positions, trial.terms.positions)
        return trial if is_unchanged else self._fitted(terms, trial.typical_misfit)

    def _new_terms(self, problem: LeastSquares, terms: Terms, most: int, is_rate: bool) -> list[Terms]:
        """Starts for up to `most` more terms at one position. The first is where they lower the cost fastest."""
        if is_rate:
            positions = np.arange(*self._rate_range, 2 * CANDIDATE_SPACING)
        else:
            upper = np.arange(self._pole_range[0] + 0.01, self._pole_range[1] - 2, CANDIDATE_SPACING)
            positions = np.concatenate([-upper[::-1], upper])
        candidates = replace(terms, positions=positions, is_rate=np.full(len(positions), is_rate))
        bins = self.block.bins
        shapes = bins.mean(candidates.shapes(bins.nodes))
        pulls = problem.pulls(shapes, problem.residuals(terms))
        strengths, directions = np.linalg.eigh(pulls.real if self.block.is_real else pulls)
        strengths, directions = np.maximum(strengths[:, ::-1], 0), directions[:, :, ::-1]
        weights = problem.weights.mean(axis=(1, 2))
        norms = weights @ np.abs(shapes - np.average(shapes.real, axis=0, weights=weights)) ** 2
        gains = strengths[:, 0] ** 2 / norms
        peaks = np.flatnonzero((np.diff(gains, prepend=0) > 0) & (np.diff(gains, append=0) <= 0))
        starts = []
        for peak in peaks[np.argsort(-gains[peaks])][:MOST_STARTS]:
            count = min(most, int(np.sum(strengths[peak] > STRIDE_SHARE * strengths[peak, 0])))
            count += -count % self.block.multiplicity
            vectors = (directions[peak] * np.sqrt(strengths[peak] / norms[peak])).T[:count]
            start = replace(terms, positions=np.full(count, positions[peak]), is_rate=np.full(count, is_rate))
            starts.append(problem.paired(replace(start, vectors=vectors)))
        return starts

    def _problem(self, level: float | Real) -> LeastSquares:
        """Where the noise is below the misfit `level` in Ha that too few poles leave, all bins count alike."""
        return LeastSquares(self.block.bins, 1 / (self.block.bins.errors**2 + level**2), self.block.kramers)

    def _fitted(self, terms: Terms, level: float) -> Trial:
        """The least-squares fit from a start, whose weights turn into those of the noise as the misfit falls."""
        while True:
            # A large fit that is far from the tolerance is only the start of the next.
            is_rough = self.block.bins.size > 2 and level > 3 * self.tolerance
            trial = self._minimised(self._problem(level), terms, 6 if is_rough else MOST_STEPS)
            terms, previous, level = trial.terms, level, trial.typical_misfit
            has_become_fine = is_rough and level <= 3 * self.tolerance
            do_weights_change = level < 0.5 * previous and self.block.bins.errors.max() > 0.3 * level
            if not (has_become_fine or do_weights_change):
                return trial

    def _minimised(self, problem: LeastSquares, terms: Terms, most_steps: int) -> Trial:
        nearest, farthest = self._pole_range
        inner = nearest or -farthest  # Without a gap, a pole may cross the Fermi level.
        lowest = np.where(terms.positions > 0, inner, -farthest)
        highest = np.where(terms.positions > 0, farthest, -inner)
        lowest[terms.is_rate], highest[terms.is_rate] = self._rate_range
        terms = problem.minimise(terms, lowest, highest, most_steps)
        return Trial(problem.bins, terms, problem.static(terms))
