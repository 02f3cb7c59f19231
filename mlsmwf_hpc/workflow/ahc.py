"""The anomalous Hall stage: the Fermi level on the fine mesh, then σ."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.deck.schema import Ahc, EnergyRange
from mlsmwf_hpc.formats.plots import plot_conductivity
from mlsmwf_hpc.properties.ahc import HallConductivity
from mlsmwf_hpc.properties.count import ElectronCount
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import EV, KELVIN, MEV, SIEMENS_PER_CM
from mlsmwf_hpc.wannier.check import checked_window
from mlsmwf_hpc.wannier.windows import EVERYTHING, within
from mlsmwf_hpc.workflow.integrate import Integrals, choose_wedge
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
    system = job.problem.system
    lattice = system.crystal.lattice
    velocity = settings.velocity or ("berry" if system.functional.poles == 1 else "first_moment")
    wedge = choose_wedge(job, Mesh(settings.mesh), model, settings.symmetry)
    integrals = Integrals(job, stage, model)
    level = settings.fermi_energy
    if level is None:
        level = _counted_level(job, integrals, settings, model, wedge)

    def conductivity(wedge: Wedge, levels: Real, what: str) -> Real:
        observable = HallConductivity(levels, settings.temperature, velocity, lattice.volume)
        return integrals.integrate(observable, wedge, what) @ wedge.symmetry.magnetic_vector_projector(lattice).T

    shifts = _shifts(settings)
    sigma = conductivity(wedge, level + np.append(0.0, shifts), "σ")
    n1, n2, n3 = ((n + 1) // 2 for n in settings.mesh)
    coarse = conductivity(Wedge(Mesh((n1, n2, n3)), wedge.symmetry), np.array([level]), "error estimate")
    return AhcOutput(velocity, level, sigma[0], np.abs(sigma[0] - coarse[0]), shifts, sigma[1:])


def _counted_level(job: Job, integrals: Integrals, settings: Ahc, model: ModelOutput, wedge: Wedge) -> float:
    count = ElectronCount(model.fermi_level, settings.temperature)
    histogram = integrals.integrate(count, wedge, "Fermi level")
    electrons = job.problem.system.electrons - model.electrons_outside
    return job.world.from_root(lambda: count.fermi_level(histogram, electrons))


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
    offset = (output.fermi_level - model.fermi_level) / MEV
    job.log.item("Fermi level", f"{output.fermi_level / EV:.4f} eV, {offset:+.1f} meV from the self-consistent one")
    for name, value, uncertainty in zip(COMPONENTS, sigma, error, strict=True):
        job.log.item(f"σ_{name}", f"{value:10.2f} ± {uncertainty:.2f} S/cm")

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
    if len(shifts) > 1:
        plot_conductivity(job.results.folder / "ahc.png", shifts / EV, scan)
    _warn_of_doubtful_levels(job, settings, model, output.fermi_level - model.fermi_level, shifts)


def _warn_of_doubtful_levels(job: Job, settings: Ahc, model: ModelOutput, level: float, shifts: Real) -> None:
    """`level` is measured from the self-consistent Fermi level."""
    wannier = job.problem.deck.settings.wannier
    if wannier and wannier.frozen_window and not within(level + shifts, wannier.frozen_window).all():
        job.log.warning(
            "σ is given at a Fermi level outside wannier.frozen_window, where the model's bands are not the crystal's."
        )
    lower, upper = checked_window(model.gap, EVERYTHING)
    if not lower <= level <= upper:
        job.log.warning(
            f"The Fermi level of σ is {level / EV:+.2f} eV from the self-consistent one, beyond where the bands were "
            "checked. properties.ahc.fermi_energy is on the source's own scale."
        )
    elif settings.fermi_energy is None and any(model.gap) and not model.gap[0] <= level <= model.gap[1]:
        job.log.warning(
            "The bands have a gap, but the weighted electron count puts the Fermi level of σ outside it. For the "
            f"insulator, set properties.ahc.fermi_energy: {(model.fermi_level + sum(model.gap) / 2) / EV:.4f} eV."
        )
