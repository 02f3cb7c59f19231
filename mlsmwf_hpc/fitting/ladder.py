"""The search for the fewest poles among fits of one kind."""

import numpy as np

from mlsmwf_hpc.fitting.fitter import Fitter
from mlsmwf_hpc.fitting.trial import Trial

MOST_POLES = 20  # per orbital
# Levelling lowers the largest misfit of a least-squares fit by no more than about this factor.
LEVELLING_GAIN = 2.5


class Ladder:
    """The best fits that have been found for each number of poles. It grows upward as far as it is asked to."""

    def __init__(self, fitter: Fitter, like: Trial | None = None) -> None:
        """The lowest rung has the poles of the fit `like`, or none."""
        self.fitter, self.size = fitter, fitter.block.bins.size
        self.top = fitter.start(like)
        self.rungs = {self.top.poles: self.top}
        self.has_ended = False

    def fewest(self, most_poles: float = np.inf) -> Trial | None:
        """The fit with the fewest poles that meets the tolerance, if there is one with about `most_poles` or fewer."""
        found = self._first_to_meet(most_poles)
        if found and self.size == 1 and not found.is_exact:  # Coming down from above avoids many a local minimum.
            self.best_with(found.poles + 1)
            found = self.top if self.top.meets(self.fitter.tolerance) else found
        while found and found.poles:
            more, fewer = self.rungs[found.poles], self._below(found)
            if not self._stands_for(fewer, more):
                fewer = self._tightened(fewer)
                if not fewer.meets(self.fitter.tolerance):
                    break
            found = fewer
        return found

    def best_with(self, poles: int) -> Trial:
        """The least-squares fit with this many poles, or with fewer if more do not help."""
        while self.top.poles < poles and self._rise(poles - self.top.poles):
            pass
        trial = self.rungs[min((count for count in self.rungs if count >= poles), default=self.top.poles)]
        while trial.poles > poles:
            trial = self._below(trial)
        return trial

    def settled(self, trial: Trial, look_ahead: int) -> Trial:
        """The first fit from this one on whose value at ω = 0 is within the tolerance of a fit with more poles.

        Σ(0) and the rate are what a run takes from the fit, and they lie beyond the lowest frequency.
        """
        if trial.is_exact:
            return trial
        reference, zero = self.fitter.sharpened(self.best_with(trial.poles + look_ahead)), np.zeros(1)
        for rung in [trial, *(self.rungs[count] for count in sorted(self.rungs) if count >= trial.poles)]:
            rung = self.fitter.sharpened(rung)
            is_close = np.abs(rung(zero) - reference(zero)).max() <= self.fitter.tolerance
            if is_close and rung.meets(self.fitter.tolerance):
                return rung
        return trial

    def fewest_from_above(self) -> Trial | None:
        """For one orbital whose search has stalled: what is left of the closest causal fit, if that is close enough."""
        if self.size > 1 or not (dense := self.fitter.from_above()).meets(self.fitter.tolerance):
            return None
        self.top, self.rungs, self.has_ended = dense, {dense.poles: dense}, True
        return self.fewest()

    def closest(self) -> Trial:
        """The fit with the least misfit, for when none meets the tolerance."""
        return self.fitter.levelled(self.top)

    def _first_to_meet(self, most_poles: float) -> Trial | None:
        tolerance = self.fitter.tolerance
        while not (found := self._tightened(self.top)).meets(tolerance):
            if self.top.poles >= most_poles and not self.top.is_exact:
                return None
            if not self._rise(self.size):
                # No further pole is significant. So what is left is noise, or else the search can go no farther.
                return found if found.beyond_noise <= tolerance else None
        return found

    def _stands_for(self, fewer: Trial, more: Trial) -> bool:
        """Whether a fit leaves only noise, and a further pole is insignificant or changes less than the tolerance."""
        tolerance, frequencies = self.fitter.tolerance, fewer.bins.frequencies
        if not fewer.is_exact or fewer.beyond_noise > tolerance:
            return False
        return (
            not self.fitter.is_better(more, fewer) or np.abs(more(frequencies) - fewer(frequencies)).max() < tolerance
        )

    def _rise(self, most: int) -> bool:
        """Add up to `most` poles to the top fit, and say whether that has helped."""
        has_room = not self.has_ended and self.top.poles < MOST_POLES * self.size
        if has_room and (higher := self.fitter.with_more(self.top, most)):
            self.top = self._kept(higher)
            return True
        self.has_ended = True
        return False

    def _below(self, trial: Trial) -> Trial:
        return self._kept(self.fitter.with_one_less(trial))

    def _kept(self, trial: Trial) -> Trial:
        """The better of the fit and the earlier one with as many poles."""
        self.rungs[trial.poles] = min(self.rungs.get(trial.poles, trial), trial, key=lambda fit: fit.chi_squared)
        return self.rungs[trial.poles]

    def _tightened(self, trial: Trial) -> Trial:
        """The fit, levelled if it narrowly misses the tolerance."""
        tolerance = self.fitter.tolerance
        is_near_miss = not trial.meets(tolerance) and trial.beyond_noise < LEVELLING_GAIN * tolerance
        return self.fitter.levelled(trial) if is_near_miss and not trial.is_exact else trial
