"""The anomalous Hall stage."""

import numpy as np

from mlsmwf_hpc.deck.property_keys import Ahc
from mlsmwf_hpc.integration.integrate import integrate
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.properties.ahc import HallConductivity
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import EV, KELVIN, MEV, SIEMENS_PER_CM
from mlsmwf_hpc.workflow.close_bands import threshold_of, warn_of_narrow_gaps
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.level_report import report_level
from mlsmwf_hpc.workflow.model import ModelOutput

COMPONENTS = ("yz", "zx", "xy")
SLOPE_STEP = 5 * MEV


def compute_ahc(job: Job, stage: Stage[Estimate], settings: Ahc, model: ModelOutput) -> Estimate:
    shifts = np.array([0, -SLOPE_STEP, SLOPE_STEP, *settings.shifts])
    velocity, volume = job.problem.velocity(settings.velocity), job.problem.header.crystal.lattice.volume
    threshold = threshold_of(settings, model)
    observable = HallConductivity(shifts, settings.temperature, velocity, volume, threshold=threshold)
    return integrate(job, stage, settings, model, observable)


def report_ahc(job: Job, settings: Ahc, model: ModelOutput, output: Estimate) -> None:
    values, errors, shifts = output.values / SIEMENS_PER_CM + 0.0, output.errors / SIEMENS_PER_CM, settings.shifts
    slope, velocity = (values[2] - values[1]) / (2 * SLOPE_STEP / MEV), job.problem.velocity(settings.velocity)
    job.results.add_values(
        "ahc",
        sigma_S_per_cm=values[0],
        error_S_per_cm=errors[0],
        slope_S_per_cm_per_meV=slope,
        slope_error_S_per_cm_per_meV=(errors[1] + errors[2]) / (2 * SLOPE_STEP / MEV),
        fermi_energy_eV=output.fermi_level / EV,
        velocity=velocity,
        points=output.points,
    )
    job.log.item("velocity, temperature", f"{velocity}, {settings.temperature / KELVIN:.0f} K")
    report_level(job, "ahc", settings, model, output)
    warn_of_narrow_gaps(job, "ahc", output)
    for name, value, error, change in zip(COMPONENTS, values[0], errors[0], slope, strict=True):
        job.log.item(f"σ_{name}", f"{value:z10.2f} ± {error:.4g} S/cm, and {change:+z.2f} per meV of the Fermi level")

    scan, scan_errors = values[3:], errors[3:]
    job.results.add_arrays("ahc", fermi_shifts_eV=shifts / EV, scan_S_per_cm=scan, scan_error_S_per_cm=scan_errors)
    job.results.write_table(
        "ahc.dat",
        f"Anomalous Hall conductivity against the Fermi level. E_F = {output.fermi_level / EV:.6f} eV",
        {
            "level(eV)": (output.fermi_level + shifts) / EV,
            "shift(eV)": shifts / EV,
            **{f"sigma_{name}(S/cm)": column for name, column in zip(COMPONENTS, scan.T, strict=True)},
            **{f"error_{name}(S/cm)": column for name, column in zip(COMPONENTS, scan_errors.T, strict=True)},
        },
    )
    job.results.draw("ahc")
