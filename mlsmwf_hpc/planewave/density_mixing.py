"""The next input density of the self-consistency: Pulay's step, and a way out where that leads nowhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.mixing import PulayHistory
from mlsmwf_hpc.planewave.screening import Screening

# Charge waves longer than this wavenumber slosh, so they count for more in Pulay's fit.
SLOSHING_WAVENUMBER = 0.8  # 1/bohr
# The loop oscillates if this many steps have not halved a large residual.
PATIENCE = 8
# A small residual gets longer, since Pulay's method often rests for ten steps before it finds a soft mode.
STALL_PATIENCE = 16
# While the charge alone has a residual above this, whole shells fill and empty. The moments are held meanwhile.
WILD_CHARGE = 0.5
# Above this one, moments that tend to grow are kept from shrinking, but it is too early to enlarge them.
SETTLED_CHARGE = 0.03
# A step that takes this share from moments that tend to grow heads for the unstable non-magnetic solution.
SUSPECT_SHRINKING = 0.1
MOST_ENLARGEMENTS = 12
# A magnetisation below this share of the residual may be the eigensolver's noise.
NOISE_PER_RESIDUAL = 0.1

STALLED, OSCILLATING, COLLAPSING = "stalled", "oscillating", "collapsing"

Mixed = tuple[Complex, PulayHistory, str | None]
"""The next input density, the history to go on with, and the cause if that history starts afresh."""


@dataclass(frozen=True)
class Recovery:
    """A step after which the mixing started afresh."""

    step: int
    cause: str
    """`STALLED`, `OSCILLATING` or `COLLAPSING`."""


def reduced_mixing(mixing: float, recoveries: Sequence[Recovery]) -> float:
    """The fraction of the residual that a step adds: `mixing`, or half of it once the loop has oscillated."""
    return mixing / 2 if _count(recoveries, OSCILLATING) else mixing


@dataclass(frozen=True)
class DensityMixer:
    """Finds the next density (spin, G) from a history of them, after the `recoveries` so far."""

    wavenumbers: Real
    """|G| (G,) in 1/bohr."""
    screening: Screening
    mixing: float
    """The fraction of the screened residual that a step adds, until an oscillation reduces it."""
    recoveries: tuple[Recovery, ...]

    def step_from(self, history: PulayHistory, residuals: Real) -> Mixed:
        """The next input density after the steps of this history.

        `residuals` (step,) are those of the loop's steps, per electron. The last is that of the history's last step.
        """
        sizes = np.linalg.norm(history.residuals, axis=(1, 2))
        fresh_start = self.recoveries[-1].step if self.recoveries else 0
        if cause := _lack_of_progress(residuals[fresh_start:]):
            best = history.only(int(sizes.argmin()))
            return self._pulay_step(best, caution=0.5 if cause == OSCILLATING else 1.0), best, cause
        charge_residual = residuals[-1] * np.linalg.norm(_charge(history.residuals[-1])) / max(sizes[-1], 1e-300)
        if charge_residual > WILD_CHARGE:
            charge = self._pulay_step(PulayHistory(history.inputs, _charge(history.residuals)))
            return _charge(charge) + _magnetisation(history.inputs[-1]), history, None
        return self._step_towards_stability(history, charge_residual)

    def _step_towards_stability(self, history: PulayHistory, charge_residual: float) -> Mixed:
        """Pulay's step, unless it takes from moments that tend to grow."""
        proposed, enlargements = self._pulay_step(history), _count(self.recoveries, COLLAPSING)
        shrinking = _unstable_shrinking(history, proposed)
        if shrinking < SUSPECT_SHRINKING or enlargements >= MOST_ENLARGEMENTS:
            return proposed, history, None
        last = history.only(-1)
        plain = self._pulay_step(last)
        if charge_residual > SETTLED_CHARGE:
            return _charge(proposed) + _magnetisation(plain), history, None
        # The older steps would lead back to the unstable solution.
        return plain + min(2 * shrinking, 1) * _magnetisation(plain), last, COLLAPSING

    def _pulay_step(self, history: PulayHistory, caution: float = 1.0) -> Complex:
        weights = np.hypot(1, SLOSHING_WAVENUMBER / np.where(self.wavenumbers > 0, self.wavenumbers, np.inf))
        density, residual = history.best(history.residuals + (weights - 1) * _charge(history.residuals))
        return density + caution * reduced_mixing(self.mixing, self.recoveries) * self.screening.screened(residual)


def _count(recoveries: Sequence[Recovery], cause: str) -> int:
    return sum(recovery.cause == cause for recovery in recoveries)


def _lack_of_progress(residuals: Real) -> str | None:
    """What is wrong with the residuals (step,) since the last fresh start, or None if they fall."""

    def has_halved_within(steps: int) -> bool:
        return bool(residuals[-steps:].min(initial=np.inf) <= residuals[:-steps].min(initial=np.inf) / 2)

    if not has_halved_within(PATIENCE) and residuals[-PATIENCE:].max() > SETTLED_CHARGE:
        return OSCILLATING
    return None if has_halved_within(STALL_PATIENCE) else STALLED


def _unstable_shrinking(history: PulayHistory, proposed: Complex) -> float:
    """The share of the magnetisation that a proposed density gives up although the last output had more of it.

    Pulay's method seeks any density without a residual, and finds a saddle of the energy as readily as a minimum.
    """
    given, change = _magnetisation(history.inputs[-1]), history.residuals[-1]
    is_resolved = np.linalg.norm(given) > NOISE_PER_RESIDUAL * np.linalg.norm(change)
    if not is_resolved or np.vdot(given, change).real <= 0:
        return 0.0
    return float(1 - np.vdot(given, proposed).real / np.vdot(given, given).real)


def _charge(densities: Complex) -> Complex:
    """The part of densities (..., spin, G) that both spins share."""
    return np.broadcast_to(densities.mean(axis=-2, keepdims=True), densities.shape)


def _magnetisation(densities: Complex) -> Complex:
    """The part of densities (..., spin, G) that is opposite for the two spins."""
    return densities - _charge(densities)
