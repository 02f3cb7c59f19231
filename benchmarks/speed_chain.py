"""One-pole Ni from the crystal to σ_xy, against pw.x, pw2wannier90.x, wannier90.x and WannierBerri, on two cores."""

import re
import shutil
from pathlib import Path

import numpy as np
import peers
from harness import Report
from speed_stages import timed_run

from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER

CELL = "-3.325 0 3.325\n0 3.325 3.325\n-3.325 3.325 0"
PW_INPUT = """&control calculation='{kind}', pseudo_dir='.', outdir='.' /
&system ibrav=0, nat=1, ntyp=1, ecutwfc=70, noncolin=.true., lspinorb=.true., starting_magnetization(1)=0.125,
occupations='smearing', smearing='fd', degauss=0.005, {bands} /
&electrons conv_thr=1e-9 /
ATOMIC_SPECIES
Ni 58.69 Ni.rel-pz-nc.upf
CELL_PARAMETERS bohr
{cell}
ATOMIC_POSITIONS crystal
Ni 0 0 0
K_POINTS {points}
"""
WIN = """num_bands = 36
num_wann = 18
spinors = true
mp_grid = 8 8 8
dis_froz_max = {frozen}
dis_num_iter = 2000
dis_mix_ratio = 0.9
dis_conv_tol = 1e-7
num_iter = 500
conv_window = 3
conv_tol = 1e-6
guiding_centres = true
write_tb = true
begin projections
Ni: s; p; d
end projections
begin unit_cell_cart
bohr
{cell}
end unit_cell_cart
begin atoms_frac
Ni 0 0 0
end atoms_frac
begin kpoints
{points}
end kpoints
"""
GENERATORS = ["C4z", "Inversion", "TimeReversal*C2x"]


def against_the_chain(output: Path, report: Report) -> None:
    peers.require_fast_blas("pw.x")
    ours, folder = timed_run(output, "ni_lda", 2), output / "chain"
    _write_inputs(folder, ours["scf"]["fermi_energy_eV"])
    launch = ["mpiexec", "-n", "2"]
    seconds = {"pw.x, scf": peers.quietly([*launch, "pw.x", "-nk", "2", "-in", "scf.in"], folder, "scf.out")}
    level = float(re.findall(r"the Fermi energy is +(\S+)", (folder / "scf.out").read_text())[-1])
    report.near("its Fermi level (eV)", level, ours["scf"]["fermi_energy_eV"], 0.003)
    report.show("our self-consistency (s)", ours["timings_s"]["scf"])
    report.below("  over that of pw.x", ours["timings_s"]["scf"] / seconds["pw.x, scf"], 1.5)

    seconds["pw.x, nscf"] = peers.quietly([*launch, "pw.x", "-nk", "2", "-in", "nscf.in"], folder, "nscf.out")
    peers.quietly(["wannier90.x", "-pp", "ni"], folder, "pp.out")
    seconds["pw2wannier90.x"] = peers.quietly([*launch, "pw2wannier90.x", "-in", "overlaps.in"], folder, "overlaps.out")
    spreads = peers.wannier90(folder / "ni")
    seconds["wannier90.x"] = spreads["seconds"]
    report.near("its Ω_I (Å²)", spreads["omega_i_A2"], ours["wannier"]["omega_i_A2"], 0.01)

    # The peers get our Fermi level for nothing, and WannierBerri is credited with a perfect use of both cores.
    job = {"seed": "ni", "fermi_energy": ours["ahc"]["fermi_energy_eV"], "generators": GENERATORS}
    sums = [{"mesh": 144, "fft": 8, "position": True, "kelvin": 300}]
    (berri,) = peers.wannierberri(peers.wannierberri_python(output), folder, sums=sums, **job)["sums"]
    seconds["WannierBerri, halved"] = berri["seconds"] / 2
    sigma = ours["ahc"]["sigma_S_per_cm"][2]
    # pw.x turns the majority spin along +z, and our deck the moment, which is opposite.
    report.near("its σ_xy (S/cm)", -berri["sigma"][2], sigma, 0.05 * abs(sigma))
    for name, value in seconds.items():
        report.show(f"{name} (s)", value)
    report.show("our whole run (s)", ours["timings_s"]["total"])
    report.above("ratio", sum(seconds.values()) / ours["timings_s"]["total"], 4)


def _write_inputs(folder: Path, fermi_level: float) -> None:
    """The settings of ni_lda.yaml."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    shutil.copy(BUILTIN_FOLDER / "Ni.rel-pz-nc.upf", folder)
    points = ["{} {} {}".format(*np.divide(address, 8)) for address in np.ndindex(8, 8, 8)]
    listed = f"crystal\n{len(points)}\n" + "\n".join(f"{point} 1" for point in points)
    texts = {
        "scf.in": PW_INPUT.format(kind="scf", bands="nbnd=18", cell=CELL, points="automatic\n12 12 12 0 0 0"),
        "nscf.in": PW_INPUT.format(kind="nscf", bands="nbnd=36, nosym=.true., noinv=.true.", cell=CELL, points=listed),
        "overlaps.in": "&inputpp outdir='.', prefix='pwscf', seedname='ni' /\n",
        "ni.win": WIN.format(frozen=fermi_level + 10, cell=CELL, points="\n".join(points)),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
