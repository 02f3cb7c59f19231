"""The intrinsic anomalous Hall conductivity, at many Fermi levels in one pass."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.integration.band_sum import BandSum
from mlsmwf_hpc.integration.bands import Bands
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.output.figures import DOWN, NEUTRAL, UP, ResultSection
from mlsmwf_hpc.output.report import Report, Result, ScanColumn
from mlsmwf_hpc.properties.shared.keys import tolerance_key
from mlsmwf_hpc.properties.shared.level_report import report_level, warn_of_narrow_gaps
from mlsmwf_hpc.properties.shared.observable import Observable
from mlsmwf_hpc.properties.shared.sum_over_bands import HALL_COMPONENTS, SumOverBands, draw_fermi_scan
from mlsmwf_hpc.properties.shared.zone_integral import FERMI_ENERGY, POINTS, VELOCITY, SumSize
from mlsmwf_hpc.units import E2_PER_HBAR_ANGSTROM, EV, KELVIN, MEV, SIEMENS_PER_CM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SLOPE_STEP = 5 * MEV


class HallConductivity(Observable):
    """The Berry curvature of the filled states, as a conductivity."""

    name, unit = "ahc", "S/cm"
    operators, indices, is_time_odd = ("berry_curvature",), "a", True

    def per_band(self, bands: Bands) -> Real:
        """(σ_yz, σ_zx, σ_xy) = −(e²/ħV) ⟨Σ_n f_n Ω_n⟩_k."""
        return bands.berry_curvature_A2 * (-E2_PER_HBAR_ANGSTROM / bands.volume_A3)


@dataclass(frozen=True)
class AnomalousHall(SumOverBands):
    """The anomalous Hall conductivity."""

    observable, title, place = HallConductivity(), "Anomalous Hall conductivity", 50
    unit_size, components = SIEMENS_PER_CM, HALL_COMPONENTS
    pairs_cancel = needs_spin_orbit = is_hall_effect = has_table = True
    results = (
        Result("sigma_S_per_cm", "`[σ_yz, σ_zx, σ_xy]`.", scan=ScanColumn(90, "error_S_per_cm", components)),
        Result("error_S_per_cm", "Its integration error."),
        Result(
            "slope_S_per_cm_per_meV",
            "Its change with the Fermi level.",
            scan=ScanColumn(80, "slope_error_S_per_cm_per_meV", components, is_drawn=False),
        ),
        Result("slope_error_S_per_cm_per_meV", "The integration error of that slope."),
        replace(FERMI_ENERGY, scan=ScanColumn(70, is_drawn=False)),
        VELOCITY,
        POINTS,
        Result("fermi_shifts_eV", "`[shift]`: the shifts of the Fermi level.", is_large=True),
        Result("scan_S_per_cm", "`[shift][3]`: σ at each.", is_large=True),
        Result("scan_error_S_per_cm", "Its integration error.", is_large=True),
    )

    tolerance: float | None = tolerance_key("each component", observable.unit, unit_size)

    def integrand(self, model: CrystalModel) -> BandSum:
        return replace(super().integrand(model), shifts=np.array([0, -SLOPE_STEP, SLOPE_STEP, *self.shifts]))

    def report(self, model: CrystalModel, output: Estimate, report: Report) -> None:
        values, errors, log = output.values / SIEMENS_PER_CM + 0.0, output.errors / SIEMENS_PER_CM, report.log
        slope, velocity = (values[2] - values[1]) / (2 * SLOPE_STEP / MEV), model.velocity_form(self.velocity)
        report.add(
            sigma_S_per_cm=values[0],
            error_S_per_cm=errors[0],
            slope_S_per_cm_per_meV=slope,
            slope_error_S_per_cm_per_meV=(errors[1] + errors[2]) / (2 * SLOPE_STEP / MEV),
            fermi_energy_eV=output.fermi_level / EV,
            velocity=velocity,
            points=output.points,
            fermi_shifts_eV=self.shifts / EV,
            scan_S_per_cm=values[3:],
            scan_error_S_per_cm=errors[3:],
        )
        log.item("velocity, temperature", f"{velocity}, {self.temperature / KELVIN:.0f} K")
        report_level(self, model, output, log)
        warn_of_narrow_gaps(self.name, output, log)
        for name, value, error, change in zip(self.components, values[0], errors[0], slope, strict=True):
            log.item(f"σ_{name}", f"{value:z10.2f} ± {error:.4g} S/cm, and {change:+z.2f} per meV of the Fermi level")
        self.tabulate(output.fermi_level, values[3:], errors[3:], report)

    def tabulate(self, level: float, values: Real, errors: Real, report: Report) -> None:
        report.add_table(
            f"Anomalous Hall conductivity against the Fermi level. E_F = {level / EV:.6f} eV",
            {
                "level(eV)": (level + self.shifts) / EV,
                "shift(eV)": self.shifts / EV,
                **{f"sigma_{name}(S/cm)": column for name, column in zip(self.components, values.T, strict=True)},
                **{f"error_{name}(S/cm)": column for name, column in zip(self.components, errors.T, strict=True)},
            },
        )

    @classmethod
    def draw(cls, axes: "Axes", section: ResultSection) -> None:
        styles = [
            {"label": rf"$\sigma_{{{name}}}$", "color": colour, "linestyle": line}
            for name, colour, line in zip(cls.components, (NEUTRAL, DOWN, UP), ("--", ":", "-"), strict=True)
        ]
        draw_fermi_scan(axes, section["fermi_shifts_eV"], section["scan_S_per_cm"], styles, "Hall conductivity (S/cm)")

    def sum_size(self, material: Material) -> SumSize:
        return super().sum_size(material)._replace(columns=8)
