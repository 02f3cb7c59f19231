"""The anisotropy torque on the moment of a cell, −Σ f ⟨𝒯⟩."""

from dataclasses import dataclass

from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.output.report import Report, Result, ScanColumn
from mlsmwf_hpc.properties.shared.level_report import report_level
from mlsmwf_hpc.properties.shared.occupied import OccupiedOutput, OfTorque
from mlsmwf_hpc.properties.shared.zone_integral import FERMI_ENERGY, POINTS
from mlsmwf_hpc.units import EV, MEV


@dataclass(frozen=True)
class Torque(OfTorque):
    """The anisotropy torque on the moment."""

    name, title, place = "torque", "Anisotropy torque", 70
    results = (
        Result("torque_meV", "The Cartesian torque on the moment, per cell.", scan=ScanColumn(110, "error_meV", "xyz")),
        Result("error_meV", "Its integration error."),
        FERMI_ENERGY,
        POINTS,
    )

    def report(self, model: CrystalModel, output: OccupiedOutput, report: Report) -> None:
        torque, error = output.value.torque / MEV, output.error.torque / MEV
        report.add(torque_meV=torque, error_meV=error, fermi_energy_eV=output.fermi_level / EV, points=output.points)
        report_level(self, model, output, report.log)
        for name, value, uncertainty in zip("xyz", torque, error, strict=True):
            report.log.item(f"T_{name}", f"{value:z10.5f} ± {uncertainty:.2g} meV per cell")
