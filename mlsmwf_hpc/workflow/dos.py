"""The density-of-states stage."""

from dataclasses import dataclass

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck.property_keys import Dos
from mlsmwf_hpc.properties.dos import DensityOfStates
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.integrate import Integrals
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput
from mlsmwf_hpc.workflow.ranges import draw, energy_window, level_text


@dataclass(frozen=True)
class DosOutput:
    energies: Real
    densities: Real
    """(2, energy), ↑ then ↓, per Ha and cell."""


def compute_dos(job: Job, stage: Stage[DosOutput], settings: Dos, model: ModelOutput) -> DosOutput:
    lower, upper = job.world.from_root(lambda: energy_window(job, model, settings.window))
    observable = DensityOfStates((model.origin + lower, model.origin + upper), settings.broadening)
    integrals = Integrals(job, stage, model, settings.mesh)
    densities = observable.broadened(integrals.integrate(observable, integrals.wedge, "density of states"))
    if integrals.wedge.symmetry.swaps_spins.any():
        densities = (densities + densities[::-1]) / 2
    return DosOutput(observable.energies, densities)


def report_dos(job: Job, settings: Dos, model: ModelOutput, output: DosOutput) -> None:
    relative = (output.energies - model.origin) / EV
    up, down = output.densities * EV
    job.results.add_arrays("dos", energies_eV=output.energies / EV, up_per_eV=up, down_per_eV=down)
    job.results.write_table(
        "dos.dat",
        f"Density of states per cell, with spectral weights. {level_text(model)}",
        {
            "E(eV)": output.energies / EV,
            "E-E_F(eV)": relative,
            "total(1/eV)": up + down,
            "up(1/eV)": up,
            "down(1/eV)": down,
        },
    )
    draw(job, "dos", model, (relative[0] * EV, relative[-1] * EV))
    job.log.item("energies", f"{len(relative)} from {relative[0]:.2f} to {relative[-1]:.2f} eV")
