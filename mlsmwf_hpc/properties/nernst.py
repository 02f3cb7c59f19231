"""The intrinsic anomalous Nernst coefficient: Xiao, Yao, Fang and Niu, Phys. Rev. Lett. 97, 026603 (2006)."""

from dataclasses import dataclass

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.integration.bands import Bands
from mlsmwf_hpc.properties.shared.keys import tolerance_key
from mlsmwf_hpc.properties.shared.observable import Observable
from mlsmwf_hpc.properties.shared.sum_over_bands import HALL_COMPONENTS, SumOverBands
from mlsmwf_hpc.units import AMPERE_PER_METRE_KELVIN, ANGSTROM

# e k_B/ħ per Å, in A/(m K).
E_KB_PER_HBAR = 1 / (ANGSTROM * AMPERE_PER_METRE_KELVIN)


class NernstCoefficient(Observable):
    """The Berry curvature of the states near the Fermi level, weighted by their entropy."""

    name, unit, distribution = "nernst", "A/(m K)", "entropy"
    operators, indices, is_time_odd = ("berry_curvature",), "a", True

    def per_band(self, bands: Bands) -> Real:
        """α = (e k_B/ħV) ⟨Σ_n s_n Ω_n⟩_k, with the entropy s of each state."""
        return bands.berry_curvature_A2 * (E_KB_PER_HBAR / bands.volume_A3)


@dataclass(frozen=True)
class Nernst(SumOverBands):
    """The anomalous Nernst coefficient."""

    observable, title, place, scan_place = NernstCoefficient(), "Anomalous Nernst coefficient", 110, 130
    quantity, symbol, unit_size = "alpha", "α_", AMPERE_PER_METRE_KELVIN
    meaning, components = "`[α_yz, α_zx, α_xy]` of j = −α ∇T.", HALL_COMPONENTS
    formula_from = "Xiao, Yao, Fang and Niu, Phys. Rev. Lett. 97, 026603 (2006)"
    pairs_cancel = needs_spin_orbit = is_hall_effect = True

    tolerance: float | None = tolerance_key("each component", observable.unit, unit_size, "A/mK")
    temperature: float = key(read.positive(read.energy), "k_B·T, which must be above zero.", "300 K")
