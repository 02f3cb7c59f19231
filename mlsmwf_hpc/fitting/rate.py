"""Whether the data of a block have a scattering rate, a true pole at the Fermi level, or neither.

No Matsubara frequency resolves what lies within ω_0 of the Fermi level. Poles there can mimic a rate and ruin Z,
and a rate can stand in for a weak pole. So fits of several kinds compete.
"""

import numpy as np

from mlsmwf_hpc.fitting.blocks import OrbitalBlock
from mlsmwf_hpc.fitting.fitter import Fitter
from mlsmwf_hpc.fitting.ladder import Ladder
from mlsmwf_hpc.fitting.terms import RateShape
from mlsmwf_hpc.fitting.trial import NEAR, UNRESOLVED, Trial

LOOK_AHEAD = 2  # poles per orbital beyond those that meet the tolerance, to see what a closer fit would say
# Shapes, and terms per orbital. Two terms hold a constant rate beside one that falls off.
OTHER_RATES = (RateShape.LORENTZIAN, 1), (RateShape.SEMICIRCLE, 1), (RateShape.FLAT, 2)


def fit_block(block: OrbitalBlock, tolerance: float) -> Trial:
    """The fit with the fewest poles that meets the tolerance in Ha, or else the closest that was found."""
    look_ahead = LOOK_AHEAD * block.bins.size
    damped, with_rate = _fit_with_rate(block, tolerance)
    plain = Ladder(Fitter(block, tolerance, None, gap=0.0), like=with_rate)
    without = plain.fewest(most_poles=with_rate.poles + block.bins.size if with_rate else np.inf)
    if with_rate and (not without or _needs_rate(damped, with_rate, plain, without)):
        return damped.settled(with_rate, look_ahead)
    if without and without.nearest_pole > NEAR:
        return plain.fitter.sharpened(without)
    # An insulator can have a rate too.
    both = Ladder(Fitter(block, tolerance, RateShape.FLAT, gap=0.0))
    found = both.fewest(most_poles=without.poles if without else np.inf)
    if without and (not found or found.poles + without.is_exact >= without.poles or found.has_pole_as_rate):
        return without
    found = found or damped.fewest_from_above() or both.fewest_from_above()
    return found or min(damped.closest(), plain.closest(), both.closest(), key=lambda trial: trial.beyond_noise)


def _fit_with_rate(block: OrbitalBlock, tolerance: float) -> tuple[Ladder, Trial | None]:
    """The fit with a rate and no unresolved pole. A rate of the wrong shape draws poles to the Fermi level."""
    ladder = Ladder(Fitter(block, tolerance, RateShape.FLAT, UNRESOLVED))
    best = _unless_pole_as_rate(ladder.fewest())
    for shape, rates in OTHER_RATES:
        if best and (best.is_exact or (best.nearest_pole > NEAR and (best.rate < tolerance or ladder.size > 1))):
            break
        other = Ladder(Fitter(block, tolerance, shape, UNRESOLVED, rates))
        found = _unless_pole_as_rate(other.fewest(most_poles=best.poles if best else np.inf))
        if found and (not best or (found.poles, not found.is_exact) < (best.poles, True)):
            ladder, best = other, found
    return ladder, best


def _unless_pole_as_rate(trial: Trial | None) -> Trial | None:
    return None if trial is None or trial.has_pole_as_rate else trial


def _needs_rate(damped: Ladder, with_rate: Trial, plain: Ladder, without: Trial) -> bool:
    """Whether a rate explains the data better than poles alone, when both meet the tolerance."""
    size, step = plain.size, plain.fitter.block.multiplicity
    if with_rate.poles > without.poles + size:
        return False
    if with_rate.rate < plain.fitter.tolerance and without.nearest_pole > NEAR:
        return False
    bath = without if without.is_exact else plain.best_with(without.poles + LOOK_AHEAD * step)
    if bath.is_exact and bath.poles:
        # A rate has as many parameters as a pole, and an unresolved pole has to do better than that.
        rival = damped.best_with(bath.poles - (step if bath.nearest_pole > UNRESOLVED else 0))
        if plain.fitter.is_better(bath, rival):
            return False
    return bath.nearest_pole < NEAR or with_rate.poles < without.poles - size
