"""Local moment potentials V_I+(r) = d_I · V_c(r_s)^I, with the spin factor ζ^t on the second."""

import numpy as np

from mlsmwf_hpc.arrays import Real

# Keeps ζ^t finite where one spin density vanishes.
SMALLEST_ZETA = 1e-2


def log_zeta(polarization: Real) -> Real:
    """ln ζ_σ (2, ...), with ζ_σ = 1 − σ · (n↑ − n↓)/n, from that ratio (...)."""
    return np.log(np.maximum([1 - polarization, 1 + polarization], SMALLEST_ZETA))


def excess_potentials(
    coefficients: tuple[float, ...], correlation: Real, log_zetas: Real, exponent: float
) -> list[Real]:
    """V_I+ (spin, ...) in Ha^I for I = 2, 3, …, from d_I, the unpolarised V_c (...) and ln ζ (spin, ...)."""
    return [
        coefficient * correlation**order * np.exp((exponent if order == 2 else 0.0) * log_zetas)
        for order, coefficient in enumerate(coefficients, start=2)
    ]
