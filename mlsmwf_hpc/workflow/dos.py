"""The density-of-states stage."""

from dataclasses import dataclass

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck.property_keys import Dos
from mlsmwf_hpc.integration.integrate import integrate
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.properties.dos import DensityOfStates
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput
from mlsmwf_hpc.workflow.ranges import draw, energy_window, level_text


@dataclass(frozen=True)
class DosOutput:
    energies: Real
    estimate: Estimate


def compute_dos(job: Job, stage: Stage[DosOutput], settings: Dos, model: ModelOutput) -> DosOutput:
    lower, upper = job.world.from_root(lambda: energy_window(job, model, settings.window))
    observable = DensityOfStates((model.origin + lower, model.origin + upper), settings.broadening)
    return DosOutput(observable.energies, integrate(job, stage, settings, model, observable))


def report_dos(job: Job, settings: Dos, model: ModelOutput, output: DosOutput) -> None:
    relative = (output.energies - model.origin) / EV
    (up, down), (up_error, down_error) = output.estimate.values.T * EV, output.estimate.errors.T * EV
    largest = max(up_error.max(), down_error.max())
    job.results.add_values("dos", error_per_eV=largest, points=output.estimate.points)
    job.results.add_arrays(
        "dos",
        energies_eV=output.energies / EV,
        up_per_eV=up,
        down_per_eV=down,
        up_error_per_eV=up_error,
        down_error_per_eV=down_error,
    )
    job.results.write_table(
        "dos.dat",
        f"Density of states per cell, with spectral weights. {level_text(model)}",
        {
            "E(eV)": output.energies / EV,
            "E-E_F(eV)": relative,
            "total(1/eV)": up + down,
            "up(1/eV)": up,
            "down(1/eV)": down,
            "error(1/eV)": up_error + down_error,
        },
    )
    draw(job, "dos", model, (relative[0] * EV, relative[-1] * EV))
    job.log.item("energies", f"{len(relative)} from {relative[0]:.2f} to {relative[-1]:.2f} eV")
    job.log.item("error", f"{largest:.2g} states/eV at most, for one spin")
