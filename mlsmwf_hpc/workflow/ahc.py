"""The anomalous Hall stage: the Fermi level on the fine mesh, then σ."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Wedge
from mlsmwf_hpc.deck.property_keys import Ahc, EnergyRange
from mlsmwf_hpc.properties.ahc import HallConductivity
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import EV, KELVIN, SIEMENS_PER_CM
from mlsmwf_hpc.workflow.integrate import Integrals, report_level
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput

COMPONENTS = ("yz", "zx", "xy")


@dataclass(frozen=True)
class AhcOutput:
    velocity: str
    fermi_level: float
    sigma: Real
    """(3,) at the Fermi level."""
    error: Real
    """(3,): how far σ is from its value on a mesh half as fine."""
    shifts: Real
    scan: Real
    """(shift, 3)."""


def compute_ahc(job: Job, stage: Stage[AhcOutput], settings: Ahc, model: ModelOutput) -> AhcOutput:
    lattice = job.problem.outline.crystal.lattice
    velocity = settings.velocity or ("berry" if job.problem.poles == 1 else "first_moment")
    integrals = Integrals(job, stage, model, settings.mesh, settings.symmetry)
    level = integrals.fermi_level(settings)

    def conductivity(wedge: Wedge, levels: Real, what: str) -> Real:
        observable = HallConductivity(levels, settings.temperature, velocity, lattice.volume)
        return (
            integrals.integrate(observable, wedge, what) @ wedge.symmetry.axial_projector(lattice, is_time_odd=True).T
        )

    shifts = _shifts(settings)
    sigma = conductivity(integrals.wedge, level + np.append(0.0, shifts), "σ")
    coarse = conductivity(integrals.coarse_wedge, np.array([level]), "error estimate")
    return AhcOutput(velocity, level, sigma[0], np.abs(sigma[0] - coarse[0]), shifts, sigma[1:])


def _shifts(settings: Ahc) -> Real:
    shifts = settings.fermi_shifts
    if isinstance(shifts, EnergyRange):
        return np.linspace(shifts.from_, shifts.to, shifts.count)
    return np.array(shifts or ())


def report_ahc(job: Job, settings: Ahc, model: ModelOutput, output: AhcOutput) -> None:
    sigma, error = output.sigma / SIEMENS_PER_CM + 0.0, output.error / SIEMENS_PER_CM
    job.results.add_values(
        "ahc",
        sigma_S_per_cm=sigma,
        error_S_per_cm=error,
        fermi_energy_eV=output.fermi_level / EV,
        velocity=output.velocity,
    )
    job.log.item("velocity, temperature", f"{output.velocity}, {settings.temperature / KELVIN:.0f} K")
    report_level(job, "ahc", settings, model, output.fermi_level, output.shifts)
    for name, value, uncertainty in zip(COMPONENTS, sigma, error, strict=True):
        job.log.item(f"σ_{name}", f"{value:z10.2f} ± {uncertainty:.2f} S/cm")

    shifts, scan = (
        (output.shifts, output.scan / SIEMENS_PER_CM + 0.0) if len(output.shifts) else (np.zeros(1), sigma[None])
    )
    job.results.add_arrays("ahc", fermi_shifts_eV=shifts / EV, scan_S_per_cm=scan)
    job.results.write_table(
        "ahc.dat",
        f"Anomalous Hall conductivity against the Fermi level. E_F = {output.fermi_level / EV:.6f} eV",
        {
            "level(eV)": (output.fermi_level + shifts) / EV,
            "shift(eV)": shifts / EV,
            **{f"sigma_{name}(S/cm)": column for name, column in zip(COMPONENTS, scan.T, strict=True)},
        },
    )
    job.results.draw("ahc")
