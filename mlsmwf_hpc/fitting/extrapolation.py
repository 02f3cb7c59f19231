"""Whether the data fix Z, the rate and Σ(0) of a fit, which all lie beyond the lowest frequency.

A causal function is a positive sum of densely spaced poles and rates, and the three are linear in its weights. So
non-negative least squares tell whether a function with other values follows the data as well as the best one does.
"""

import numpy as np

from mlsmwf_hpc.arrays import Real, expectation_values
from mlsmwf_hpc.fitting.bins import Bins
from mlsmwf_hpc.fitting.checks import energy_text
from mlsmwf_hpc.fitting.dense import DenseFit, positive_solution
from mlsmwf_hpc.fitting.fitter import COARSEST_RESOLUTION, FARTHEST_POLE, LEAST_REACH, NARROWEST_RATE, WIDEST_RATE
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
        rivals = _rivals(bins.between(direction[:, None]), poles.energies)
        terms, at_zero = rivals.terms, rivals.terms.shapes(np.zeros(1))[0]
        slopes = at_zero.real**2 / (terms.unit * np.cosh(terms.positions))  # A rate has none.
        others = np.array([weight + NOTABLE_CHANGE_OF_Z, max(weight - NOTABLE_CHANGE_OF_Z, 1e-9)])
        if _can_move(rivals, slopes, 1 / weight - 1, 1 / others - 1 / weight):
            found.setdefault("Z", f"Z = {weight:.2f} to within {NOTABLE_CHANGE_OF_Z}")
        for name, row, value, change in (
            ("the rate", -at_zero.imag, rate, max(notable, NOTABLE_SHARE * rate)),
            ("Σ(0)", at_zero.real - rivals.constants, shift - rivals.offset, notable),
        ):
            if _can_move(rivals, row, value, np.array([-change, change])):
                found.setdefault(name, f"{name} to within {energy_text(change)}")
    if not found:
        return []
    return [
        f"The fit does not fix {', nor '.join(found.values())}: causal functions beyond that follow the self-energy "
        f"as well or better. Its lowest Matsubara frequency is {energy_text(bins.frequencies[0])}. A smaller "
        "`tolerance` may help, or else data that are colder or less noisy."
    ]


def _rivals(bins: Bins, energies: Real) -> DenseFit:
    """The causal functions of one orbital with poles that the data resolve, or at the given energies (pole,) in Ha."""
    unit = max(bins.frequencies[0], COARSEST_RESOLUTION)
    reach = max(bins.frequencies[-1], LEAST_REACH) / unit
    upper = np.arange(np.arcsinh(1), np.arcsinh(FARTHEST_POLE * reach), SPACING)
    rates = np.arange(np.log(NARROWEST_RATE), np.log(WIDEST_RATE * reach), 3 * SPACING)
    return DenseFit.of(bins, unit, np.concatenate([-upper, upper, np.arcsinh(energies / unit)]), rates)


def _can_move(rivals: DenseFit, row: Real, value: float, changes: Real) -> bool:
    """Whether row · weights can pass the value by one of the signed changes, within one standard error of the best."""
    least = positive_solution(rivals.columns, rivals.target)[1]
    padded = np.pad(rivals.columns, ((0, 0), (0, 1)))
    for change in changes:
        bound = STIFFNESS * np.append(row / change, -1)  # The last weight is the excess, which is free.
        target = np.append(rivals.target, STIFFNESS * (value / change + 1))
        if positive_solution(np.vstack([padded, bound]), target)[1] < least + max(1, least / len(padded)):
            return True
    return False
