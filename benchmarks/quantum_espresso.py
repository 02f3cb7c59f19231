"""One-pole self-consistency against pw.x, on crystals chosen to be awkward and with other people's pseudopotentials.

Needs Debian's quantum-espresso and quantum-espresso-data, and `mlsmwf fetch` of PseudoDojo's Ni and O.
"""

import re
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import yaml
from harness import Report, parse_options, run_deck

from mlsmwf_hpc.formats.text import read_bytes
from mlsmwf_hpc.formats.upf import read_upf
from mlsmwf_hpc.planewave.spin_average import without_spin_orbit
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.pseudopotentials.cache import local_copy
from mlsmwf_hpc.pseudopotentials.dojo import dojo_file, is_dojo_name
from mlsmwf_hpc.units import EV, RYDBERG

FILES = {"Ni": "Ni.rel-pz-nc.upf", "Fe": "Fe.rel-pz-nc.upf", "Si": "Si.pz-nc.upf"}
DEBIAN = Path("/usr/share")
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
    files: dict[str, str] = field(default_factory=dict)
    """Names among Debian's or PseudoDojo's, in place of the shipped ones."""
    cutoff: int = 60
    """In Ry."""
    functional: str = "PZ"
    """Written into the header of the shipped files."""
    semicore: int = 0
    filled: int = 0
    """In an insulator whose gap at Γ is compared, the number of filled states in each channel."""


def fcc(a: float) -> list[Triple]:
    return [(0, a / 2, a / 2), (a / 2, 0, a / 2), (a / 2, a / 2, 0)]


def hexagonal(a: float, c: float) -> list[Triple]:
    return [(a, 0, 0), (-a / 2, a * 3**0.5 / 2, 0), (0, 0, c)]


CASES = {
    "hcp Ni, spinors along x": Case(
        hexagonal(4.7, 7.7),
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
        fcc(10.2),
        [("Ni", (0, 0, 0), 0), ("Si", (0.25, 0.25, 0.25), 0), ("Si", (0.75, 0.75, 0.75), 0)],
        (4, 4, 4), 14, "none",
    ),
    "triclinic left-handed FeSi": Case(
        [(0.2, 6.0, 0.3), (5.7, 0.4, -0.2), (0.5, -0.3, 6.2)],
        [("Fe", (0.1, 0.05, 0), 3), ("Si", (0.55, 0.6, 0.47), 0)],
        (3, 2, 3), 12,
    ),
    "trigonal Si chains with a screw axis": Case(
        hexagonal(8.2, 9.3),
        [("Si", (0.22, 0, 1 / 3), 0), ("Si", (0, 0.22, 2 / 3), 0), ("Si", (0.78, 0.78, 0), 0)],
        (3, 3, 2), 12, "none",
    ),
    "Ag, ONCV with semicore states, PBE": Case(
        fcc(7.8), [("Ag", (0, 0, 0), 0)], (6, 6, 6), 14, "none", files={"Ag": "Ag_ONCV_PBE-1.0.upf"}, semicore=4
    ),
    "wurtzite GaN, ONCV, an insulator": Case(
        hexagonal(5.96, 9.72),
        [("Ga", (1 / 3, 2 / 3, 0), 0), ("Ga", (2 / 3, 1 / 3, 0.5), 0),
         ("N", (1 / 3, 2 / 3, 0.377), 0), ("N", (2 / 3, 1 / 3, 0.877), 0)],
        (3, 3, 2), 24, "none", files={"Ga": "Ga_ONCV_LDA-1.0.upf", "N": "N_ONCV_LDA-1.0.upf"},
    ),
    "Si, spinors, ONCV with ten projectors, PBE": Case(
        fcc(10.3), [("Si", (0, 0, 0), 0), ("Si", (0.25, 0.25, 0.25), 0)], (4, 4, 4), 20, "spinor",
        files={"Si": "Si_r.upf"}, cutoff=30,
    ),
    "Si, spinors, UPF 1, PBE": Case(
        fcc(10.3), [("Si", (0, 0, 0), 0), ("Si", (0.25, 0.25, 0.25), 0)], (4, 4, 4), 20, "spinor",
        files={"Si": "Si.rel-pbe-rrkj.UPF"}, cutoff=30,
    ),
    "MgB2, UPF 1": Case(
        hexagonal(5.83, 6.66), [("Mg", (0, 0, 0), 0), ("B", (1 / 3, 2 / 3, 0.5), 0), ("B", (2 / 3, 1 / 3, 0.5), 0)],
        (4, 4, 4), 12, "none", files={"Mg": "Mg.pz-n-vbc.UPF", "B": "B.pz-vbc.UPF"}, cutoff=40,
    ),
    "antiferromagnetic Fe, PBE": Case(
        [(5.6, 0, 0), (0, 5.6, 0), (0, 0, 5.6)], [("Fe", (0, 0, 0), 3), ("Fe", (0.5, 0.5, 0.5), -3)], (4, 4, 4), 14,
        files={"Fe": "Fe.pbe-mt_fhi.UPF"},
    ),
    "NiO, antiferromagnetic of type II, PseudoDojo, PBE": Case(
        (3.94 * (1 + np.eye(3))).tolist(),
        [("Ni", (0, 0, 0), 2), ("Ni", (0.5, 0.5, 0.5), -2), ("O", (0.25, 0.25, 0.25), 0), ("O", (0.75, 0.75, 0.75), 0)],
        (2, 2, 2), 30, files={"Ni": "dojo:pbe-sr/Ni", "O": "dojo:pbe-sr/O"}, cutoff=50, filled=24,
    ),
    "Al(111) slab of four layers": Case(
        hexagonal(5.4, 33), [("Al", (n / 3, -n / 3, n * 4.4 / 33), 0) for n in range(4)], (4, 4, 1), 14, "none",
        files={"Al": "Al.pz-vbc.UPF"}, cutoff=16,
    ),
    "graphene, PBE": Case(
        hexagonal(4.65, 20), [("C", (1 / 3, 2 / 3, 0), 0), ("C", (2 / 3, 1 / 3, 0), 0)], (6, 6, 1), 8, "none",
        files={"C": "C.pbe-mt_gipaw.UPF"}, cutoff=50,
    ),
    **{
        f"bcc Fe, {name}": Case(
            (2.7 - 5.4 * np.eye(3)).tolist(), [("Fe", (0, 0, 0), 3)], (6, 6, 6), 12, functional=name
        )
        for name in ("PW", "SLA VWN NOGX NOGC", "PBE", "PBEsol")
    },
}  # fmt: skip


def place_pseudopotentials(case: Case, folder: Path) -> None:
    for element in {element for element, _, _ in case.atoms}:
        name = case.files.get(element, "")
        if is_dojo_name(name):
            content = read_bytes(local_copy(dojo_file(name)) or sys.exit(f"Fetch {name} with `mlsmwf fetch`."))
        elif name:
            found = sorted(
                path for top in ("doc/quantum-espresso", "espresso") for path in (DEBIAN / top).rglob(f"{name}*")
            )
            content = read_bytes(found[0])
        else:
            content = read_bytes(BUILTIN_FOLDER / FILES[element]).replace(b'"PZ"', f'"{case.functional}"'.encode())
        (folder / f"{element}.upf").write_bytes(content)
        for_pw = content if case.spin == "spinor" else scalar_form(folder / f"{element}.upf")
        (folder / f"{element}.pw.upf").write_bytes(for_pw)


def scalar_form(path: Path) -> bytes:
    """The file, averaged over j if it is relativistic. The average of pw.x merges projectors, and is no reference."""
    pseudo, content = read_upf(path), path.read_bytes()
    if not pseudo.has_spin_orbit:
        return content
    couplings = "\n".join(map(str, without_spin_orbit(pseudo).couplings.ravel() / RYDBERG))
    content = re.sub(rb"(<PP_DIJ[^>]*>)[^<]*", rb"\1\n" + couplings.encode() + b"\n", content)
    return re.sub(rb"(?s)<PP_SPIN_ORB>.*</PP_SPIN_ORB>", b"", content).replace(b'has_so="true"', b'has_so="false"')


def deck_text(case: Case) -> str:
    atoms = [{"element": element, "position": at, "moment": moment} for element, at, moment in case.atoms]
    source = {
        "kind": "planewave",
        "pseudopotentials": {element: f"{element}.upf" for element, _, _ in case.atoms},
        "cutoff": f"{case.cutoff} Ry",
        "spin": case.spin,
        "magnetization_axis": case.axis,
        "scf": {"mesh": case.mesh, "smearing": f"{SMEARING} Ry"},
    }
    structure = {"unit": "bohr", "cell": case.cell, "atoms": atoms}
    moments = {"basis_states": case.states - case.semicore, "semicore_states": case.semicore}
    return yaml.safe_dump({"structure": structure, "source": source, "moments": moments})


def pw_input(case: Case) -> str:
    species = list(dict.fromkeys((element, moment) for element, _, moment in case.atoms))
    x, y, z = case.axis
    polar, azimuth = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    spin = {"none": "", "collinear": "nspin=2", "spinor": "noncolin=.true., lspinorb=.true."}[case.spin]
    return "\n".join(
        [
            "&control pseudo_dir='.', outdir='.' /",
            f"&system ibrav=0, nat={len(case.atoms)}, ntyp={len(species)}, ecutwfc={case.cutoff}, nbnd={case.states}",
            f"occupations='smearing', smearing='fd', degauss={SMEARING}, {spin}",
            *(
                f"starting_magnetization({i})={moment / 8}, angle1({i})={polar}, angle2({i})={azimuth}"
                for i, (_, moment) in enumerate(species, start=1)
            ),
            "/",
            "&electrons conv_thr=1e-10, diago_full_acc=.true., mixing_beta=0.4 /",
            "ATOMIC_SPECIES",
            *(f"{element}{i} 1 {element}.pw.upf" for i, (element, _) in enumerate(species)),
            "CELL_PARAMETERS bohr",
            *("{} {} {}".format(*row) for row in case.cell),
            "ATOMIC_POSITIONS crystal",
            *("{}{} {} {} {}".format(e, species.index((e, moment)), *at) for e, at, moment in case.atoms),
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
        place_pseudopotentials(case, folder)
        (folder / "deck.yaml").write_text(deck_text(case))
        ours, theirs = run_deck(folder / "deck.yaml", folder, options.ranks)["scf"], run_pw(case, folder, options.ranks)
        miss = {key: abs(ours[key] - theirs[key]) for key in ("free_energy_eV", "fermi_energy_eV")}
        gamma = np.abs(np.ravel(ours["gamma_energies_eV"]) - theirs["gamma"])
        report.below("deviation of F (meV per atom)", 1000 * miss["free_energy_eV"] / len(case.atoms), 2)
        report.below("deviation of E_F (meV)", 1000 * miss["fermi_energy_eV"], 3)
        report.below("largest deviation at Γ (meV)", 1000 * gamma.max(), 3)
        report.near("moment (μB)", ours["moment_muB"], theirs["moment_muB"], 0.01)
        report.near("absolute moment (μB)", ours["absolute_moment_muB"], theirs["absolute_moment_muB"], 0.01)
        if case.filled:
            gaps = [np.diff(energies)[case.filled - 1] for energies in (ours["gamma_energies_eV"][0], theirs["gamma"])]
            report.near("gap at Γ (eV)", *gaps, 0.003)
    report.finish()


if __name__ == "__main__":
    main()
