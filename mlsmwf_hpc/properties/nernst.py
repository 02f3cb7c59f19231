"""The intrinsic anomalous Nernst coefficient: Xiao, Yao, Fang and Niu, Phys. Rev. Lett. 97, 026603 (2006)."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.moments.occupations import entropy, occupation
from mlsmwf_hpc.properties.ahc import HallConductivity


@dataclass(frozen=True)
class NernstCoefficient(HallConductivity):
    """(α_yz, α_zx, α_xy) of j = −α ∇T, which is σ with −(k_B/e) times the entropy of each state in place of f."""

    def integrand(self, energies: Real, terms: Real, level: float) -> Real:
        return -np.einsum("kn,knx->kx", entropy(occupation(energies, level, self.temperature)), terms)

    summed = Integrand.summed
