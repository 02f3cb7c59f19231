"""The report on a model's shells."""

import numpy as np

from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.moments.pole_sum import PoleSum
from mlsmwf_hpc.output.report import OutputFile, Report, Result, ScanColumn
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.shells.contents import ShellContents
from mlsmwf_hpc.shells.site import CorrelatedSite
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.workflow.fit_report import FIT_RESULTS, report_fits
from mlsmwf_hpc.workflow.shells import ShellsOutput

SHELL_FILES = (
    OutputFile("shells.dat", "The poles of the shells' self-energies."),
    OutputFile("shells.png", "The self-energies from files on the Matsubara axis, with their fits."),
)
SHELL_RESULTS = (
    Result("names", "`[shell]`: each shell on each of its sites."),
    Result("functions", "The number of functions per channel, with the auxiliary ones."),
    Result(
        "fermi_energy_eV",
        "The Fermi level at T = 0, from which ω is measured.",
        scan=ScanColumn(error="filling_error_eV", is_drawn=False),
    ),
    Result("solved_shifts_eV", "`[spin]`: what `solve_shifts` has added to every shell."),
    Result("filling_error_eV", "The integration error of the level or the shifts.", shows_convergence=True),
    Result("count", "Which count holds the electrons: `weighted`, `luttinger`, or `none` at a given Fermi level."),
    Result("electrons", "The spectral weight below the Fermi level, per cell."),
    Result("luttinger_electrons", "The volume of the Fermi sea, in electrons per cell."),
    Result(
        "moment_muB", "The spin moment per cell along the axis.", scan=ScanColumn(error="count_error", is_drawn=False)
    ),
    Result("occupations", "`[shell][spin]`: the electrons. Without spin there is one entry, for all."),
    Result("count_error", "The largest integration error of these electrons and moments.", shows_convergence=True),
    Result("shifts_eV", "`[shell][spin]`: Σ at the Fermi level, as the mean over the orbitals, like the next two."),
    Result("quasiparticle_weights", "`[shell][spin]`: Z = (1 − ∂Σ/∂ω)⁻¹."),
    Result("scattering_rates_eV", "`[shell][spin]`: the −Im Σ(0) of a file, which the poles leave out."),
    Result("broadening_eV", "The half width Z·Γ that this rate Γ gives to a quasiparticle."),
    Result("satellite_weights", "`[shell][spin]`: the share of the shell's spectral weight in its lower satellite."),
    Result("satellite_energies_eV", "Its mean energy from the Fermi level. Both are zero where there is none."),
    Result("upper_satellite_weights", "The same above the Fermi level."),
    Result("upper_satellite_energies_eV", "Its mean energy from the Fermi level."),
    Result("orbitals", "`[orbital]`: each orbital of each shell, with its spin.", is_large=True),
    Result("orbital_quasiparticle_weights", "`[orbital]`: the diagonal of Z.", is_large=True),
    Result("static_eV", "`[orbital][orbital]`: Σ(∞) in Σ(ω) = Σ(∞) + Σ_j v_j v_j† / (ω − ε_j).", is_large=True),
    Result("pole_energies_eV", "`[pole]`: each ε_j, from the Fermi level.", is_large=True),
    Result("pole_couplings_eV", "`[orbital][pole]`: the complex vectors v_j.", is_large=True),
    *FIT_RESULTS,
)


def shell_file_names(problem: Problem) -> list[str]:
    """The files that a run will write on the problem's shells."""
    if problem.shells is None:
        return []
    table, figure = (file.name for file in SHELL_FILES)
    return [table] * (problem.shells.poles > 1) + [figure] * bool(problem.shells.files)


def describe_shells(problem: Problem, log: Messages) -> None:
    """Log what was taken from the shells' files, and where the shells go, for the head of the log."""
    if problem.shells is None:
        return
    for key, file in problem.shells.files.items():
        log.line(f"  {key}:")
        for name, text in file.taken.items():
            log.item(f"  {name}", text)
    if correlations := problem.correlations:
        size = problem.header.functions
        log.item("shells", ", ".join(site.name for site in correlations.sites))
        log.item("with auxiliary functions", f"{size + correlations.auxiliaries} in place of {size}")


def report_shells(problem: Problem, bare: CrystalModel, output: ShellsOutput, report: Report) -> None:
    """Add the self-energies of the shells and what they hold to the report, and log them."""
    correlations, log = output.correlations.shifted(output.filling.shifts), report.log
    sites = correlations.sites
    by_spin = {
        "shifts_eV": [site.by_spin(site.self_energy.at_fermi_level) / EV for site in sites],
        "quasiparticle_weights": [site.by_spin(site.self_energy.quasiparticle_weight) for site in sites],
        "scattering_rates_eV": [site.by_spin(site.self_energy.rate) / EV for site in sites],
    }
    functions = problem.header.functions + correlations.auxiliaries
    report.add(names=[site.name for site in sites], functions=functions, **by_spin)
    log.item("functions", f"{problem.header.functions} physical and {correlations.auxiliaries} auxiliary")
    if problem.pins_functions and problem.wannier:
        log.item("orbitals", "the projections of the trial orbitals, made orthonormal and not localised further")
    if output.contents:
        _report_filling(problem, bare, output, report)
        _report_contents(output.contents, report)
    _log_sites(sites, report)
    if width := correlations.broadening:
        report.add(broadening_eV=width / EV)
        log.item("quasiparticle half width", f"{width / MEV:.1f} meV, which 'broadening: scattering' takes")
    _report_poles(sites, report)
    if output.fits:
        report_fits(dict(zip(output.fit_names, output.fits, strict=True)), report)


def _report_filling(problem: Problem, bare: CrystalModel, output: ShellsOutput, report: Report) -> None:
    assert problem.shells is not None and output.contents is not None and output.filling.level is not None
    rule, filling, contents, log = problem.shells.rule, output.filling, output.contents, report.log
    count = rule.count if rule.solves_shifts or bare.electrons is not None else "none"
    report.add(fermi_energy_eV=output.filling.level / EV, filling_error_eV=filling.error / EV, count=count)
    level, error = f"{output.filling.level / EV:.4f}", f"± {filling.error / EV:.4f} eV"
    if rule.solves_shifts:
        report.add(solved_shifts_eV=filling.shifts / EV)
        log.item("Fermi level", f"{level} eV, that of the model without shells")
        log.item("solved shifts", f"{', '.join(f'{shift / EV:+z.4f}' for shift in filling.shifts)} {error}")
    elif count == "none":
        log.item("Fermi level", f"{level} eV, as given, so no count is held")
    else:
        log.item(
            "Fermi level", f"{level} {error}, {(output.filling.level - bare.origin) / MEV:+z.1f} meV from the source's"
        )
    for name, title, value in (
        ("weighted", "weighted", contents.weighted),
        ("luttinger", "Luttinger", contents.luttinger),
    ):
        log.item(
            f"electrons, {title} count", f"{value:.4f} ± {contents.error:.4f}" + ", which is held" * (name == count)
        )
    if bare.spin == "collinear" or "pauli" in bare.operators:
        report.add(moment_muB=contents.moment)
        log.item("moment along the axis", f"{contents.moment:z.4f} μB" + ", which is held" * (rule.moment is not None))


def _report_contents(contents: ShellContents, report: Report) -> None:
    weights, energies = contents.satellite_weights, contents.satellite_energies / EV
    report.add(
        electrons=contents.weighted,
        luttinger_electrons=contents.luttinger,
        occupations=contents.occupations,
        count_error=contents.error,
        satellite_weights=weights[0],
        satellite_energies_eV=energies[0],
        upper_satellite_weights=weights[1],
        upper_satellite_energies_eV=energies[1],
    )


def _log_sites(sites: list[CorrelatedSite], report: Report) -> None:
    titles = {
        "occupations": "electrons",
        "shifts_eV": "Σ(0) (eV)",
        "quasiparticle_weights": "Z",
        "scattering_rates_eV": "rate (eV)",
        "satellite_energies_eV": "satellite",
        "satellite_weights": "weight",
        "upper_satellite_energies_eV": "upper one",
        "upper_satellite_weights": "weight",
    }
    shown = [name for name in titles if np.any(report.results.get(name, 0))]
    width = max(len(site.name) for site in sites) + 2
    report.log.line(f"  {'':<{width}}" + "".join(f"{titles[name]:>11}" for name in shown))
    for place, site in enumerate(sites):
        for spin, arrow in enumerate(_arrows(site)):
            values = "".join(f"{report.results[name][place, spin]:z11.4f}" for name in shown)
            report.log.line(f"  {site.name + arrow:<{width}}{values}")


def _report_poles(sites: list[CorrelatedSite], report: Report) -> None:
    whole = PoleSum.side_by_side([site.self_energy for site in sites])
    labels = [f"{site.name}: {name}{arrow}" for site in sites for arrow in _arrows(site) for name in site.orbitals]
    weights = whole.quasiparticle_weight.diagonal().real
    report.add(
        orbitals=labels,
        orbital_quasiparticle_weights=weights,
        static_eV=whole.static.astype(complex) / EV,
        pole_energies_eV=whole.energies / EV,
        pole_couplings_eV=whole.couplings.astype(complex) / EV,
    )
    if len(whole.energies):
        owners = np.abs(whole.couplings).argmax(axis=0)
        numbered = "; ".join(f"{number} = {label}" for number, label in enumerate(labels, start=1))
        report.add_table(
            f"Poles of the self-energy, each with the orbital that it couples to most. Orbitals: {numbered}",
            {
                "orbital": owners + 1,
                "E-E_F(eV)": whole.energies / EV,
                "coupling(eV)": np.linalg.norm(whole.couplings, axis=0) / EV,
                "Sigma(0)(eV)": whole.at_fermi_level.diagonal().real[owners] / EV,
                "Z": weights[owners],
            },
        )


def _arrows(site: CorrelatedSite) -> tuple[str, ...]:
    return ("",) if site.spins == 1 else (" ↑", " ↓")
