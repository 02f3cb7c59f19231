"""The intrinsic spin Hall conductivity, with the spin current {σ, v}/4 taken within the model's bands."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real, dagger
from mlsmwf_hpc.integration.bands import Bands
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.degeneracy import (
    EXACT,
    mean_splittings,
    sampled_bands,
    splitting_threshold,
)
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.output.figures import ResultSection
from mlsmwf_hpc.output.report import OutputFile, Report
from mlsmwf_hpc.properties.shared.keys import tolerance_key
from mlsmwf_hpc.properties.shared.observable import Observable
from mlsmwf_hpc.properties.shared.sum_over_bands import SumOverBands
from mlsmwf_hpc.properties.shared.zone_integral import PAIRS
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.units import E2_PER_HBAR_ANGSTROM, EV, MEV, SIEMENS_PER_CM

# A band may come to the Fermi level from this far, between the points at which it was sampled.
UNSAMPLED = 0.3 * EV


class SpinHallConductivity(Observable):
    """The spin Berry curvature of the filled states, as a conductivity."""

    name, unit = "spin_hall", "(ħ/e) S/cm"
    operators, indices, is_time_odd = ("spin", "velocity", "inverse_gaps"), "app", False

    def per_band(self, bands: Bands) -> Real:
        """σ^s_ab = −(2e²/ħV) ⟨Σ_n f_n Σ_m Im(j^s_a,nm v_b,mn) / (E_n − E_m)²⟩_k, for spin s, current a and field b."""
        (points, size), velocity = bands.energies_eV.shape, bands.velocity_eV_A
        products = (bands.spin[:, :, None] @ velocity[:, None]).reshape(points, 9, size, size)
        currents = (products + dagger(products)) / 4
        fields = velocity.conj() * bands.inverse_gaps_per_eV[:, None] ** 2
        sums = (currents.swapaxes(1, 2) @ np.moveaxis(fields, 1, 3)).imag.reshape(points, size, 3, 3, 3)
        return sums * (-2 * E2_PER_HBAR_ANGSTROM / bands.volume_A3)


@dataclass(frozen=True)
class SpinHall(SumOverBands):
    """The spin Hall conductivity, in (ħ/e) S/cm."""

    observable, title, place, scan_place = SpinHallConductivity(), "Spin Hall conductivity", 90, 140
    quantity, symbol, unit_size = "sigma", "σ^", SIEMENS_PER_CM
    meaning = "`[spin][current][field]`, in (ħ/e) S/cm."
    components = tuple(f"{spin}_{pair}" for spin in "xyz" for pair in PAIRS)
    pairs_cancel = needs_spin_orbit = has_table = True
    files = (OutputFile("spin_hall.dat", "The components at each of the `fermi_shifts`."),)

    tolerance: float | None = tolerance_key("each component", "S/cm", unit_size)

    def report(self, model: CrystalModel, output: Estimate, report: Report) -> None:
        super().report(model, output, report)
        report.log.item("sign", "that of the spin, not of the moment: a collinear ↑ has its spin against the axis")
        self._report_joined_bands(model, output.fermi_level, report.log)

    def tabulate(self, level: float, values: Real, errors: Real, report: Report) -> None:
        columns = dict(zip(self.components, values.T, strict=True))
        report.add_table(
            f"Spin Hall conductivity in (hbar/e) S/cm, as SPIN_CURRENTFIELD. E_F = {level / EV:.6f} eV",
            {"shift(eV)": self.shifts / EV, **columns, "error": errors.max(axis=1)},
        )

    @classmethod
    def drawer(cls, section: ResultSection) -> None:
        """It has too many components for one figure."""

    def _report_joined_bands(self, model: CrystalModel, level: float, log: Messages) -> None:
        """Log the bands at the Fermi level whose splitting is taken for noise, and warn if that is a close call."""
        (channel,) = model.channels
        energies, levels = sampled_bands(channel), level + np.append(0, self.shifts)
        lowest, highest = energies.min(axis=0), energies.max(axis=0)
        is_crossed = (lowest < levels.max() + UNSAMPLED) & (highest > levels.min() - UNSAMPLED)
        splittings = mean_splittings(channel).diagonal(1)[is_crossed[1:]]
        limit = splitting_threshold(channel, self.threshold_in(model))
        if (largest := splittings[splittings < limit].max(initial=0.0)) < EXACT:
            return
        log.item("taken as degenerate", f"bands whose mean splitting is up to {largest / MEV:.2g} meV")
        if largest > limit / 2:
            log.warning(
                f"In properties.spin_hall, two bands at the Fermi level are split by only {largest / MEV:.2g} meV, "
                "averaged over the zone, and count in part as degenerate. Lower degeneracy_threshold if the splitting "
                "is real. Raise it if they are Kramers pairs that the model splits by mistake."
            )
