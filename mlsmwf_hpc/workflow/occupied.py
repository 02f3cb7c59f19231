"""The stage that sums over the occupied states, and its reports: the spin moment and the anisotropy torque."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck.property_keys import SpinMoment, Torque
from mlsmwf_hpc.integration.integrate import integrate, symmetry_of
from mlsmwf_hpc.integration.occupied import SPIN, TORQUE, OccupiedSum, Totals
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.level_report import report_level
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
    value: Occupied
    error: Occupied
    points: int
    tied_electrons: float


def compute_occupied(
    job: Job, stage: Stage[OccupiedOutput], settings: SpinMoment | Torque, model: ModelOutput
) -> OccupiedOutput:
    header = job.problem.header
    observable = OccupiedSum(settings.temperature, TORQUE if isinstance(settings, Torque) else SPIN)
    estimate = integrate(job, stage, settings, model, observable)
    outside = observable.projector(symmetry_of(job, settings, model), header.crystal.lattice) @ model.outside.values
    totals, errors = Totals(estimate.values[0] + outside), Totals(estimate.errors[0])

    def moment(own: Totals) -> Real:
        return np.array([0, 0, own.polarization]) if header.spin == "collinear" else own.spin_moment + 0.0

    # In this form an error of the Fermi level enters only to second order.
    counted = (header.electrons or 0.0) if settings.fermi_energy is None else 0.0
    band_energy = totals.band_free_energy - estimate.fermi_level * (totals.electrons - counted)
    return OccupiedOutput(
        estimate.fermi_level,
        Occupied(moment(totals), totals.anisotropy_torque + 0.0, band_energy),
        Occupied(np.abs(moment(errors)), np.abs(errors.anisotropy_torque), errors.band_free_energy),
        estimate.points,
        estimate.tied_electrons,
    )


def report_spin(job: Job, settings: SpinMoment, model: ModelOutput, output: OccupiedOutput) -> None:
    moment, error = output.value.spin_moment, output.error.spin_moment
    job.results.add_values(
        "spin", moment_muB=moment, error_muB=error, fermi_energy_eV=output.fermi_level / EV, points=output.points
    )
    report_level(job, "spin", settings, model, output)
    for name, value, uncertainty in zip("xyz", moment, error, strict=True):
        job.log.item(f"m_{name}", f"{value:z10.5f} ± {uncertainty:.2g} μB")


def report_torque(job: Job, settings: Torque, model: ModelOutput, output: OccupiedOutput) -> None:
    torque, error = output.value.torque / MEV, output.error.torque / MEV
    job.results.add_values(
        "torque", torque_meV=torque, error_meV=error, fermi_energy_eV=output.fermi_level / EV, points=output.points
    )
    report_level(job, "torque", settings, model, output)
    for name, value, uncertainty in zip("xyz", torque, error, strict=True):
        job.log.item(f"T_{name}", f"{value:z10.5f} ± {uncertainty:.2g} meV per cell")
