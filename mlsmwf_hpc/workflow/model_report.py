"""The report on the Wannier functions, and the warnings on their quality."""

import numpy as np

from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.output.report import Report, Result, ScanColumn
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import ANGSTROM, EV, MEV
from mlsmwf_hpc.wannier.groups import consecutive_runs
from mlsmwf_hpc.wannier.quality import LARGE_BAND_ERROR, LARGEST_ASYMMETRY, Quality, rms

# Where the mesh holds all hoppings of a tight-binding source, the error is rounding.
ROUNDING_ERROR = 1e-3 * MEV
WEAK_PROJECTION = 1e-3


WANNIER_RESULTS = (
    Result("functions", "The number of Wannier functions per channel."),
    Result("bands", "The number of the source's bands per channel."),
    Result("trial_orbitals", "`[function]`: what each function started as."),
    Result("centres_A", "`[channel][function][3]`, ↑ first: the Cartesian centres."),
    Result("physical_weights", "`[channel][function]`, ↑ first: the weight on the physical component."),
    Result("spreads_A2", "`[channel][function]`, ↑ first. An exact model has no spreads and no checks."),
    Result("omega_i_A2", "The gauge-invariant spread Ω_I, summed over the channels."),
    Result("omega_total_A2", "The total spread, summed over the channels.", scan=ScanColumn(50, is_drawn=False)),
    Result(
        "converged",
        "Whether the spread passed the test for a minimum. Absent for an imported gauge, and where `num_iter` or "
        "`dis_num_iter` of 0 skips a minimisation.",
        shows_convergence=True,
    ),
    Result("frozen_window_eV", "`[lower, upper]` from the Fermi level, as given or as chosen."),
    Result(
        "isolated_bands",
        "`[channel][band]`, counted from 1: the source's bands that the model holds, if it holds whole isolated "
        "groups and leaves others out.",
    ),
    Result("electrons_outside", "The charge of the states outside the Wannier subspace."),
    Result(
        "check_rms_meV",
        "The rms error of the interpolated bands off the mesh, against direct diagonalisation.",
        scan=ScanColumn(60, is_drawn=False),
        shows_convergence=True,
    ),
    Result(
        "accuracy_meV",
        "The limit on that error, if the deck gives one or leaves choices to the run.",
        shows_convergence=True,
    ),
    Result("check_max_meV", "The largest error of the interpolated bands off the mesh.", shows_convergence=True),
    Result(
        "asymmetry_meV",
        "The rms change of the interpolated bands under the crystal's symmetry operations.",
        shows_convergence=True,
    ),
)


def report_model(problem: Problem, output: CrystalModel, report: Report, cause: str | None = None) -> None:
    """Add the centres, spreads and checks of a model's functions to the report, log them, and warn of poor ones.

    `cause` says why repairs have not reached the accuracy, if they were tried.
    """
    header, quality, log = problem.header, output.quality, report.log
    names = header.function_names
    centres = np.array([model.centres[: len(names)] for model in output.channels]) / ANGSTROM
    weights = np.array([model.physical_weights[: len(names)] for model in output.channels])
    report.add(
        functions=len(names),
        bands=header.states,
        trial_orbitals=names,
        centres_A=centres,
        physical_weights=weights,
    )
    if quality is None:
        log.item("exact model", f"{len(names)} functions: the source's orbitals, once in each component")
        return
    spreads = np.array([spread.spreads for spread in quality.spreads]) / ANGSTROM**2
    invariant = sum(spread.invariant for spread in quality.spreads) / ANGSTROM**2
    report.add(
        omega_i_A2=invariant,
        omega_total_A2=spreads.sum(),
        spreads_A2=spreads,
        electrons_outside=output.outside.electrons,
        asymmetry_meV=quality.asymmetry / MEV,
    )
    if quality.converged is not None:
        report.add(converged=quality.converged)

    log.line(f"       {'started as':<28} {'centre (Å)':^29} spread (Å²)  physical weight")
    spins = ("",) if len(output.channels) == 1 else (" ↑", " ↓")
    for number, (channel, n) in enumerate(np.ndindex(spreads.shape), start=1):
        *centre, spread, weight = np.round([*centres[channel, n], spreads[channel, n], weights[channel, n]], 5) + 0
        log.line(
            f"  {number:4d} {names[n] + spins[channel]:<28} {' '.join(f'{x:9.5f}' for x in centre)} "
            f"{spread:11.5f} {weight:16.5f}"
        )
    log.item("Ω_I, Ω_total", f"{invariant:z.5f} Å², {spreads.sum():z.5f} Å²")
    if quality.frozen_window and np.isfinite(bounds := (np.array(quality.frozen_window) - output.origin) / EV).all():
        report.add(frozen_window_eV=bounds)
        log.item("frozen window", "[{:.3f} eV, {:.3f} eV]".format(*bounds))
    if quality.isolated_bands is not None and header.states > header.functions:
        report.add(isolated_bands=[(np.flatnonzero(bands) + 1).tolist() for bands in quality.isolated_bands])
        for spin, bands in zip(spins, quality.isolated_bands, strict=True):
            runs = [f"{run[0] + 1}" + f" to {run[-1] + 1}" * (len(run) > 1) for run in consecutive_runs(bands)]
            log.item(f"isolated bands{spin}", ", ".join(runs))
    log.item("R vectors", max(len(model.cells) for model in output.channels))
    log.item("electrons outside", f"{output.outside.electrons:z.4f}")
    log.item("asymmetry of the bands", f"{quality.asymmetry / MEV:.2f} meV rms")
    if len(quality.errors):
        largest = np.abs(quality.errors).max()
        report.add(check_rms_meV=rms(quality.errors) / MEV, check_max_meV=largest / MEV)
    if problem.accuracy != LARGE_BAND_ERROR or (problem.wannier and problem.wannier.accuracy):
        report.add(accuracy_meV=round(problem.accuracy / MEV, 9))
    report_quality(problem, quality, output.is_from_hoppings, log, cause)


def report_quality(
    problem: Problem, quality: Quality, is_from_hoppings: bool, log: Messages, cause: str | None = None
) -> None:
    """Log the error of the interpolated bands, and warn of each check that the model fails."""
    if quality.converged is False:
        log.warning(
            "The spread had not converged when wannier.max_steps ran out, or when no step led lower. The functions are "
            "valid, but not minimal. If more steps do not help, try other projections or windows, or a finer mesh."
        )
    if quality.weakest_projection is not None and quality.weakest_projection < WEAK_PROJECTION:
        log.warning(
            f"At some k-point the trial orbitals all but miss the chosen states "
            f"(overlap {quality.weakest_projection:.0e}). Check the projections and the windows."
        )
    if quality.asymmetry > LARGEST_ASYMMETRY:
        log.warning(
            f"The model's bands break the crystal's symmetry by {quality.asymmetry / MEV:.0f} meV rms, so whole meshes "
            "are summed. Often moments.basis_states cuts a multiplet; a wannier.outer_window can leave that out."
        )
    if not quality.is_rank_constant:
        log.warning(
            "The moments are singular at some k-points and less so at others. The auxiliary states jump there, "
            "which can spoil the interpolation."
        )
    if len(quality.errors):
        _report_errors(quality, is_from_hoppings, problem.accuracy, cause, log)
    elif len(problem.header.check_points):
        log.warning("No state of the model is near the Fermi level, so the interpolation is unchecked.")
    else:
        log.item("error off the mesh", "unchecked, as the source has no states there")


def _report_errors(quality: Quality, has_exact_model: bool, accuracy: float, cause: str | None, log: Messages) -> None:
    mean, largest = rms(quality.errors), float(np.abs(quality.errors).max())
    log.item("error off the mesh", f"{mean / MEV:.1f} meV rms, {largest / MEV:.1f} meV at most")
    if has_exact_model and largest > ROUNDING_ERROR:
        log.warning(
            f"wannier.mesh is too coarse to hold all hoppings, and the bands are off by up to {largest / EV:.2g} eV. "
            "Use a finer one, or remove the wannier section to get the exact model."
        )
    elif cause:
        log.warning(
            f"The interpolated bands are off by {mean / MEV:.1f} meV rms, and wannier.accuracy is "
            f"{accuracy / MEV:g} meV. {cause}"
        )
    elif mean > accuracy and quality.isolated_bands is not None:
        log.warning(
            f"The interpolated bands are off by {mean / EV:.3f} eV rms, so the properties are not reliable. "
            "Use a finer wannier.mesh."
        )
    elif mean > accuracy:
        log.warning(
            f"The interpolated bands near the Fermi level are off by {mean / EV:.3f} eV rms, so the properties are not "
            "reliable. Use a finer wannier.mesh, and a frozen window that holds the Fermi level but no states foreign "
            "to the trial orbitals."
        )
