"""The stage that sums over the occupied states, and its reports: the spin moment and the anisotropy torque."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Wedge
from mlsmwf_hpc.deck.property_keys import FilledStates
from mlsmwf_hpc.properties.occupied import OccupiedSum, Totals
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.workflow.integrate import Integrals, report_level
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput


@dataclass(frozen=True)
class Occupied:
    spin_moment: Real
    """(3,) in μB. Collinear spins lie along z."""
    torque: Real
    """(3,)."""
    band_energy: float
    """Σ a (f E − T S), less μ N where the Fermi level μ is fixed."""


@dataclass(frozen=True)
class OccupiedOutput:
    fermi_level: float
    fine: Occupied
    coarse: Occupied
    """On a mesh half as fine, at the same Fermi level."""


def compute_occupied(
    job: Job, stage: Stage[OccupiedOutput], settings: FilledStates, model: ModelOutput
) -> OccupiedOutput:
    outline, lattice = job.problem.outline, job.problem.outline.crystal.lattice
    integrals = Integrals(job, stage, model, settings.mesh, settings.symmetry)
    level = integrals.fermi_level(settings)
    counted = (outline.electrons or 0.0) if settings.fermi_energy is None else 0.0

    def summed(wedge: Wedge, what: str) -> Occupied:
        totals = Totals(
            integrals.integrate(OccupiedSum(level, settings.temperature), wedge, what) + model.outside.values
        )
        moment = wedge.symmetry.axial_projector(lattice, is_time_odd=True) @ totals.spin_moment
        if outline.spin == "collinear" and not wedge.symmetry.swaps_spins.any():
            moment = np.array([0, 0, totals.polarization])
        torque = wedge.symmetry.axial_projector(lattice, is_time_odd=False) @ totals.anisotropy_torque
        # In this form an error of the Fermi level enters only to second order.
        return Occupied(moment + 0.0, torque + 0.0, totals.band_free_energy - level * (totals.electrons - counted))

    return OccupiedOutput(
        level, summed(integrals.wedge, "spin and torque"), summed(integrals.coarse_wedge, "error estimate")
    )


def report_spin(job: Job, settings: FilledStates, model: ModelOutput, output: OccupiedOutput) -> None:
    moment, error = output.fine.spin_moment, np.abs(output.fine.spin_moment - output.coarse.spin_moment)
    job.results.add_values("spin", moment_muB=moment, error_muB=error, fermi_energy_eV=output.fermi_level / EV)
    report_level(job, "spin", settings, model, output.fermi_level)
    for name, value, uncertainty in zip("xyz", moment, error, strict=True):
        job.log.item(f"m_{name}", f"{value:z10.5f} ± {uncertainty:.5f} μB")


def report_torque(job: Job, settings: FilledStates, model: ModelOutput, output: OccupiedOutput) -> None:
    torque, error = output.fine.torque / MEV, np.abs(output.fine.torque - output.coarse.torque) / MEV
    job.results.add_values("torque", torque_meV=torque, error_meV=error, fermi_energy_eV=output.fermi_level / EV)
    report_level(job, "torque", settings, model, output.fermi_level)
    for name, value, uncertainty in zip("xyz", torque, error, strict=True):
        job.log.item(f"T_{name}", f"{value:z10.5f} ± {uncertainty:.5f} meV per cell")
