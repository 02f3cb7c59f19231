"""The interband optical conductivity, by the Kubo-Greenwood formula."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.integrand import Integrand, thermal_window
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import DEGENERATE, Eigensystem, inverse_gaps
from mlsmwf_hpc.interpolation.velocity import Velocity, between_bands, velocity_operators
from mlsmwf_hpc.moments.occupations import occupation

RESONANCES_AT_ONCE = 2**16
TRANSPOSED = np.arange(9).reshape(3, 3).T.ravel()


@dataclass(frozen=True)
class OpticalConductivity(Integrand):
    """σ_ab(z) = (i/V) ⟨Σ_nm (f_m − f_n) v_a,nm v_b,mn / Δ (Δ − z)⟩_k, with Δ = E_m − E_n and z = ħω + iη.

    There is a row for each frequency, with the real and imaginary part of each component, in e²/ħ per bohr.
    """

    frequencies: Real
    broadening: float
    temperature: float
    velocity: Velocity
    volume: float
    threshold: float = DEGENERATE

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.frequencies), 18

    def window(self, levels: Real) -> Window:
        return thermal_window(levels, self.temperature)

    def operators(self, model: ChannelModel) -> Operators:
        return Operators(transformed=velocity_operators(model, self.velocity))

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        """By Onsager's relation the symmetric part is even under time reversal, and the rest odd."""
        even, odd = (symmetry.projector(lattice, "pp", is_time_odd) for is_time_odd in (False, True))
        return np.kron((even + even[TRANSPOSED] + odd - odd[TRANSPOSED]) / 2, np.eye(2))

    def terms(self, bands: Eigensystem, window: Window) -> Complex:
        """v (k, n, m, 3) from a lower band to a higher one that can be emptier. It fades as the two meet."""
        gaps = bands.energies[:, None, :] - bands.energies[:, :, None]
        weights = gaps * inverse_gaps(bands.energies, window, self.threshold)
        return np.moveaxis(between_bands(bands.energies, bands.elements), 1, 3) * weights[..., None]

    def summed(self, energies: Real, terms: Complex, k_weights: Real, levels: Real) -> Real:
        k, low, high = np.nonzero(terms.any(axis=3))
        filled = occupation(energies, levels[:, None, None], self.temperature)
        gaps, velocities = energies[k, high] - energies[k, low], terms[k, low, high]
        amounts = (k_weights[:, None, k] * (filled[:, k, low] - filled[:, k, high])).reshape(
            len(k_weights) * len(levels), 1, len(k)
        )
        products = (velocities[:, :, None] * velocities[:, None].conj()).reshape(-1, 9).T
        # A pair and its reverse share the resonance 1/(Δ² − z²).
        strengths = np.concatenate([products.real / gaps, products.imag])
        z, size = self.frequencies + 1j * self.broadening, max(1, RESONANCES_AT_ONCE // len(self.frequencies))
        sums = np.zeros((len(k_weights) * len(levels), 18, 2 * len(z)))
        for here in (slice(start, start + size) for start in range(0, len(k), size)):
            sums += amounts[..., here] * strengths[:, here] @ (1 / np.subtract.outer(gaps[here] ** 2, z**2)).view(float)
        symmetric, antisymmetric = np.split(sums.view(complex), 2, axis=1)
        sigma = np.ascontiguousarray((antisymmetric - 1j * z * symmetric).swapaxes(1, 2)) * (2 / self.volume)
        return sigma.view(float).reshape(len(k_weights), len(levels), *self.shape)
