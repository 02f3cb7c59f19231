"""The Ni study: the paper's figures, the spectrum, and what σ_xy depends on. It takes an hour, and needs ld1.x."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import nickel_atom
import numpy as np
from harness import EXAMPLES, SILENT, Report, run_deck, run_parts
from nickel_spectrum import spectrum
from scipy.integrate import cumulative_trapezoid

from mlsmwf_hpc import load_results

DECK = EXAMPLES / "ni_ahc.yaml"
PAPER = -1000  # S/cm
MOMENT = "properties.spin={mesh: [60, 60, 60], temperature: 300 K}"
CHANGES = {
    "sums": (
        "properties.ahc.velocity=direct",
        "properties.ahc.temperature=0 K",
        "properties.ahc.temperature=0.005 Ry",
    ),
    "functions": (
        "wannier.frozen_window=auto",
        "wannier.frozen_window=[-80, 4]",
        "wannier.mesh=[6, 6, 6]",
        "wannier.mesh=[12, 12, 12]",
    ),
    "scf": (
        "source.scf.mesh=[6, 6, 6]",
        "source.scf.mesh=[8, 8, 8]",
        "source.scf.mesh=[16, 16, 16]",
        "source.scf.mesh=[20, 20, 20]",
        "source.scf.smearing=0.01 Ry",
        "source.scf.smearing=300 K",
        "source.scf.spin_orbit=false",
    ),
    "cutoff": ("source.cutoff=50 Ry", "source.cutoff=60 Ry", "source.cutoff=90 Ry"),
    "functional": (
        "moments.spin_exponent.fit_moment=0.55",
        "moments.energy_zero.offset=0",
        "moments.energy_zero.offset=-3",
        "moments.basis_states=24",
        "moments.basis_states=54",
        "moments.edge_width=10 eV",
    ),
}


def figures_of(folder: Path) -> dict[str, float]:
    results = load_results(folder)
    ahc = results["ahc"]
    shifts, sigmas = 1000 * ahc["fermi_shifts_eV"], ahc["scan_S_per_cm"][:, 2]
    crossings = shifts[:-1][np.diff(np.sign(sigmas - PAPER)) != 0]
    return spectrum(results) | {
        "t": results["scf"]["spin_exponent"],
        "moment": results["spin"]["moment_muB"][2],
        "off mesh": results["wannier"]["check_rms_meV"],
        "σ_xy": ahc["sigma_S_per_cm"][2],
        "error": ahc["error_S_per_cm"][2],
        "slope": ahc["slope_S_per_cm_per_meV"][2],
        "to paper": min(crossings, key=abs, default=np.nan),
    }


def show(title: str, figures: dict[str, float]) -> None:
    print(f"  {title}\n    " + ", ".join(f"{name} {value:.4g}" for name, value in figures.items()), flush=True)


def case(output: Path, *changes: str, deck: Path = DECK) -> None:
    """All cases of a deck share a folder, so that each reuses what it can."""
    record, title = output / "cases.json", " and ".join(changes) or deck.name
    known = json.loads(record.read_text()) if record.exists() else {}
    if title not in known:
        run_deck(deck, output / deck.stem, 2, MOMENT, *changes)
        known[title] = figures_of(output / deck.stem)
        record.write_text(json.dumps(known, indent=1, ensure_ascii=False))
    show(title, known[title])


def vary(changes: tuple[str, ...], output: Path, report: Report) -> None:
    case(output)
    for change in changes:
        case(output, change)


def fermi_levels(output: Path, report: Report) -> None:
    """Other ways to the Fermi level, and how much of the moment the smearing hides."""
    folder = output / DECK.stem
    for edge in (12, 60):
        spin = f"properties={{spin: {{mesh: {[edge] * 3}, temperature: 0.005 Ry}}}}"
        report.show(f"moment at 0.005 Ry on {edge}³ (μB)", run_deck(DECK, folder, 2, spin)["spin"]["moment_muB"][2])
    run_deck(DECK, folder, 2)
    results = load_results(folder)
    ahc, dos, outside = results["ahc"], results["dos"], results["wannier"]["electrons_outside"]
    level, sigmas = ahc["fermi_energy_eV"], ahc["scan_S_per_cm"][:, 2]
    electrons = cumulative_trapezoid(dos["up_per_eV"] + dos["down_per_eV"], dos["energies_eV"], initial=0)
    raised = np.interp(np.interp(level, dos["energies_eV"], electrons) + outside, electrons, dos["energies_eV"])
    levels = {"self-consistent level": results["scf"]["fermi_energy_eV"], f"without {outside:.3f} electrons": raised}
    for title, chosen_level in levels.items():
        sigma = np.interp(chosen_level - level, ahc["fermi_shifts_eV"], sigmas)
        report.show(f"σ_xy, {title}", sigma, f"at {1000 * (chosen_level - level):+.0f} meV")


def against_d2(output: Path, report: Report) -> None:
    values, key = [str(d2) for d2 in range(20, 14, -1)], "moments.potential.d2"
    words = ["mpiexec", "-n", "2", sys.executable, "-m", "mlsmwf_hpc", "scan", DECK, key, *values]
    subprocess.run([*words, "--output", output / "ni_ahc", f"--set={MOMENT}"], check=True, **SILENT)
    for value in values:
        show(f"d2 = {value}", figures_of(output / "ni_ahc" / f"{key}={value}"))
    case(output, deck=EXAMPLES / "ni_lda.yaml")


def densities(output: Path, report: Report) -> None:
    for table in nickel_atom.write_added_densities(output, report):
        case(output, f"moments.potential.added_density={{Ni: {table}}}")


def direct_kubo_sum(output: Path, report: Report, edge: int = 24) -> None:
    """The same points and the same velocity, so only the interpolation and its 36 of 72 bands can differ."""
    folder, stored = output / DECK.stem, output / f"kubo_{edge}.npz"
    run_deck(DECK, folder, 2, "properties={}")
    if not stored.exists():
        job = Path(__file__).with_name("nickel_kubo_job.py")
        subprocess.run(["mpiexec", "-n", "2", sys.executable, job, DECK, folder, str(edge), stored], check=True)
    direct = np.load(stored)
    for kelvin, level, sigmas in zip(direct["kelvins"], direct["levels"], direct["sigmas"], strict=True):
        ahc = {"mesh": [edge] * 3, "temperature": f"{kelvin} K", "velocity": "direct"}
        run_deck(
            DECK, folder, 2, "properties=" + json.dumps({"ahc": ahc | {"fermi_shifts": direct["shifts"].tolist()}})
        )
        ours = load_results(folder)["ahc"]
        report.below(f"{kelvin} K: error of the Fermi level (meV)", 1000 * abs(ours["fermi_energy_eV"] - level), 10)
        for shift, interpolated, exact in zip(direct["shifts"], ours["scan_S_per_cm"][:, 2], sigmas, strict=True):
            report.show(f"  σ_xy at {1000 * shift:+.0f} meV", interpolated, f"directly {exact:.0f}")


def explain(output: Path, report: Report) -> None:
    """A plane through σ_xy of the two-pole cases that are done, over the two levels at X next to the Fermi level."""
    if not (output / "cases.json").exists():
        sys.exit("This part needs the cases of other parts. Name them before it, as in --only PART explain.")
    cases = [row for row in json.loads((output / "cases.json").read_text()).values() if row["t"]]
    levels = np.array([[1, 1000 * row["X2↓"], 1000 * row["X5↑"]] for row in cases])
    sigmas = np.array([row["σ_xy"] for row in cases])
    plane = np.linalg.lstsq(levels, sigmas, rcond=None)[0]
    report.show(f"scatter of σ_xy in {len(cases)} cases (S/cm)", sigmas.std())
    report.show("  around the plane", np.std(sigmas - levels @ plane))
    for name, slope in zip(("X2↓", "X5↑"), plane[1:], strict=True):
        report.show(f"  S/cm per meV of {name}", slope)


PARTS = {name: partial(vary, changes) for name, changes in CHANGES.items()}
PARTS |= {"level": fermi_levels, "density": densities, "kubo": direct_kubo_sum, "d2": against_d2, "explain": explain}


if __name__ == "__main__":
    run_parts(__doc__, "nickel", PARTS)
