"""Beyond the usual size: the paper's mesh, many ranks, many k-points and a larger cell. It takes about an hour."""

import json
import re
from itertools import product
from pathlib import Path

import scaling_model
import yaml
from harness import EXAMPLES, Report, run_deck, run_parts, start_deck
from speed_stages import timed_run

NICKEL = EXAMPLES / "ni_ahc.yaml"
RESUMABLE = 75
SMALL_NICKEL = ("source.cutoff=50 Ry", "source.scf.mesh=[6, 6, 6]", "wannier.mesh=[6, 6, 6]", "properties.bands=null")


def _show_stages(report: Report, results: dict) -> None:
    for stage in ("scf", "overlaps", "gauge", "direct", "model", "ahc", "total"):
        report.show(f"{stage} (s)", results["timings_s"][stage])
    report.show("peak memory of a rank (GB)", results["run"]["peak_memory_GB"])
    report.show("error off the mesh (meV rms)", results["wannier"]["check_rms_meV"])
    report.show("σ_xy (S/cm)", results["ahc"]["sigma_S_per_cm"][2], f"± {results['ahc']['error_S_per_cm'][2]:.2f}")


def papers_mesh(output: Path, report: Report) -> None:
    """From the stored model, in invocations of ten minutes at most."""
    timed_run(output, "ni_ahc", 2)
    folder, peaks = output / "ni_ahc_2", {}
    for edge in (100, 800):
        overrides, invocations = (f"properties.ahc.mesh={[edge] * 3}", "run.walltime=10 min"), []
        while not invocations or invocations[-1].status == RESUMABLE:
            invocations.append(start_deck(NICKEL, folder, 2, *overrides))
        ahc, peaks[edge] = (
            run_deck(NICKEL, folder, 2, *overrides)["ahc"],
            max(invocation.peak_GB for invocation in invocations),
        )
        report.show(
            f"{edge}³: time (s)",
            sum(invocation.seconds for invocation in invocations),
            f"{len(invocations)} invocations",
        )
        report.show("  peak memory of a rank (GB)", peaks[edge])
        report.show("  σ_xy (S/cm)", ahc["sigma_S_per_cm"][2], f"± {ahc['error_S_per_cm'][2]:.2f}")
    report.above("interruptions", len(invocations) - 1, 0)
    report.below("memory over that of 100³", peaks[800] / peaks[100], 1.05)


def many_ranks(output: Path, report: Report) -> None:
    """A coarse one-pole Ni from the crystal on. With σ on 144³ points, 64 ranks get only a few blocks each."""
    runs = {}
    for ranks, edge in product((2, 16, 64), (144, 288)):
        folder = output / f"ranks_{ranks}"
        changes = (*SMALL_NICKEL, "run.minimise_on=all", f"properties.ahc.mesh={[edge] * 3}")
        runs[ranks, edge] = results = run_deck(EXAMPLES / "ni_lda.yaml", folder, ranks, *changes)
        print(f"{ranks} ranks, {edge}³", flush=True)
        for section, name, tolerance in (("scf", "free_energy_eV", 1e-7), ("wannier", "omega_total_A2", 1e-5)):
            report.near(name, results[section][name], runs[2, edge][section][name], tolerance)
        sigma, expected = (run["ahc"]["sigma_S_per_cm"][2] for run in (results, runs[2, edge]))
        report.near("σ_xy (S/cm)", sigma, expected, 0.01)
        report.above("its size, which needs a moment", abs(sigma), 100)
        balance = float(re.findall(r"busiest rank (\S+) times", (folder / "run.log").read_text())[-1])
        if edge == 288:
            report.below("σ points of the busiest rank over the mean", balance, 1.25)
        else:
            report.show("σ points of the busiest rank over the mean", balance)
        report.show("peak memory of a rank (GB)", results["run"]["peak_memory_GB"])


def many_points(output: Path, report: Report) -> None:
    """A Wannier mesh of 18³, with 11 times the usual points. It needs 9 GB of memory."""
    timed_run(output, "ni_ahc", 2)
    _show_stages(report, run_deck(NICKEL, output / "ni_ahc_2", 2, "wannier.mesh=[18, 18, 18]"))


def four_atoms(output: Path, report: Report) -> None:
    """One-pole Ni at 50 Ry in its cubic cell, with 72 functions from 144 bands."""
    deck = yaml.safe_load((EXAMPLES / "ni_lda.yaml").read_text())
    sites = ([0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0])
    deck["structure"]["cell"] = [[6.65, 0, 0], [0, 6.65, 0], [0, 0, 6.65]]
    deck["structure"]["atoms"] = [{"element": "Ni", "position": site, "moment": 1} for site in sites]
    deck["source"] |= {"cutoff": "50 Ry", "scf": {"mesh": [5, 5, 5], "smearing": "0.01 Ry"}}
    deck["moments"]["basis_states"] = 144
    deck["wannier"] |= {"mesh": [5, 5, 5], "check_points": 4}
    deck["properties"] = {"ahc": {"mesh": [60, 60, 60], "temperature": "300 K"}}
    (path := output / "four_atoms.yaml").write_text(json.dumps(deck))
    _show_stages(report, run_deck(path, output / "four_atoms", 2))


PARTS = {
    "paper": papers_mesh,
    "ranks": many_ranks,
    "points": many_points,
    "cell": four_atoms,
    "model": scaling_model.predict,
}


if __name__ == "__main__":
    run_parts(__doc__, "scaling", PARTS)
