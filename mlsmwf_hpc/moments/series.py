"""The first 2P moments, held as the high-energy series of their self-energy.

    G(ω) = Σ_I M_I / (ω − zero)^(I+1) = 1 / (ω − M1 − Σ_n Σ_n / (ω − zero)^n)

The large powers of M1 have cancelled in the Σ_n, so a source that knows them, or the M_I+, loses no digits to them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, hermitian_part

# The relative error of a matrix that was computed in double precision.
DOUBLE_PRECISION = 2e-15


@dataclass(frozen=True)
class SpectralMoments:
    """The spectral moments M_1 … M_(2P − 1) in an orthonormal basis of N functions, at any number of k-points."""

    first: Complex
    """M1 (..., N, N) in Ha, on the source's energy scale."""
    self_energy: tuple[Complex, ...] = ()
    """Σ_n (..., N, N) in Ha^(n+1) for n = 1 … 2P − 2. Empty for one pole."""
    errors: tuple[Real, ...] = ()
    """A bound (...) on the error of each Σ_n, which tells a singular moment from an indefinite one."""
    energy_zero: float = 0.0
    """The energy in Ha about which the series is expanded."""

    @classmethod
    def from_self_energy(
        cls, first: Complex, terms: Sequence[Complex], precision: float = DOUBLE_PRECISION
    ) -> "SpectralMoments":
        """The moments of M1 (..., N, N) in Ha with the self-energy Σ_1/ω + Σ_2/ω² + …, expanded about ω = 0.

        The terms Σ_n, in Ha^(n+1), may be local, (N, N). `precision` is their relative error.
        """
        terms = [np.broadcast_to(term, first.shape) for term in terms]
        return cls(first, tuple(terms), tuple(precision * frobenius_norm(term) for term in terms))

    @classmethod
    def from_excess(cls, first: Complex, excess: Sequence[Complex], energy_zero: float = 0.0) -> "SpectralMoments":
        """The moments given by M1 in Ha and M_I+ = M_I − (M1 − zero)^I in Ha^I for I = 2 … 2P − 1, each (..., N, N)."""
        return _from_excess(first, excess, [DOUBLE_PRECISION * frobenius_norm(term) for term in excess], energy_zero)

    @classmethod
    def from_powers(
        cls, powers: Complex, energy_zero: float = 0.0, precision: float = DOUBLE_PRECISION
    ) -> "SpectralMoments":
        """The moments given as M_I (..., 2P − 1, N, N) in Ha^I for I = 1 … 2P − 1, all measured from `energy_zero`.

        `precision` is their relative error.
        """
        shifted, *higher = np.moveaxis(powers, -3, 0)
        excess, errors = [], []
        for order, moment in enumerate(higher, start=2):
            power = np.linalg.matrix_power(shifted, order)
            excess.append(moment - power)
            errors.append(precision * (frobenius_norm(moment) + order * frobenius_norm(power)))
        return _from_excess(shifted + energy_zero * np.eye(shifted.shape[-1]), excess, errors, energy_zero)

    @property
    def shifted_first(self) -> Complex:
        """The first moment measured from the energy zero, M1 − zero (..., N, N), in Ha."""
        return self.first - self.energy_zero * np.eye(self.first.shape[-1])


def frobenius_norm(matrices: Complex) -> Real:
    """The Frobenius norms (...) of matrices (..., m, n)."""
    return np.linalg.norm(matrices, axis=(-2, -1))


def _from_excess(
    first: Complex, excess: Sequence[Complex], errors: Sequence[Real], energy_zero: float
) -> SpectralMoments:
    """With G0 = 1/(ω − M1), the excess moments are the series of G − G0 = G0 T G0, and Σ = T − T G0 Σ."""
    if not excess:
        return SpectralMoments(first, energy_zero=energy_zero)
    shifted = first - energy_zero * np.eye(first.shape[-1])
    reach = np.abs(np.linalg.eigvalsh(shifted)).max(axis=-1)
    padded, padded_errors = [0 * shifted, 0 * shifted, *excess], [0 * reach, 0 * reach, *errors]
    scattering: list[Complex] = []
    scattering_errors: list[Real] = []
    terms: list[Complex] = []
    term_errors: list[Real] = []
    for n in range(len(excess)):
        low, middle, high = padded[n : n + 3]
        scattering.append(high - shifted @ middle - middle @ shifted + shifted @ low @ shifted)
        scattering_errors.append(padded_errors[n + 2] + 2 * reach * padded_errors[n + 1] + reach**2 * padded_errors[n])
        term, error = scattering[n], scattering_errors[n]
        for a in range(n - 1):
            for c in range(n - 1 - a):
                power = n - 2 - a - c
                term = term - scattering[a] @ np.linalg.matrix_power(shifted, power) @ terms[c]
                spread = (
                    scattering_errors[a] * frobenius_norm(terms[c]) + frobenius_norm(scattering[a]) * term_errors[c]
                )
                error = error + reach**power * spread
        terms.append(hermitian_part(term))
        term_errors.append(error)
    return SpectralMoments(first, tuple(terms), tuple(term_errors), energy_zero)
