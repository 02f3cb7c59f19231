"""The fit of one orbital by terms at fixed, densely spaced positions, which stand for any causal function.

It is linear in their weights. So non-negative least squares find its one minimum, where a search might stall.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.fitting.bins import Bins
from mlsmwf_hpc.fitting.terms import Terms
from mlsmwf_hpc.fitting.trial import Trial

POLE_SPACING = 0.04  # of the positions, which are about log ε


@dataclass(frozen=True)
class DenseFit:
    """The linear equations for the weights of the terms. Each term, and the data, have lost their best constant."""

    bins: Bins
    terms: Terms
    """With unit weights."""
    columns: Real
    """The real and imaginary parts of the terms (2 × bin, term), in standard errors."""
    target: Real
    """Those of the data (2 × bin,)."""
    constants: Real
    """What has been taken from the terms (term,)."""
    offset: float
    """What has been taken from the data, in Ha."""

    @classmethod
    def of(cls, bins: Bins, unit: float, poles: Real, rates: Real) -> "DenseFit":
        """The equations for poles and rates at the given positions, on the scale of `Terms` with this unit in Ha."""
        positions = np.append(poles, rates)
        terms = Terms(unit, positions, np.arange(len(positions)) >= len(poles), np.ones((len(positions), 1)))
        weights = 1 / bins.errors[:, 0]
        columns = np.hstack([bins.mean(terms.shapes(bins.nodes)), bins.values[:, 0]])
        means = np.average(columns.real, axis=0, weights=weights[:, 0] ** 2)
        columns = np.vstack([weights * (columns.real - means), weights * columns.imag])
        return cls(bins, terms, columns[:, :-1], columns[:, -1], means[:-1], means[-1])

    def best(self) -> Trial:
        """The closest fit, with the few terms that it needs."""
        weights = positive_solution(self.columns, self.target)[0]
        terms = replace(self.terms, vectors=np.sqrt(weights)[:, None])[weights > 0]
        return Trial(self.bins, terms, np.array([[self.offset - self.constants @ weights]]))


def positive_solution(columns: Real, target: Real) -> tuple[Real, float]:
    """The weights ≥ 0 (term,) that bring the columns (row, term) closest to the target, and the squared distance."""
    norms = np.linalg.norm(columns, axis=0) + 1e-100
    weights, distance = nnls(columns / norms, target, maxiter=100 * len(norms))
    return weights / norms, float(distance**2)
