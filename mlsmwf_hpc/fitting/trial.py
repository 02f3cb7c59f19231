"""One fit of one block, and how it is judged against the noise and the tolerance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.fitting.bins import EXCURSION, Bins
from mlsmwf_hpc.fitting.terms import Terms

FALSE_ALARM = 3e-4  # how often noise may pass for a signal
# Noise that is estimated from the data may be this much too low in χ².
NOISE_MARGIN = 1.3
# Distances of a pole from the Fermi level, in units of `Terms.unit`, at which it is unresolved and can mimic a rate.
UNRESOLVED, NEAR = 1.0, 4.0


@dataclass(frozen=True)
class Trial:
    """Terms and a constant (n, n) in Ha that have been fitted to the data of a block."""

    bins: Bins
    terms: Terms
    static: Complex

    def __call__(self, frequencies: Real) -> Complex:
        """The fit (frequency, n, n) at Matsubara frequencies in Ha."""
        return self.static + self.terms(frequencies)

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
        """The least distance of a pole from the Fermi level, in units of the resolution."""
        return float(np.min(np.abs(self.terms.energies), initial=np.inf) / self.terms.unit)

    @property
    def rate(self) -> float:
        """The largest scattering rate in Ha."""
        return float(np.linalg.eigvalsh(self.terms.pole_sum(self.static).rate)[-1])

    @property
    def has_pole_as_rate(self) -> bool:
        """Whether a rate exceeds its own width. That is a broadened pole, which opens a gap as an insulator's does."""
        rates = self.terms[self.terms.is_rate]
        return bool(np.any(rates.weights > rates.unit * np.exp(rates.positions)))

    @property
    def is_exact(self) -> bool:
        """Whether only noise is left."""
        return bool(self.chi_squared < NOISE_MARGIN * chdtri(2 * self.misfits.size, FALSE_ALARM))

    @property
    def beyond_noise(self) -> float:
        """The largest misfit in Ha that is left when all that could be noise is taken off."""
        return float(np.max(self.misfits - EXCURSION * self.bins.errors, initial=0))

    @cached_property
    def typical_misfit(self) -> float:
        """The error in Ha that would have to be added to the noise everywhere to explain the misfit."""
        if self.is_exact:
            return 0.0
        squares, variances = self.misfits**2, self.bins.errors**2
        scale = float(self.misfits.max())

        def excess(logarithm: float) -> float:
            return float(np.log(np.mean(squares / (variances + (scale * np.exp(logarithm)) ** 2)) / 2))

        return scale * float(np.exp(brentq(excess, -60, 0, xtol=0.01)))

    def meets(self, tolerance: float) -> bool:
        """Whether the misfit is within the tolerance in Ha, or is mere noise where that can exceed the tolerance."""
        is_noisy, is_missed = EXCURSION * self.bins.errors > tolerance, self.misfits > tolerance
        if not is_missed.any() or is_missed[~is_noisy].any():
            return not is_missed.any()
        in_errors = self.misfits[is_noisy] / self.bins.errors[is_noisy]
        return bool(in_errors.max() < EXCURSION and np.sum(in_errors**2) < chdtri(2 * len(in_errors), 0.1))
