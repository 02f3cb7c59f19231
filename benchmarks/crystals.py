"""From a structure file to the results with nothing edited: `init`, then `run`, on crystals of all kinds.

It needs PseudoDojo's files, in the cache or through MLSMWF_DOJO_MIRROR, and takes half an hour on two cores.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from crystal_structures import FURTHER, STANDARD, write_structure
from harness import SILENT, Report, new_folder, start_deck

ACCURACY_MEV = 15.0
ELEMENT_MINUTES, COMPOUND_MINUTES = 10.0, 30.0
# In S/cm, with PBE. The sources are in docs/method/validation.md.
PUBLISHED = {"Fe": ("ahc", 757), "Co": ("ahc", 481), "Ni": ("ahc", -2200), "Pt": ("spin_hall", 2240)}


def run_crystal(name: str, folder: Path, ranks: int, report: Report) -> dict[str, Any] | None:
    """The results of one crystal, with its figures reported. None if the run has failed."""
    atoms = (STANDARD | FURTHER)[name]
    structure, deck = write_structure(atoms, folder / name), folder / f"{name}.yaml"
    subprocess.run([sys.executable, "-m", "mlsmwf_hpc", "init", structure, "--output", deck], check=True, **SILENT)
    invocation = start_deck(deck, folder / name, ranks)
    report.below("exit status", invocation.status, 1)
    if invocation.status:
        return None
    results = json.loads((folder / name / "results.json").read_text())
    choices, is_element = results["choices"], len(set(atoms.symbols)) == 1
    mesh, orbitals = "×".join(map(str, choices["meshes"][-1])), ", ".join(choices["orbitals"])
    report.show("functions", results["wannier"]["functions"], f"{orbitals}, on {mesh}")
    report.show("repairs", len(choices["repairs"]) - 1, ", ".join(choices["repairs"][1:]))
    report.below("error off the mesh (meV rms)", results["wannier"]["check_rms_meV"], ACCURACY_MEV)
    report.below("warnings", len(results["warnings"]), 1)
    report.below("time (min)", invocation.seconds / 60, ELEMENT_MINUTES if is_element else COMPOUND_MINUTES)
    report.show("peak memory (GB)", invocation.peak_GB)
    if name in PUBLISHED:
        section, published = PUBLISHED[name]
        value, error = conductivity(results[section])
        report.show(
            f"{section} (S/cm)", value, f"± {error:.0f}, and {published} is published: {value / published - 1:+.0%}"
        )
    return dict(results)


def conductivity(section: dict[str, Any]) -> tuple[float, float]:
    """σ_xy, for spin along z if it is a spin Hall conductivity, and its error, in S/cm."""
    value, error = np.array([section["sigma_S_per_cm"], section["error_S_per_cm"]])
    return (value[2], error[2]) if value.ndim == 1 else (value[2, 0, 1], error[2, 0, 1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*STANDARD, *FURTHER], default=list(STANDARD))
    parser.add_argument("--further", action="store_true", help="the ten further crystals in place of those")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--output", type=Path, default=Path("crystals_output"), help="gets a new folder each time")
    options, report, errors = parser.parse_args(), Report(), []
    folder = new_folder(options.output).resolve()
    for name in FURTHER if options.further else options.only:
        print(f"== {name} ==", flush=True)
        if results := run_crystal(name, folder, options.ranks, report):
            errors.append(results["wannier"]["check_rms_meV"])
    if errors:
        print("== all ==")
        report.show("median error (meV rms)", median(errors), f"of {len(errors)} crystals")
    report.finish()


if __name__ == "__main__":
    main()
