"""The stages of the other responses to an electric field or a gradient of temperature."""

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck.property_keys import Nernst, Optical, Response, SpinHall, SpinOrbitTorque
from mlsmwf_hpc.integration.degeneracy import band_distinctness
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.integrate import integrate
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.properties.nernst import NernstCoefficient
from mlsmwf_hpc.properties.optical import OpticalConductivity
from mlsmwf_hpc.properties.spin_hall import SpinHallConductivity
from mlsmwf_hpc.properties.torkance import Torkance
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import AMPERE_PER_METRE_KELVIN, ANGSTROM, EV, SIEMENS_PER_CM
from mlsmwf_hpc.workflow.ahc import COMPONENTS
from mlsmwf_hpc.workflow.close_bands import report_joined_bands, threshold_of, warn_of_narrow_gaps
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.level_report import report_level
from mlsmwf_hpc.workflow.model import ModelOutput

PAIRS = [a + b for a in "xyz" for b in "xyz"]
# Components below this share of the largest are not printed.
NEGLIGIBLE = 1e-9

AnyResponse = Nernst | Optical | SpinHall | SpinOrbitTorque


def compute_response(job: Job, stage: Stage[Estimate], settings: AnyResponse, model: ModelOutput) -> Estimate:
    velocity, volume = job.problem.velocity(settings.velocity), job.problem.header.crystal.lattice.volume
    observable: Integrand
    match settings:
        case Nernst():
            threshold = threshold_of(settings, model)
            observable = NernstCoefficient(np.zeros(1), settings.temperature, velocity, volume, threshold=threshold)
        case SpinHall():
            shifts, threshold = np.append(0, settings.shifts), threshold_of(settings, model)
            pairs = band_distinctness(model.channels[0], threshold)
            observable = SpinHallConductivity(
                shifts, settings.temperature, velocity, volume, pairs, threshold=threshold
            )
        case Optical():
            frequencies = settings.photon_energies.values
            observable = OpticalConductivity(
                frequencies, settings.broadening, settings.temperature, velocity, volume, threshold_of(settings, model)
            )
        case SpinOrbitTorque():
            observable = Torkance(settings.broadening, velocity)
    return integrate(job, stage, settings, model, observable)


def report_nernst(job: Job, settings: Nernst, model: ModelOutput, output: Estimate) -> None:
    (alpha,), (error,) = _begin(job, "nernst", settings, model, output, AMPERE_PER_METRE_KELVIN)
    job.results.add_values("nernst", alpha_A_per_m_K=alpha, error_A_per_m_K=error)
    _log_components(job, [f"α_{name}" for name in COMPONENTS], alpha, error, "A/(m K)")


def report_spin_hall(job: Job, settings: SpinHall, model: ModelOutput, output: Estimate) -> None:
    values, errors = _begin(job, "spin_hall", settings, model, output, SIEMENS_PER_CM)
    job.log.item("sign", "that of the spin, not of the moment: a collinear ↑ has its spin against the axis")
    report_joined_bands(job, settings, model, output.fermi_level)
    names, tensors, bounds = (
        [f"{s}_{ab}" for s in "xyz" for ab in PAIRS],
        *np.reshape([values, errors], (2, -1, 3, 3, 3)),
    )
    job.results.add_values("spin_hall", sigma_S_per_cm=tensors[0], error_S_per_cm=bounds[0])
    job.results.add_arrays(
        "spin_hall", fermi_shifts_eV=settings.shifts / EV, scan_S_per_cm=tensors[1:], scan_error_S_per_cm=bounds[1:]
    )
    _log_components(job, [f"σ^{name}" for name in names], values[0], errors[0], "(ħ/e) S/cm")
    job.results.write_table(
        "spin_hall.dat",
        f"Spin Hall conductivity in (hbar/e) S/cm, as SPIN_CURRENTFIELD. E_F = {output.fermi_level / EV:.6f} eV",
        {"shift(eV)": settings.shifts / EV, **dict(zip(names, values[1:].T, strict=True)), "error": errors[1:].max(1)},
    )


def report_optical(job: Job, settings: Optical, model: ModelOutput, output: Estimate) -> None:
    values, errors = _begin(job, "optical", settings, model, output, SIEMENS_PER_CM)
    energies, parts, bounds = settings.photon_energies.values / EV, *np.reshape([values, errors], (2, -1, 3, 3, 2))
    job.results.add_values("optical", error_S_per_cm=errors.max())
    job.results.add_arrays(
        "optical",
        photon_energies_eV=energies,
        real_S_per_cm=parts[..., 0],
        imaginary_S_per_cm=parts[..., 1],
        real_error_S_per_cm=bounds[..., 0],
        imaginary_error_S_per_cm=bounds[..., 1],
    )
    job.log.item("error", f"{errors.max():.3g} S/cm at most")
    names = [f"{part}_{pair}" for pair in PAIRS for part in ("Re", "Im")]
    job.results.write_table(
        "optical.dat",
        f"Interband optical conductivity in S/cm. E_F = {output.fermi_level / EV:.6f} eV",
        {"photon_energy(eV)": energies, **dict(zip(names, values.T, strict=True)), "error": errors.max(axis=1)},
    )
    job.results.draw("optical")


def report_torkance(job: Job, settings: SpinOrbitTorque, model: ModelOutput, output: Estimate) -> None:
    (values,), (errors,) = _begin(job, "torkance", settings, model, output, ANGSTROM)
    (even, odd), (even_error, odd_error) = np.reshape([values, errors], (2, 2, 3, 3))
    job.results.add_values("torkance", even_eA=even, odd_eA=odd, even_error_eA=even_error, odd_error_eA=odd_error)
    _log_components(job, [f"{part} t_{pair}" for part in ("even", "odd") for pair in PAIRS], values, errors, "e·Å")


def _begin(
    job: Job, name: str, settings: Response, model: ModelOutput, output: Estimate, unit: float
) -> tuple[Real, Real]:
    """Report what all responses have. The values and errors are returned in the unit."""
    velocity = job.problem.velocity(settings.velocity)
    job.results.add_values(name, fermi_energy_eV=output.fermi_level / EV, velocity=velocity, points=output.points)
    job.log.item("velocity", velocity)
    report_level(job, name, settings, model, output)
    warn_of_narrow_gaps(job, name, output)
    return output.values / unit + 0.0, output.errors / unit


def _log_components(job: Job, names: list[str], values: Real, errors: Real, unit: str) -> None:
    is_shown = np.abs(values) > NEGLIGIBLE * np.abs(values).max()
    for place in np.flatnonzero(is_shown):
        job.log.item(names[place], f"{values[place]:12.6g} ± {errors[place]:.2g} {unit}")
    if not is_shown.all():
        job.log.item("other components" if is_shown.any() else "all components", "zero")
