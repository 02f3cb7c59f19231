"""The readers of structure files against ASE and against pw.x itself.

cifs: every CIF in ASE's test data, in Debian's libavogadro-data, and below the folders in $CIF_FOLDERS.
lattices: every ibrav, and a general site in every space group and setting.
examples: the inputs among the examples of Debian's quantum-espresso and wannier90-data.
"""

import os
import re
import subprocess
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from subprocess import DEVNULL, PIPE

import ase
import ase.io
import gemmi
import numpy as np
from harness import Report, run_parts

from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.structures import read_structure
from mlsmwf_hpc.formats.structures.pwx.lattices import HALVES
from mlsmwf_hpc.formats.text import read_text
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.units import ANGSTROM

CIF_FOLDERS = [Path(ase.__file__).parent / "test", Path("/usr/share/avogadro2/crystals")]
EXAMPLE_FOLDERS = [Path("/usr/share/doc/quantum-espresso/examples"), *Path("/usr/share/doc").glob("wannier90*")]
# Ours removes deviations from symmetry, and the others do not.
SAME = 0.02  # Å
PW = """&control
/
&system
 {lattice}, nat=1, ntyp=1, ecutwfc=3
/
&electrons
/
ATOMIC_SPECIES
Si 28 Si.upf
ATOMIC_POSITIONS {option}
Si 0.035 0.16 0.37
K_POINTS gamma
"""


def agrees(crystal: Crystal, cell: np.ndarray, positions: np.ndarray, elements: Iterable[str] | None = None) -> bool:
    """With a cell and Cartesian positions in Å, in any order."""
    if len(positions) != len(crystal.elements) or np.abs(crystal.lattice.vectors / ANGSTROM - cell).max() > SAME:
        return False
    ours = np.array(crystal.elements)
    for place, element in zip(positions @ np.linalg.inv(cell), elements or [None] * len(ours), strict=True):
        offsets = (crystal.positions[ours == element] if element else crystal.positions) - place
        if np.linalg.norm((offsets - np.rint(offsets)) @ cell, axis=1).min(initial=np.inf) > SAME:
            return False
    return True


def ours(path: Path) -> Crystal | None:
    try:
        return read_structure(path)
    except InputError as error:
        print(f"  refused: {error}")
        return None


def show(report: Report, outcomes: Counter[str]) -> None:
    for outcome in ("the same", "read by us alone", "refused"):
        report.show(outcome, outcomes[outcome])
    report.above("compared", outcomes["the same"] + outcomes["different"], 0)


def cifs(_: Path, report: Report) -> None:
    folders = [*CIF_FOLDERS, *map(Path, filter(None, os.environ.get("CIF_FOLDERS", "").split(os.pathsep)))]
    outcomes: Counter[str] = Counter()
    for path in sorted(path for folder in folders for path in folder.rglob("*.cif")):
        if (crystal := ours(path)) is None:
            outcomes["refused"] += 1
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                atoms = ase.io.read(path)
        except Exception:
            outcomes["read by us alone"] += 1
            continue
        if agrees(crystal, atoms.cell.array, atoms.positions, atoms.get_chemical_symbols()):
            outcomes["the same"] += 1
        else:
            outcomes["different"] += 1
            print(f"  different: {path}: ours {dict(Counter(crystal.elements))}, ASE {atoms.get_chemical_formula()}")
    show(report, outcomes)
    report.show("different", outcomes["different"], "each is listed above")


def read_by_pw(text: str, folder: Path) -> tuple[np.ndarray, np.ndarray] | None:
    """The cell and the Cartesian positions in Å that pw.x prints in a dry run, with silicon for every species."""
    text = re.sub(r"(?i)\b(pseudo_dir|outdir|restart_mode|calculation)\s*=\s*(['\"]).*?\2\s*,?", "", text)
    text = re.sub(r"(?i)\b(nstep|ecutrho|ecutwfc|nbnd|nr[123]s?)\s*=\s*[\d.d+]+[ \t]*,?", "", text)
    text = re.sub(r"(?i)&control", "&control nstep=0, pseudo_dir='.', outdir='.'\n", text)
    text = re.sub(r"(?i)&system", "&system ecutwfc=3\n", text)
    text = re.sub(r"(?im)^([ \t]*[a-z][\w-]*[ \t]+[\d.d]+[ \t]+)[a-z$]\S*", r"\1Si.upf", text)
    text = re.sub(r"(?is)K_POINTS\W*automatic\W*(\d+\s+){5}\d", "K_POINTS automatic\n1 1 1 0 0 0", text)
    (folder / "dry.in").write_text(text)
    if not (folder / "Si.upf").exists():
        (folder / "Si.upf").symlink_to(BUILTIN_FOLDER / "Si.pz-nc.upf")
    with subprocess.Popen(["pw.x", "-in", "dry.in"], cwd=folder, text=True, stdout=PIPE, stderr=DEVNULL) as process:
        printed = "".join(takewhile(lambda line: "number of k points" not in line, process.stdout))
        process.terminate()  # Some kinds of calculation go on in spite of nstep = 0.
    cell, positions = (
        np.array(
            [re.findall(r"-?\d+\.\d+", row) for row in re.findall(rf" {name}\( *\d+\) = \((.*)\)", printed)], float
        )
        for name in ("a", "tau")
    )
    if not len(positions):
        return None
    alat = float(re.findall(r"celldm\(1\)= *([\d.]+)", printed)[0]) / ANGSTROM
    return alat * cell[:3], alat * positions[: int(re.findall(r"atoms/cell *= *(\d+)", printed)[0])]


def against_pw(texts: Iterable[str], folder: Path, report: Report) -> None:
    folder.mkdir()
    outcomes: Counter[str] = Counter()
    for number, text in enumerate(texts):
        (path := folder / f"{number}.in").write_text(text)
        if (crystal := ours(path)) is None:
            outcomes["refused"] += 1
        elif (theirs := read_by_pw(text, folder)) is None:
            outcomes["read by us alone"] += 1
        elif agrees(crystal, *theirs):
            outcomes["the same"] += 1
        else:
            outcomes["different"] += 1
            print(f"  different: {path}", flush=True)
    show(report, outcomes)
    report.below("different", outcomes["different"], 1)


def lattice_inputs() -> Iterator[str]:
    for ibrav in HALVES:
        for sizes in ("celldm(1)=9,1.2,1.5,0.1,0.2,0.3", "A=5, B=6, C=7, cosAB=0.1, cosAC=0.2, cosBC=0.3"):
            yield PW.format(lattice=f"ibrav={ibrav}, {sizes}", option="crystal")
    for number in range(1, 231):
        group = gemmi.find_spacegroup_by_number(number)
        other = "uniqueb=T" if 3 <= number <= 15 else {"H": "rhombohedral=F", "1": "origin_choice=2"}.get(group.ext, "")
        for choice in dict.fromkeys(("", other)):
            lattice = f"{choice} space_group={number}, celldm(1)=36,1.1,1.2,0.1,0.2,0.3"
            yield PW.format(lattice=lattice, option="crystal_sg")


def example_inputs() -> Iterator[str]:
    """One for each distinct crystal. Many stand inside shell scripts."""
    seen = set()
    for path in sorted(path for folder in EXAMPLE_FOLDERS for path in folder.rglob("*") if path.is_file()):
        if not re.search(r"^run_|\.(in|n?scf)(\.gz)?$", path.name):
            continue
        content = read_text(path).decode(errors="replace")
        for text in re.findall(r"(?s)<< *EOF *\n(.*?\n)EOF", content) or [content]:
            cards = re.search(r"(?s)\bATOMIC_POSITIONS.*?(?=K_POINTS|$)", text)
            is_other = re.search(r"(?i)'(vc-)?cp(-wf)?'|BEGIN_|\$(?!PSEUDO_DIR|TMP_DIR)", text)
            if cards and "&system" in text.lower() and not is_other:
                key = (*cards[0].split(), *re.findall(r"(?i)(?:ibrav|celldm\(.\))\s*=\s*([-\d.]+)", text))
                if key not in seen:
                    seen.add(key)
                    yield text


if __name__ == "__main__":
    parts = {
        "cifs": cifs,
        "lattices": lambda folder, report: against_pw(lattice_inputs(), folder / "lattices", report),
        "examples": lambda folder, report: against_pw(example_inputs(), folder / "examples", report),
    }
    run_parts(__doc__, "structure_files", parts)
