"""One-pole self-consistency against pw.x, on crystals chosen to be awkward. Needs Quantum ESPRESSO on the PATH."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import yaml
from harness import Report, parse_options, run_deck

from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.kinds.planewave_input import BUILTIN_FOLDER

FILES = {"Ni": "Ni.rel-pz-nc.upf", "Fe": "Fe.rel-pz-nc.upf", "Si": "Si.pz-nc.upf"}
CUTOFF = 60  # Ry
SMEARING = 0.01  # Ry
Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Case:
    cell: list[Triple]
    atoms: list[tuple[str, Triple, float]]
    """Element, fractional position and starting moment."""
    mesh: tuple[int, int, int]
    states: int
    spin: str = "collinear"
    axis: Triple = (0, 0, 1)


CASES = {
    "hcp Ni, spinors along x": Case(
        [(4.7, 0, 0), (-2.35, 4.7 * 3**0.5 / 2, 0), (0, 0, 7.7)],
        [("Ni", (1 / 3, 2 / 3, 0.25), 1), ("Ni", (2 / 3, 1 / 3, 0.75), 1)],
        (4, 4, 2), 32, "spinor", (1, 0, 0),
    ),
    "L10 FeNi, spinors along 110": Case(
        [(4.75, 0, 0), (0, 4.75, 0), (0, 0, 6.8)],
        [("Fe", (0, 0, 0), 3), ("Ni", (0.5, 0.5, 0.5), 1)],
        (3, 3, 2), 30, "spinor", (1, 1, 0),
    ),
    "antiferromagnetic Fe, averaged over j": Case(
        [(5.6, 0, 0), (0, 5.6, 0), (0, 0, 5.6)], [("Fe", (0, 0, 0), 3), ("Fe", (0.5, 0.5, 0.5), -3)], (4, 4, 4), 14
    ),
    "NiSi2, no spin": Case(
        [(0, 5.1, 5.1), (5.1, 0, 5.1), (5.1, 5.1, 0)],
        [("Ni", (0, 0, 0), 0), ("Si", (0.25, 0.25, 0.25), 0), ("Si", (0.75, 0.75, 0.75), 0)],
        (4, 4, 4), 14, "none",
    ),
    "triclinic left-handed FeSi": Case(
        [(0.2, 6.0, 0.3), (5.7, 0.4, -0.2), (0.5, -0.3, 6.2)],
        [("Fe", (0.1, 0.05, 0), 3), ("Si", (0.55, 0.6, 0.47), 0)],
        (3, 2, 3), 12,
    ),
    "trigonal Si chains with a screw axis": Case(
        [(8.2, 0, 0), (-4.1, 8.2 * 3**0.5 / 2, 0), (0, 0, 9.3)],
        [("Si", (0.22, 0, 1 / 3), 0), ("Si", (0, 0.22, 2 / 3), 0), ("Si", (0.78, 0.78, 0), 0)],
        (3, 3, 2), 12, "none",
    ),
}  # fmt: skip


def deck_text(case: Case) -> str:
    atoms = [{"element": element, "position": at, "moment": moment} for element, at, moment in case.atoms]
    source = {
        "kind": "planewave",
        "pseudopotentials": {element: f"builtin:{FILES[element]}" for element, _, _ in case.atoms},
        "cutoff": f"{CUTOFF} Ry",
        "spin": case.spin,
        "magnetization_axis": case.axis,
        "scf": {"mesh": case.mesh, "smearing": f"{SMEARING} Ry"},
    }
    structure = {"unit": "bohr", "cell": case.cell, "atoms": atoms}
    return yaml.safe_dump({"structure": structure, "source": source, "moments": {"basis_states": case.states}})


def pw_input(case: Case) -> str:
    kinds = list(dict.fromkeys((element, moment) for element, _, moment in case.atoms))
    x, y, z = case.axis
    polar, azimuth = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    spin = {"none": "", "collinear": "nspin=2", "spinor": "noncolin=.true., lspinorb=.true."}[case.spin]
    return "\n".join(
        [
            f"&control pseudo_dir='{BUILTIN_FOLDER}', outdir='.' /",
            f"&system ibrav=0, nat={len(case.atoms)}, ntyp={len(kinds)}, ecutwfc={CUTOFF}, nbnd={case.states}",
            f"occupations='smearing', smearing='fd', degauss={SMEARING}, {spin}",
            *(
                f"starting_magnetization({i})={moment / 8}, angle1({i})={polar}, angle2({i})={azimuth}"
                for i, (_, moment) in enumerate(kinds, start=1)
            ),
            "/",
            "&electrons conv_thr=1e-10, diago_full_acc=.true., mixing_beta=0.4 /",
            "ATOMIC_SPECIES",
            *(f"{element}{i} 1 {FILES[element]}" for i, (element, _) in enumerate(kinds)),
            "CELL_PARAMETERS bohr",
            *("{} {} {}".format(*row) for row in case.cell),
            "ATOMIC_POSITIONS crystal",
            *("{}{} {} {} {}".format(e, kinds.index((e, moment)), *at) for e, at, moment in case.atoms),
            "K_POINTS automatic",
            "{} {} {} 0 0 0\n".format(*case.mesh),
        ]
    )


def run_pw(case: Case, folder: Path, ranks: int) -> dict[str, float | np.ndarray]:
    (folder / "pw.in").write_text(pw_input(case))
    command = ["mpiexec", "-n", str(ranks), "pw.x", "-nk", str(ranks), "-in", "pw.in"]
    with (folder / "pw.out").open("w") as file:
        subprocess.run(command, cwd=folder, check=True, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
    log = (folder / "pw.out").read_text()
    output = ElementTree.parse(folder / "pwscf.xml").find("output")

    def last_magnitude(kind: str) -> float:
        rows = [line.split("=")[1].split()[:-2] for line in log.splitlines() if f"{kind} magnetization" in line]
        return float(np.linalg.norm(np.array(rows[-1], dtype=float))) if rows else 0.0

    return {
        "free_energy_eV": float(output.findtext("total_energy/etot")) / EV,
        "fermi_energy_eV": float(output.findtext("band_structure/fermi_energy")) / EV,
        "moment_muB": last_magnitude("total"),
        "absolute_moment_muB": last_magnitude("absolute"),
        "gamma": np.array(output.findtext("band_structure/ks_energies/eigenvalues").split(), dtype=float) / EV,
    }


def main() -> None:
    options, report = parse_options(__doc__, "quantum_espresso"), Report()
    if not shutil.which("pw.x"):
        sys.exit("pw.x is not on the PATH. Debian has it in the package quantum-espresso.")
    for number, (title, case) in enumerate(CASES.items(), start=1):
        print(title, flush=True)
        folder = options.output / str(number)
        folder.mkdir(exist_ok=True)
        (folder / "deck.yaml").write_text(deck_text(case))
        ours, theirs = run_deck(folder / "deck.yaml", folder, options.ranks)["scf"], run_pw(case, folder, options.ranks)
        miss = {key: abs(ours[key] - theirs[key]) for key in ("free_energy_eV", "fermi_energy_eV")}
        gamma = np.abs(np.ravel(ours["gamma_energies_eV"]) - theirs["gamma"])
        report.below("deviation of F (meV per atom)", 1000 * miss["free_energy_eV"] / len(case.atoms), 2)
        report.below("deviation of E_F (meV)", 1000 * miss["fermi_energy_eV"], 3)
        report.below("largest deviation at Γ (meV)", 1000 * gamma.max(), 3)
        report.near("moment (μB)", ours["moment_muB"], theirs["moment_muB"], 0.01)
        report.near("absolute moment (μB)", ours["absolute_moment_muB"], theirs["absolute_moment_muB"], 0.01)
    report.finish()


if __name__ == "__main__":
    main()
