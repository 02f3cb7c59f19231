"""Whether the data fix Z, the rate and Σ(0) of a fit, which all lie beyond the lowest frequency.

A causal function is a positive sum of densely spaced poles and rates, and the three are linear in its weights. So
non-negative least squares tell whether a function with other values follows the data as well as the best one does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from mlsmwf_hpc.arrays import Real, expectation_values
from mlsmwf_hpc.fitting.bins import Bins
from mlsmwf_hpc.fitting.checks import energy_text
from mlsmwf_hpc.fitting.fitter import COARSEST_RESOLUTION, FARTHEST_POLE, LEAST_REACH, NARROWEST_RATE, WIDEST_RATE
from mlsmwf_hpc.fitting.terms import Terms
from mlsmwf_hpc.moments.pole_sum import PoleSum
from mlsmwf_hpc.units import MEV

NOTABLE_CHANGE_OF_Z = 0.05
# A notable change of the rate or of Σ(0) exceeds this many tolerances, and this energy. A rate's also this share.
NOTABLE_TOLERANCES, NOTABLE_ENERGY, NOTABLE_SHARE = 3.0, 10 * MEV, 0.1
SPACING = 0.1  # of the positions of the dense terms
STIFFNESS = 1e3  # of a bound: by how many standard errors a notable change beyond it counts


def doubts(bins: Bins, poles: PoleSum, tolerance: float) -> list[str]:
    """A warning if the data allow notably other values at the Fermi level than the poles have. All is in Ha."""
    weights, directions = np.linalg.eigh(poles.quasiparticle_weight)
    rates, shifts = (expectation_values(matrix, directions) for matrix in (poles.rate, poles.at_fermi_level))
    notable = max(NOTABLE_TOLERANCES * tolerance, NOTABLE_ENERGY)
    found: dict[str, str] = {}
    for direction, weight, rate, shift in zip(directions.T, weights, rates, shifts, strict=True):
        rivals = _Rivals.of(bins.between(direction[:, None]), poles.energies)
        others = np.array([weight + NOTABLE_CHANGE_OF_Z, max(weight - NOTABLE_CHANGE_OF_Z, 1e-9)])
        if rivals.reach(rivals.slopes, 1 / weight - 1, 1 / others - 1 / weight):
            found.setdefault("Z", f"Z = {weight:.2f} to within {NOTABLE_CHANGE_OF_Z}")
        for name, row, value, change in (
            ("the rate", rivals.rates, rate, max(notable, NOTABLE_SHARE * rate)),
            ("Σ(0)", rivals.shifts, shift - rivals.offset, notable),
        ):
            if rivals.reach(row, value, np.array([-change, change])):
                found.setdefault(name, f"{name} to within {energy_text(change)}")
    if not found:
        return []
    return [
        f"The fit does not fix {', nor '.join(found.values())}: causal functions beyond that follow the self-energy "
        f"as well or better. Its lowest Matsubara frequency is {energy_text(bins.frequencies[0])}. A smaller "
        "`tolerance` may help, or else data that are colder or less noisy."
    ]


@dataclass(frozen=True)
class _Rivals:
    """The causal functions of one orbital with no pole nearer to the Fermi level than the data resolve."""

    columns: Real
    """The terms (2 × bin, term) in standard errors, each with the constant that suits it best."""
    target: Real
    """The data (2 × bin,), likewise."""
    offset: float
    """The constant in Ha that has been taken from the data."""
    slopes: Real
    """What each term (term,) adds to 1/Z. The next two have what it adds to the rate and to Σ(0)."""
    rates: Real
    shifts: Real
    allowed: float
    """χ² of a function that is one standard error from the best."""

    @classmethod
    def of(cls, bins: Bins, energies: Real) -> "_Rivals":
        """The functions for the data of one orbital. They include poles at the given energies (pole,) in Ha."""
        unit = max(bins.frequencies[0], COARSEST_RESOLUTION)
        reach = max(bins.frequencies[-1], LEAST_REACH) / unit
        upper = np.arange(np.arcsinh(1), np.arcsinh(FARTHEST_POLE * reach), SPACING)
        levels = np.concatenate([-upper, upper, np.arcsinh(energies / unit)])
        positions = np.append(levels, np.arange(np.log(NARROWEST_RATE), np.log(WIDEST_RATE * reach), 3 * SPACING))
        is_rate = np.arange(len(positions)) >= len(levels)
        terms = Terms(unit, positions, is_rate, np.ones((len(positions), 1)))
        weights = 1 / bins.errors[:, 0]
        columns = np.hstack([bins.mean(terms.shapes(bins.nodes)), bins.values[:, 0]])
        means = np.average(columns.real, axis=0, weights=weights[:, 0] ** 2)
        columns = np.vstack([weights * (columns.real - means), weights * columns.imag])
        at_zero = terms.shapes(np.zeros(1))[0]
        slopes = np.where(is_rate, 0, np.cosh(positions) / np.sinh(positions) ** 2 / unit)
        least = _least_cost(columns[:, :-1], columns[:, -1])
        allowed = least + max(1, least / len(columns))
        return cls(
            columns[:, :-1], columns[:, -1], means[-1], slopes, -at_zero.imag, at_zero.real - means[:-1], allowed
        )

    def reach(self, row: Real, value: float, changes: Real) -> bool:
        """Whether a function that the data allow has row · weights beyond the value by one of the signed changes."""
        padded = np.pad(self.columns, ((0, 0), (0, 1)))
        for change in changes:
            bound = STIFFNESS * np.append(row / change, -1)  # The last weight is the excess, which is free.
            target = np.append(self.target, STIFFNESS * (value / change + 1))
            if _least_cost(np.vstack([padded, bound]), target) < self.allowed:
                return True
        return False


def _least_cost(columns: Real, target: Real) -> float:
    """The least squared distance of the target (row,) from a sum of the columns (row, term) with positive weights."""
    return float(nnls(columns / np.linalg.norm(columns, axis=0), target, maxiter=100 * columns.shape[1])[1] ** 2)
