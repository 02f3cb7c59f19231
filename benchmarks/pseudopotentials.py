"""The average over j and the warning on the cutoff, on PseudoDojo's tables. About a minute.

It reads all files from the cache, which `mlsmwf fetch all` fills, or from the mirror folder that is given.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from harness import Report

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.planewave.pseudo_atom import ADVISED_ERROR, TOLERATED_ERROR, PseudoAtom
from mlsmwf_hpc.pseudopotentials.cache import MIRROR_VARIABLE, read_dojo_file
from mlsmwf_hpc.pseudopotentials.dojo import TABLES, DojoFile, dojo_files
from mlsmwf_hpc.units import EV

# An average over j is exact to first order in the splitting, which grows with the depth of a level.
# Shallow levels may be off by as much as a cutoff may move them.
RELATIVE_BOUND = 0.01
SEMICORE_DEPTH = 15  # eV
# pw.x too finds spurious bands with this file.
TRUE_GHOSTS = {"dojo:lda-fr/Si"}


def files_of(name: str) -> list[DojoFile]:
    return [file for file in dojo_files() if file.table.name == name]


def table(name: str) -> dict[str, PseudoAtom]:
    """The free atoms of a table's files, by element. Each file must be what the shipped list says of it."""
    atoms = {}
    for file in files_of(name):
        pseudo = read_dojo_file(file)
        listed = (file.element, file.valence, file.table.functional, file.table.has_spin_orbit)
        assert (pseudo.element, pseudo.valence, pseudo.functional, pseudo.has_spin_orbit) == listed, file.name
        atoms[file.element] = PseudoAtom(pseudo)
    return atoms


def paired_levels(averaged: PseudoAtom, scalar: PseudoAtom) -> np.ndarray:
    """The bound levels (2, level) in eV. Each atom is screened by the density of its own file."""
    return (
        np.transpose([pair for ell in range(4) for pair in zip(averaged.levels(ell), scalar.levels(ell), strict=False)])
        / EV
    )


def compare_averages(relativistic: dict[str, PseudoAtom], scalar: dict[str, PseudoAtom], report: Report) -> None:
    pairs = {}
    for element in sorted(relativistic.keys() & scalar.keys()):
        if ghost := relativistic[element].ghost() or scalar[element].ghost():
            print(f"  left out: {element} has a ghost state at {ghost[1] / EV:.1f} eV, of which a run warns.")
            continue
        ours, theirs = pairs[element] = paired_levels(relativistic[element], scalar[element])
        bounds = np.maximum(-RELATIVE_BOUND * theirs, TOLERATED_ERROR / EV)
        worst = (np.abs(ours - theirs) / bounds).argmax()
        report.near(f"{element}, the worst level (eV)", ours[worst], theirs[worst].round(4), bounds[worst])
    median = np.median([np.abs(ours - theirs).max() for ours, theirs in pairs.values()])
    report.show("median of the largest differences (eV)", float(median), f"of {len(pairs)} elements")
    for name, is_deep in (("valence", False), ("semicore", True)):
        largest = {
            element: np.abs(ours - theirs)[(theirs < -SEMICORE_DEPTH) == is_deep].max(initial=0)
            for element, (ours, theirs) in pairs.items()
        }
        element = max(largest, key=largest.__getitem__)
        report.show(f"largest of a {name} level (eV)", largest[element], element)


def compare_cutoffs(atoms: dict[str, PseudoAtom], files: list[DojoFile], report: Report) -> None:
    hints = {file.element: file.hints for file in files if file.name not in TRUE_GHOSTS}
    low, normal, _ = np.transpose(list(hints.values()))

    def warns(cutoffs: np.ndarray) -> np.ndarray:
        return (
            np.array([atoms[name].level_error(cutoff) for name, cutoff in zip(hints, cutoffs, strict=True)])
            > TOLERATED_ERROR
        )

    misjudged = [file.name for file in files if bool(atoms[file.element].ghost()) != (file.name in TRUE_GHOSTS)]
    report.near("false or missed ghost states", len(misjudged), 0, 0)
    report.near("warnings at the normal cutoff", warns(normal).sum(), 0, 0)
    for name, chosen in (
        ("warnings at the low cutoff", warns(low)),
        ("no warning at half the normal cutoff", ~warns(normal / 2)),
    ):
        report.show(name, chosen.sum(), " ".join(np.array(list(hints))[chosen]))
    ratios = [atoms[name].cutoff_for(ADVISED_ERROR) for name in hints] / normal
    report.show("advised over normal cutoff, median", np.median(ratios), f"{ratios.min():.2f} to {ratios.max():.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    if folder := parser.parse_args().folder:
        os.environ[MIRROR_VARIABLE] = str(folder)
    try:
        tables, report = {name: table(name) for name in TABLES}, Report()
    except InputError as error:
        parser.error(str(error))
    for functional in ("lda", "pbe"):
        print(f"== {functional}: the averaged file against the scalar one ==", flush=True)
        compare_averages(tables[f"{functional}-fr"], tables[f"{functional}-sr"], report)
    for name, atoms in tables.items():
        print(f"== {name}: the cutoffs of {len(atoms)} elements ==", flush=True)
        compare_cutoffs(atoms, files_of(name), report)
    report.finish()


if __name__ == "__main__":
    main()
