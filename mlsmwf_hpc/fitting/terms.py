"""The function that is fitted: a constant, and terms f(ω_n) v v† of rank one.

    a pole at ε:          f = 1 / (iω_n − ε)
    a rate of width W:    f = −i g(ω_n / W)

Both are causal. The second is −i at ω = 0. Beyond W it falls as 1/ω_n, as a self-energy must, and W = ∞ gives
a constant rate.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, Real, dagger
from mlsmwf_hpc.fitting.bins import Bins
from mlsmwf_hpc.moments.pole_sum import PoleSum


class RateShape(Enum):
    """The function g(x) in the term of a rate, named by its spectrum on the real axis."""

    FLAT = auto()
    """1 / √(1 + x²). It has no slope at ω = 0, so that Z of the poles alone is that of the whole fit."""
    LORENTZIAN = auto()
    """1 / (1 + x). Like the next, it suits scattering that peaks at the Fermi level, whose slope no pole can have."""
    SEMICIRCLE = auto()
    """√(1 + x²) − x."""

    def with_slope(self, x: Real) -> tuple[Real, Real]:
        """g (...) and dg/dx (...)."""
        root = np.hypot(1, x)
        if self is RateShape.FLAT:
            return 1 / root, -x / root**3
        if self is RateShape.LORENTZIAN:
            return 1 / (1 + x), -1 / (1 + x) ** 2
        return 1 / (root + x), -1 / (root * (root + x))


@dataclass(frozen=True)
class Terms:
    """Poles and rates. Each has a position on a scale that is logarithmic beyond the resolution δ."""

    unit: float
    """δ in Ha, which is mostly the lowest Matsubara frequency."""
    positions: Real
    """p (term,), where ε = δ sinh p for a pole, and W = δ exp p for a rate."""
    is_rate: Mask
    vectors: Complex
    """(term, n). A pole's is its coupling over √(δ cosh p), so that it changes little as the pole moves."""
    rate_shape: RateShape = RateShape.FLAT

    def __getitem__(self, chosen: Integer | Mask | slice) -> "Terms":
        return Terms(self.unit, self.positions[chosen], self.is_rate[chosen], self.vectors[chosen], self.rate_shape)

    def __add__(self, other: "Terms") -> "Terms":
        names = ("positions", "is_rate", "vectors")
        positions, is_rate, vectors = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in names)
        return replace(self, positions=positions, is_rate=is_rate, vectors=vectors)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def energies(self) -> Real:
        """The levels ε (auxiliary,) of the poles in Ha."""
        return self.unit * np.sinh(self.positions[~self.is_rate])

    @property
    def weights(self) -> Real:
        """|v|² (term,) in Ha."""
        return np.sum(np.abs(self.vectors) ** 2, axis=1)

    @property
    def matrices(self) -> Complex:
        """v v† (term, n, n)."""
        return self.vectors[:, :, None] * self.vectors[:, None, :].conj()

    def shapes(self, frequencies: Real) -> Complex:
        """The factors (..., term) of the matrices, at Matsubara frequencies (...) in Ha."""
        scaled = frequencies[..., None] / self.unit
        shapes = np.cosh(self.positions) / (1j * scaled - np.sinh(self.positions))
        x = scaled * np.exp(-self.positions[self.is_rate])
        shapes[..., self.is_rate] = -1j * self.rate_shape.with_slope(x)[0]
        return shapes

    def slopes(self, frequencies: Real) -> Complex:
        """The derivatives (..., term) of the shapes by the positions."""
        scaled = frequencies[..., None] / self.unit
        slopes = (1 + 1j * scaled * np.sinh(self.positions)) / (1j * scaled - np.sinh(self.positions)) ** 2
        x = scaled * np.exp(-self.positions[self.is_rate])
        slopes[..., self.is_rate] = 1j * x * self.rate_shape.with_slope(x)[1]
        return slopes

    def __call__(self, frequencies: Real) -> Complex:
        """The sum (frequency, n, n) of the terms at Matsubara frequencies in Ha."""
        return self._sum(self.shapes(frequencies))

    def binned(self, bins: Bins) -> Complex:
        """The means (bin, n, n) of the sum of the terms."""
        return self._sum(bins.mean(self.shapes(bins.nodes)))

    def pole_sum(self, static: Complex) -> PoleSum:
        """The self-energy with these terms and the constant (n, n), with its poles in ascending order."""
        poles, rates = self[~self.is_rate], self.vectors[self.is_rate].T
        poles = poles[np.argsort(poles.positions, kind="stable")]
        couplings = poles.vectors.T * np.sqrt(self.unit * np.cosh(poles.positions))
        return PoleSum(static, poles.energies, couplings, rates @ dagger(rates))

    def _sum(self, shapes: Complex) -> Complex:
        size = self.vectors.shape[1]
        return (shapes @ self.matrices.reshape(-1, size**2)).reshape(-1, size, size)
