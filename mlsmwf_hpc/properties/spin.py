"""The spin moment of a cell, −Σ f ⟨σ⟩ μB."""

from dataclasses import dataclass

from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.occupied import SPIN
from mlsmwf_hpc.output.report import Report, Result, ScanColumn
from mlsmwf_hpc.properties.shared.keys import tolerance_key
from mlsmwf_hpc.properties.shared.level_report import report_level
from mlsmwf_hpc.properties.shared.occupied import OccupiedOutput, OfOccupiedStates
from mlsmwf_hpc.properties.shared.zone_integral import FERMI_ENERGY, POINTS
from mlsmwf_hpc.units import EV


@dataclass(frozen=True)
class SpinMoment(OfOccupiedStates):
    """The spin moment."""

    name, title, place, judged, operators = "spin", "Spin moment", 60, SPIN, ("spin",)
    results = (
        Result(
            "moment_muB",
            "The Cartesian spin moment per cell. Collinear spins lie along z.",
            scan=ScanColumn(100, "error_muB", "xyz"),
        ),
        Result("error_muB", "Its integration error."),
        FERMI_ENERGY,
        POINTS,
    )

    tolerance: float | None = tolerance_key("each component", "μB", 1.0, "muB")

    def faults_for(self, material: Material) -> Faults:
        # Two collinear channels give the moment without the Pauli matrices.
        return self.level_faults(material) if material.spin == "collinear" else super().faults_for(material)

    def report(self, model: CrystalModel, output: OccupiedOutput, report: Report) -> None:
        moment, error = output.value.spin_moment, output.error.spin_moment
        report.add(moment_muB=moment, error_muB=error, fermi_energy_eV=output.fermi_level / EV, points=output.points)
        report_level(self, model, output, report.log)
        for name, value, uncertainty in zip("xyz", moment, error, strict=True):
            report.log.item(f"m_{name}", f"{value:z10.5f} ± {uncertainty:.2g} μB")
