"""Whether the data of a block have a scattering rate, a true pole at the Fermi level, or neither.

No Matsubara frequency resolves what lies within ω_0 of the Fermi level. Poles there can mimic a rate and ruin Z,
and a rate can stand in for a weak pole. So the fits with and without a rate compete.
"""

from functools import partial

import numpy as np

from mlsmwf_hpc.fitting.blocks import Block
from mlsmwf_hpc.fitting.ladder import Ladder, Trial

# Distances from the Fermi level in units of ω_0.
UNRESOLVED = 1.0
NEAR = 4.0
LOOK_AHEAD = 2  # poles beyond those that meet the tolerance, to see whether the data are a finite bath


def fit_block(block: Block, tolerance: float) -> Trial:
    """The fit with the fewest poles that meets the tolerance in Ha, or else the closest that was found."""
    ladder = partial(Ladder, block.bins, tolerance, block.is_real, block.kramers)
    size = block.bins.size
    damped, plain = ladder(with_rate=True, gap=UNRESOLVED), ladder(with_rate=False, gap=0.0)
    with_rate = damped.climb()
    without = plain.climb(most_poles=with_rate.poles + LOOK_AHEAD * size if with_rate else np.inf)
    if with_rate and (not without or _needs_rate(damped, with_rate, plain, without)):
        return with_rate
    if without and (without.is_exact or without.nearest_pole > UNRESOLVED):
        return without
    # An insulator can have a rate too.
    both = ladder(with_rate=True, gap=0.0)
    if found := both.climb(most_poles=without.poles - 1 if without else np.inf):
        return found if not without or found.poles < without.poles else without
    return without or min(damped.closest(), plain.closest(), both.closest(), key=lambda trial: trial.beyond_noise)


def _needs_rate(damped: Ladder, with_rate: Trial, plain: Ladder, without: Trial) -> bool:
    """Whether a rate explains the data better than poles alone, when both meet the tolerance."""
    size, step = plain.bins.size, plain.multiplicity
    if with_rate.poles > without.poles + size:
        return False
    bath = without if without.is_exact else plain.best_with(without.poles + LOOK_AHEAD * step)
    if bath.is_exact and bath.poles:
        # A rate has as many parameters as a pole, and an unresolved pole has to do better than that.
        rival = damped.best_with(bath.poles - (step if bath.nearest_pole > UNRESOLVED else 0))
        if rival.chi_squared - bath.chi_squared > plain.significance(bath):
            return False
    return bath.nearest_pole < NEAR or with_rate.poles < without.poles - size
