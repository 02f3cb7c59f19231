"""Exchange and correlation energies per electron, in Ha, of the electron gas.

They are functions of r_s in bohr, the polarisation ζ = (n↑ − n↓)/n, and the reduced gradient s = |∇n| / (2 k_F n).

All are analytic, so that a complex argument gives their derivatives.
"""

from collections.abc import Callable

import numpy as np

from mlsmwf_hpc.arrays import Complex

Correlation = Callable[[Complex, Complex], Complex]
"""The correlation energy per electron of the uniform gas, in Ha, as a function of r_s and ζ."""
BLEND_CURVATURE = 4 / (9 * (2 ** (1 / 3) - 1))
PBE_KAPPA = 0.804
PBE_GAMMA = (1 - np.log(2)) / np.pi**2


def perdew_zunger(rs: Complex, zeta: Complex) -> Complex:
    """The correlation energy per electron, in Ha, of Perdew and Zunger, Phys. Rev. B 23, 5048 (1981)."""

    def fit(gamma: float, beta1: float, beta2: float, a: float, b: float, c: float, d: float) -> Complex:
        dense = (a + c * rs) * np.log(rs) + b + d * rs
        return np.where(rs.real < 1, dense, gamma / (1 + beta1 * np.sqrt(rs) + beta2 * rs))

    unpolarised = fit(-0.1423, 1.0529, 0.3334, 0.0311, -0.048, 0.0020, -0.0116)
    return unpolarised + _blend(zeta) * (fit(-0.0843, 1.3981, 0.2611, 0.01555, -0.0269, 0.0007, -0.0048) - unpolarised)


def perdew_wang(rs: Complex, zeta: Complex) -> Complex:
    """The correlation energy per electron, in Ha, of Perdew and Wang, Phys. Rev. B 45, 13244 (1992)."""

    def fit(a: float, alpha: float, *betas: float) -> Complex:
        series = np.polyval([*betas[::-1], 0], np.sqrt(rs))
        return -2 * a * (1 + alpha * rs) * np.log(1 + 1 / (2 * a * series))

    return _with_stiffness(
        zeta,
        fit(0.031091, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294),
        fit(0.015545, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517),
        -fit(0.016887, 0.11125, 10.357, 3.6231, 0.88026, 0.49671),
    )


def vosko_wilk_nusair(rs: Complex, zeta: Complex) -> Complex:
    """The correlation energy per electron, in Ha, of Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200 (1980).

    It is their fit to Ceperley and Alder's energies.
    """

    def fit(a: float, b: float, c: float, x0: float) -> Complex:
        x, q = np.sqrt(rs), np.sqrt(4 * c - b**2)
        big_x, angle = rs + b * x + c, np.arctan(q / (2 * x + b))
        shifted = np.log((x - x0) ** 2 / big_x) + 2 * (b + 2 * x0) / q * angle
        return a * (np.log(rs / big_x) + 2 * b / q * angle - b * x0 / (x0**2 + b * x0 + c) * shifted)

    return _with_stiffness(
        zeta,
        fit(0.0310907, 3.72744, 12.9352, -0.10498),
        fit(0.01554535, 7.06042, 18.0578, -0.32500),
        fit(-1 / (6 * np.pi**2), 1.13107, 13.0045, -0.0047584),
    )


def exchange_enhancement(s_squared: Complex, mu: float) -> Complex:
    """The gradient's relative correction F_x(s) − 1 to the exchange energy, in the PBE form with the coefficient μ.

    Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996).
    """
    return PBE_KAPPA - PBE_KAPPA / (1 + mu * s_squared / PBE_KAPPA)


def gradient_correlation(rs: Complex, zeta: Complex, s_squared: Complex, beta: float) -> Complex:
    """The gradient's correction H to the correlation energy per electron, in Ha, in the PBE form with coefficient β."""
    phi = ((1 + zeta) ** (2 / 3) + (1 - zeta) ** (2 / 3)) / 2
    t_squared = s_squared * np.pi / 4 * (9 * np.pi / 4) ** (1 / 3) / (rs * phi**2)
    y = t_squared * beta / PBE_GAMMA / (np.exp(-perdew_wang(rs, zeta) / (PBE_GAMMA * phi**3)) - 1)
    return PBE_GAMMA * phi**3 * np.log(1 + beta / PBE_GAMMA * t_squared * (1 + y) / (1 + y + y**2))


def _blend(zeta: Complex) -> Complex:
    """The spin interpolation f(ζ), from 0 for the unpolarised gas to 1 for the fully polarised one."""
    return ((1 + zeta) ** (4 / 3) + (1 - zeta) ** (4 / 3) - 2) / (2 ** (4 / 3) - 2)


def _with_stiffness(zeta: Complex, unpolarised: Complex, polarised: Complex, stiffness: Complex) -> Complex:
    fourth = (zeta * zeta) ** 2
    return unpolarised + _blend(zeta) * (
        stiffness / BLEND_CURVATURE * (1 - fourth) + (polarised - unpolarised) * fourth
    )
