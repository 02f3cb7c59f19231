"""The density-of-states stage."""

from dataclasses import dataclass

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.deck.schema import Dos
from mlsmwf_hpc.formats.plots import plot_dos
from mlsmwf_hpc.properties.dos import DensityOfStates
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.integrate import Integrals, choose_wedge
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput


@dataclass(frozen=True)
class DosOutput:
    energies: Real
    densities: Real
    """(2, energy), ↑ then ↓, per Ha and cell."""
    fermi_level: float


def compute_dos(job: Job, stage: Stage[DosOutput], settings: Dos, model: ModelOutput) -> DosOutput:
    lower, upper = settings.window
    observable = DensityOfStates((model.fermi_level + lower, model.fermi_level + upper), settings.broadening)
    wedge = choose_wedge(job, Mesh(settings.mesh), model)
    densities = observable.broadened(Integrals(job, stage, model).integrate(observable, wedge, "density of states"))
    if wedge.symmetry.swaps_spins.any():
        densities = (densities + densities[::-1]) / 2
    return DosOutput(observable.energies, densities, model.fermi_level)


def report_dos(job: Job, output: DosOutput) -> None:
    relative = (output.energies - output.fermi_level) / EV
    up, down = output.densities * EV
    job.results.add_arrays("dos", energies_eV=output.energies / EV, up_per_eV=up, down_per_eV=down)
    job.results.write_table(
        "dos.dat",
        f"Density of states per cell, with spectral weights. E_F = {output.fermi_level / EV:.6f} eV",
        {
            "E(eV)": output.energies / EV,
            "E-E_F(eV)": relative,
            "total(1/eV)": up + down,
            "up(1/eV)": up,
            "down(1/eV)": down,
        },
    )
    plot_dos(job.results.folder / "dos.png", relative, up, down)
    job.log.item("energies", f"{len(relative)} from {relative[0]:.2f} to {relative[-1]:.2f} eV around E_F")
