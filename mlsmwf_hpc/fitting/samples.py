"""A self-energy between n orbitals on a grid of frequencies, and its fit."""

from dataclasses import dataclass

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.moments.pole_sum import PoleSum


@dataclass(frozen=True)
class Samples:
    """The values of a self-energy on the real or on the Matsubara axis, in Ha."""

    frequencies: Real
    """ω, or ω_n of iω_n, from the chemical potential: (frequency,)."""
    values: Complex
    """Σ (frequency, n, n)."""
    errors: Real | None = None
    """The standard error (frequency, n, n) of the real part, and of the imaginary part, if it is known."""


@dataclass(frozen=True)
class PoleFit:
    """The poles that reproduce a self-energy, with the data that they were fitted to."""

    poles: PoleSum
    matsubara: Samples
    """The data at positive Matsubara frequencies. Data from the real axis have been transformed."""
    error: float
    """The error in Ha that the tolerance has been held against."""
    warnings: list[str]
    fitted: Complex
    """The fit (frequency, n, n) at the frequencies of `matsubara`. It includes the term that holds the rate."""
