"""The Drude weight, as the squared plasma energy (ħω_p)²_ab = (e²/ε₀V) ⟨Σ_n (−∂f/∂E) ħv_a ħv_b⟩."""

import numpy as np

from mlsmwf_hpc import Observable

E2_PER_EPSILON0 = 180.9513  # eV Å


class DrudeWeight(Observable):
    name = "drude"
    unit = "eV²"
    operators = ("velocity",)
    indices = "pp"  # two polar indices
    is_time_odd = False
    distribution = "surface"  # −∂f/∂E

    def per_band(self, bands):
        v = bands.velocity_eV_A  # (k, a, n, m)
        products = np.einsum("kanm,kbmn,knm->knab", v, v, bands.degenerate)
        return E2_PER_EPSILON0 / bands.volume_A3 * products.real
