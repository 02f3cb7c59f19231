"""The all-electron Ni atom, from Quantum ESPRESSO's ld1.x, beside the pseudo atom."""

import subprocess
from pathlib import Path

import numpy as np
from harness import Report

from mlsmwf_hpc.formats.upf import read_upf
from mlsmwf_hpc.planewave.exchange_correlation import FUNCTIONALS
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER

ATOM = "&input zed=28., rel=1, config='[Ar] 3d8.5 4s1 4p0', iswitch=1, dft='PZ', file_charge='charge.dat' /\n"
# Beyond this the two atoms have one density.
REACH = 3.0  # bohr


def write_added_densities(output: Path, report: Report) -> list[Path]:
    """Tables that turn the density of r_s and ζ into the all-electron one, and into that of the valence alone."""
    (folder := output / "atom").mkdir(exist_ok=True)
    subprocess.run(["ld1.x"], input=ATOM, text=True, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    pseudo = read_upf(BUILTIN_FOLDER / "Ni.rel-pz-nc.upf")
    radii, shells = pseudo.radii, 4 * np.pi * pseudo.radii**2
    whole = np.interp(radii, *np.loadtxt(folder / "charge.dat").T) / shells
    ours = pseudo.valence_shell_density / shells + pseudo.core_density

    # A table cannot restore the shape of the orbital. This shows how much that leaves out.
    orbitals = np.genfromtxt(folder / "ld1.wfc", names=True)
    true_d = np.interp(radii, orbitals["r"], orbitals["3D"])
    pseudo_d = next(orbital.values for orbital in pseudo.orbitals if orbital.angular_momentum == 2)

    def second_moment(orbital: np.ndarray, density: np.ndarray) -> float:
        correlation = FUNCTIONALS["PZ"].unpolarised_correlation_potential(np.maximum(density, 1e-12))
        return np.average(correlation**2, weights=orbital**2 * pseudo.radial_steps)

    for title, orbital in (("all-electron density", pseudo_d), ("and all-electron orbital", true_d)):
        report.show(f"⟨3d|V_c²|3d⟩: {title}", second_moment(orbital, whole) / second_moment(pseudo_d, ours), "of ours")

    tables = {folder / "all_electron.dat": whole - ours, folder / "valence.dat": -pseudo.core_density}
    for path, added in tables.items():
        np.savetxt(path, np.transpose([radii, added])[radii < REACH], header="r n")
    return list(tables)
