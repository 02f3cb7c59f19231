"""The report on the Wannier functions, and the warnings on their quality."""

import numpy as np

from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.units import ANGSTROM, EV, MEV
from mlsmwf_hpc.wannier.groups import consecutive_runs
from mlsmwf_hpc.wannier.quality import LARGEST_ASYMMETRY, Quality, rms
from mlsmwf_hpc.workflow.job import Job

LARGE_ERROR = 30 * MEV
# Where the mesh holds all hoppings of a tight-binding source, the error is rounding.
EXACT = 1e-3 * MEV
WEAK_PROJECTION = 1e-3


def report_model(job: Job, output: CrystalModel) -> None:
    header, quality = job.problem.header, output.quality
    names = header.function_names
    centres = np.array([model.centres[: len(names)] for model in output.channels]) / ANGSTROM
    weights = np.array([model.physical_weights[: len(names)] for model in output.channels])
    job.results.add_values(
        "wannier",
        functions=len(names),
        bands=header.states,
        trial_orbitals=names,
        centres_A=centres,
        physical_weights=weights,
    )
    if quality is None:
        job.log.item("exact model", f"{len(names)} functions: the source's orbitals, once in each component")
        return
    spreads = np.array([spread.spreads for spread in quality.spreads]) / ANGSTROM**2
    invariant = sum(spread.invariant for spread in quality.spreads) / ANGSTROM**2
    job.results.add_values(
        "wannier",
        omega_i_A2=invariant,
        omega_total_A2=spreads.sum(),
        spreads_A2=spreads,
        electrons_outside=output.outside.electrons,
        asymmetry_meV=quality.asymmetry / MEV,
    )
    if quality.converged is not None:
        job.results.add_values("wannier", converged=quality.converged)

    job.log.line(f"       {'started as':<28} {'centre (Å)':^29} spread (Å²)  physical weight")
    spins = ("",) if len(output.channels) == 1 else (" ↑", " ↓")
    for number, (channel, n) in enumerate(np.ndindex(spreads.shape), start=1):
        *centre, spread, weight = np.round([*centres[channel, n], spreads[channel, n], weights[channel, n]], 5) + 0
        job.log.line(
            f"  {number:4d} {names[n] + spins[channel]:<28} {' '.join(f'{x:9.5f}' for x in centre)} "
            f"{spread:11.5f} {weight:16.5f}"
        )
    job.log.item("Ω_I, Ω_total", f"{invariant:z.5f} Å², {spreads.sum():z.5f} Å²")
    if quality.frozen_window and np.isfinite(bounds := (np.array(quality.frozen_window) - output.origin) / EV).all():
        job.results.add_values("wannier", frozen_window_eV=bounds)
        job.log.item("frozen window", "[{:.3f} eV, {:.3f} eV]".format(*bounds))
    if quality.isolated_bands is not None and header.states > header.functions:
        job.results.add_values(
            "wannier", isolated_bands=[(np.flatnonzero(own) + 1).tolist() for own in quality.isolated_bands]
        )
        for spin, bands in zip(spins, quality.isolated_bands, strict=True):
            runs = [f"{run[0] + 1}" + f" to {run[-1] + 1}" * (len(run) > 1) for run in consecutive_runs(bands)]
            job.log.item(f"isolated bands{spin}", ", ".join(runs))
    job.log.item("R vectors", max(len(model.cells) for model in output.channels))
    job.log.item("electrons outside", f"{output.outside.electrons:z.4f}")
    job.log.item("asymmetry of the bands", f"{quality.asymmetry / MEV:.2f} meV rms")
    if len(quality.errors):
        largest = np.abs(quality.errors).max()
        job.results.add_values("wannier", check_rms_meV=rms(quality.errors) / MEV, check_max_meV=largest / MEV)
    report_quality(job, quality)


def report_quality(job: Job, quality: Quality) -> None:
    if quality.converged is False:
        job.log.warning(
            "The spread had not converged when wannier.max_steps ran out, or when no step led lower. The functions are "
            "valid, but not minimal. If more steps do not help, try other projections or windows, or a finer mesh."
        )
    if quality.weakest_projection is not None and quality.weakest_projection < WEAK_PROJECTION:
        job.log.warning(
            f"At some k-point the trial orbitals all but miss the chosen states "
            f"(overlap {quality.weakest_projection:.0e}). Check the projections and the windows."
        )
    if quality.asymmetry > LARGEST_ASYMMETRY:
        job.log.warning(
            f"The model's bands break the crystal's symmetry by {quality.asymmetry / MEV:.0f} meV rms, so whole meshes "
            "are summed. Often moments.basis_states cuts a multiplet; a wannier.outer_window can leave that out."
        )
    if not quality.is_rank_constant:
        job.log.warning(
            "The moments are singular at some k-points and less so at others. The auxiliary states jump there, "
            "which can spoil the interpolation."
        )
    if len(quality.errors):
        _report_errors(job, quality)
    elif len(job.problem.header.check_points):
        job.log.warning("No state of the model is near the Fermi level, so the interpolation is unchecked.")
    else:
        job.log.item("error off the mesh", "unchecked, as the source has no states there")


def _report_errors(job: Job, quality: Quality) -> None:
    mean, largest = rms(quality.errors), float(np.abs(quality.errors).max())
    job.log.item("error off the mesh", f"{mean / MEV:.1f} meV rms, {largest / MEV:.1f} meV at most")
    if job.problem.has_exact_model and largest > EXACT:
        job.log.warning(
            f"wannier.mesh is too coarse to hold all hoppings, and the bands are off by up to {largest / EV:.2g} eV. "
            "Use a finer one, or remove the wannier section to get the exact model."
        )
    elif mean > LARGE_ERROR and quality.isolated_bands is not None:
        job.log.warning(
            f"The interpolated bands are off by {mean / EV:.3f} eV rms, so the properties are not reliable. "
            "Use a finer wannier.mesh."
        )
    elif mean > LARGE_ERROR:
        job.log.warning(
            f"The interpolated bands near the Fermi level are off by {mean / EV:.3f} eV rms, so the properties are not "
            "reliable. Use a finer wannier.mesh, and a frozen window that holds the Fermi level but no states foreign "
            "to the trial orbitals."
        )
