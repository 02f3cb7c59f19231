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
        tolerance = self.fitter.tolerance
        while not (found := self._tightened(self.top)).meets(tolerance):
            if self.top.poles >= most_poles:
                return None
            if not self._rise(self.size):
                # No further pole is significant. So what is left is noise, or else no causal function has it.
                if found.beyond_noise > tolerance:
                    return None
                break
        if self.size == 1 and not found.is_exact:  # Coming down from above avoids many a local minimum.
            self.best_with(found.poles + 1)
            found = self.top if self.top.meets(tolerance) else found
        while found.poles:
            more, fewer = self.rungs[found.poles], self._below(found)
            is_as_good = not self.fitter.is_better(more, fewer) and fewer.beyond_noise <= tolerance
            if not (fewer.is_exact and is_as_good) and not (fewer := self._tightened(fewer)).meets(tolerance):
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

    def closest(self) -> Trial:
        """The fit with the least misfit, for when none meets the tolerance."""
        return self.fitter.levelled(self.top)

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
