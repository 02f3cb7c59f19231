"""Poles on a shell: Ni against an independent calculation, and σ_xy from noisy data against that of the known bath.

Ni needs PseudoDojo's pbe-fr/Ni: run `mlsmwf fetch dojo:pbe-fr/Ni` first.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from harness import EXAMPLES, Report, run_deck, run_parts
from scipy.optimize import least_squares

from mlsmwf_hpc import load_results

sys.path.append(str(EXAMPLES.parent))
from tests.helpers import baths

POLE = -5.0  # eV
WITH_PBE = (
    "source.pseudopotentials.Ni=dojo:pbe-fr/Ni",
    "source.cutoff=98 Ry",
    "moments.semicore_states=8",
    "moments.solve_shifts=false",
)
# Γ, and X across the moment.
PROPERTIES = "properties={points: [[0, 0, 0], [0.5, 0, 0.5]], ahc: {tolerance: 40 S/cm, temperature: 300 K}}"
LEVELS = ("sp bottom", "Γ25' ↑", "Γ25' ↓", "X1 ↑", "X1 ↓", "X5 ↑", "X5 ↓", "X2 ↓")
# Couplings, shifts, LEVELS and σ_xy of a small calculation by other code, with the same pseudopotential.
TRIAL = (
    ([2.3, 2.3], [0.46, 0.10], (-9.1, -1.6, -1.3, -3.0, -3.0, -0.10, 0.42, 0.15), -780),
    ([3.0, 1.5], [0.53, 0.03], (-9.1, -1.4, -1.5, -2.6, -3.5, -0.05, 0.40, 0.11), -1260),
    ([2.6, 1.0], [0.49, 0.01], (-9.1, -1.5, -1.6, -2.8, -3.8, -0.08, 0.40, 0.09), -1700),
)
TRIAL_WITHOUT_SHELLS, TRIAL_ERROR = -2270, 80  # S/cm
# The trial has two digits, and a Fermi level of its own.
LEVEL_TOLERANCE = 0.1  # eV
NOISES, SEEDS = (1e-4, 1e-3, 3e-3), 20


def levels(results: dict[str, Any], lowest: float) -> dict[str, float]:
    """The LEVELS and the occupied d width in eV, among the states above an energy from the Fermi level."""
    energies = results["points"]["energies_eV"] - results["ahc"]["fermi_energy_eV"]
    found = []
    for at_point, spins in zip(energies, results["points"]["polarizations"], strict=True):
        d_states = np.flatnonzero(at_point > lowest)[:10]
        down, up = (np.sort(at_point[half]) for half in np.split(d_states[np.argsort(spins[d_states])], 2))
        found.append((up, down))
    (gamma_up, gamma_down), (x_up, x_down) = found
    values = (energies[0, 0], gamma_up[:3].mean(), gamma_down[:3].mean(), x_up[0], x_down[0])
    return dict(zip(LEVELS, (*values, x_up[3:].mean(), x_down[3:].mean(), x_down[2]), strict=True))


def show_shell(results: dict[str, Any], report: Report) -> None:
    shells = results["shells"]
    for name in ("electrons", "luttinger_electrons", "moment_muB"):
        report.show(name, shells[name], f"± {shells['count_error']:.4f}")
    for name in ("shifts_eV", "quasiparticle_weights", "occupations", "satellite_energies_eV", "satellite_weights"):
        report.show(f"{name} ↑", shells[name][0][0], f"↓ {shells[name][0][1]:.4f}")


def run_nickel(folder: Path, *overrides: str) -> dict[str, Any]:
    run_deck(EXAMPLES / "ni_shells.yaml", folder, 2, PROPERTIES, *overrides)
    return load_results(folder)


def example(output: Path, report: Report) -> None:
    """The example must have the sp band, narrowed d bands and the satellite together."""
    plain = run_nickel(output / "example", "moments.shells=null", "moments.solve_shifts=null")
    results = run_nickel(output / "example")
    before, after = levels(plain, -8), levels(results, POLE)
    for name in LEVELS:
        report.show(name, after[name], f"without shells {before[name]:.2f}")
    show_shell(results, report)
    for run, name in ((plain, "σ_xy without shells"), (results, "σ_xy")):
        report.show(name, run["ahc"]["sigma_S_per_cm"][2], f"± {run['ahc']['error_S_per_cm'][2]:.0f} S/cm")
    report.near("functions", results["shells"]["functions"], 28, 0)
    report.near("sp bottom", after["sp bottom"], -9, 0.5)
    report.below(
        "d width over that without shells", (after["X5 ↑"] - after["X1 ↑"]) / (before["X5 ↑"] - before["X1 ↑"]), 0.8
    )
    report.near("d satellite", np.mean(results["shells"]["satellite_energies_eV"]), -6, 1)


def trial(output: Path, report: Report) -> None:
    def compare_conductivity(results: dict[str, Any], reference: float) -> None:
        hall = results["ahc"]
        report.near("σ_xy", hall["sigma_S_per_cm"][2], reference, TRIAL_ERROR + hall["error_S_per_cm"][2])
        report.show("its error", hall["error_S_per_cm"][2], f"slope {hall['slope_S_per_cm_per_meV'][2]:.1f} per meV")

    compare_conductivity(run_nickel(output / "trial", *WITH_PBE, "moments.shells=null"), TRIAL_WITHOUT_SHELLS)
    for couplings, shifts, expected, conductivity in TRIAL:
        print(f"  -- couplings {couplings}, shifts {shifts} --")
        keys = (f"moments.shells[0].shift={shifts}", f"moments.shells[0].poles[0].coupling={couplings}")
        results = run_nickel(output / "trial", *WITH_PBE, *keys)
        for (name, value), reference in zip(levels(results, POLE).items(), expected, strict=True):
            report.near(name, value, reference, LEVEL_TOLERANCE)
        show_shell(results, report)
        compare_conductivity(results, conductivity)


def best_possible(path: Path) -> float:
    """σ_xy from least squares that know the number of poles, and start from the true ones."""
    data, (static, energies, couplings) = np.loadtxt(path), (array.copy() for array in baths.BATH)

    def misfit(numbers: np.ndarray, measured: np.ndarray) -> np.ndarray:
        values = numbers[0] + np.sum(numbers[3:] ** 2 / (1j * data[:, :1] - numbers[1:3]), axis=1)
        return (np.column_stack([values.real, values.imag]) - measured).ravel()

    for orbital, own in enumerate((slice(0, 2), slice(2, 4))):
        start = np.hstack([static[orbital, orbital], energies[own], couplings[orbital, own]])
        found = least_squares(misfit, start, args=(data[:, 1:][:, own],)).x
        static[orbital, orbital], energies[own], couplings[orbital, own] = found[0], found[1:3], found[3:]
    return baths.hall_conductivity(baths.MESH, baths.TEMPERATURE, baths.LEVEL, static, energies, couplings)


def bath(output: Path, report: Report) -> None:
    """Fresh noise of each size, in eV, on the Matsubara data of a known bath."""
    (folder := output / "bath").mkdir()
    (deck := folder / "deck.yaml").write_text(yaml.safe_dump(baths.FROM_FILE))
    exact = baths.hall_conductivity(baths.MESH, baths.TEMPERATURE, baths.LEVEL, *baths.BATH)
    report.show("σ_xy of the enlarged Hamiltonian", exact)
    static, energies, couplings = baths.BATH
    at_zero = static - couplings / energies @ couplings.T
    without_poles = baths.hall_conductivity(baths.MESH, baths.TEMPERATURE, baths.LEVEL, at_zero, [], np.zeros((3, 0)))
    report.show("miss with Σ(0) alone in %", 100 * abs(without_poles / exact - 1))
    for noise in (0, 1e-3):
        data = baths.write_matsubara(folder / "sigma.dat", noise, 0)
        run_deck(deck, folder / "out", 1)
        miss = max(abs(of_poles / of_data - 1) for of_poles, of_data in baths.bubbles(folder / "out", data))
        report.show(f"noise {1e3 * noise:g} meV: miss of the bubble in ppm", 1e6 * miss)
    for noise in NOISES:
        misses, of_best = [], []
        for seed in range(SEEDS):
            baths.write_matsubara(folder / "sigma.dat", noise, seed)
            misses.append(100 * abs(run_deck(deck, folder / "out", 1)["ahc"]["sigma_S_per_cm"][2] / exact - 1))
            of_best.append(100 * abs(best_possible(folder / "sigma.dat") / exact - 1))
        report.show(f"noise {1e3 * noise:g} meV: median miss in %", np.median(misses))
        report.show("largest miss of the best possible fit", max(of_best))
        if max(of_best) < 1:
            report.below("largest miss in %", max(misses), 1)
        else:
            report.show("largest miss in %", max(misses), "not judged: the data do not fix σ_xy to 1 %")


if __name__ == "__main__":
    run_parts(__doc__, "shells", {"example": example, "trial": trial, "bath": bath})
