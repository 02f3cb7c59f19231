"""The fit of self-energies to poles: SrVO3 from DMFT, random baths, and two other libraries.

It takes a minute, or eight with mini-pole installed.

The SrVO3 files are not shipped here. FOLDER holds
    srvo3_autobz/       svo_hr.dat.gz and svo_self_energy_scalar.txt, from lxvm/AutoBZ.jl
    srvo3_solid_dmft/   svo_hr.dat.gz and svo_example.h5, from TRIQS/solid_dmft
    srvo3_matsubara/    siw.npy, siw_err.npy and beta.npy, from josefkaufmann/ana_cont
"""

import argparse
import gzip
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import yaml
from harness import Report, new_folder, run_deck
from matplotlib.figure import Figure
from self_energy_baths import random_baths
from self_energy_peers import compare_libraries

LATTICE_CONSTANT, FERMI_ENERGY = 3.85856, 12.3958  # Å, eV
Z_OF_DATA = 0.44
CORNERS = {"R": [0.5, 0.5, 0.5], "Γ": [0, 0, 0], "X": [0.5, 0, 0], "M": [0.5, 0.5, 0]}
WINDOW, BROADENING = (-3.0, 3.0), 0.03  # eV
QUASIPARTICLES = (-1.0, 1.4)  # eV, between the Hubbard bands


def run_srvo3(hoppings: Path, shell: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The sections `shells`, `bands` and `spectral_function` of results.h5."""
    path = {"path": [{"label": label, "point": point} for label, point in CORNERS.items()], "count": 150}
    deck = {
        "structure": {"unit": "angstrom", "cell": (LATTICE_CONSTANT * np.eye(3)).tolist()},
        "source": {
            "kind": "tight_binding",
            "file": str(hoppings),
            "orbitals": np.zeros((3, 3)).tolist(),
            "fermi_energy": FERMI_ENERGY,
        },
        "moments": {"shells": [{"functions": [1, 2, 3], "tolerance": "5 meV", **shell}]},
        "properties": {"bands": path, "spectral_function": {**path, "window": list(WINDOW), "broadening": BROADENING}},
    }
    folder.mkdir()
    (folder / "deck.yaml").write_text(yaml.safe_dump(deck))
    run_deck(folder / "deck.yaml", folder / "out", 1)
    with h5py.File(folder / "out" / "results.h5") as file:
        sections = ("shells", "bands", "spectral_function")
        return {section: {name: item[()] for name, item in file[section].items()} for section in sections}


def report_fit(results: dict[str, Any], report: Report) -> float:
    """Show the fit, and return its Z."""
    shells = results["shells"]
    report.show("poles", shells["fit_poles"].max())
    report.below("error of the fit (meV)", shells["fit_error_meV"].max(), 5)
    report.show("scattering rate (eV)", shells["scattering_rates_eV"].mean())
    return float(shells["quasiparticle_weights"].mean())


def band_energies(hoppings: Path, points: np.ndarray) -> np.ndarray:
    """The eigenvalues (k, 3) in eV of a _hr.dat, read without the package."""
    words = gzip.decompress(hoppings.read_bytes()).decode().split("\n", 1)[1].split()
    cells = int(words[1])
    multiplicities = np.array(words[2 : 2 + cells], dtype=float)
    rows = np.array(words[2 + cells :], dtype=float).reshape(cells, 3, 3, 7)
    phases = np.exp(2j * np.pi * points @ rows[:, 0, 0, :3].T) / multiplicities
    return np.linalg.eigvalsh(np.tensordot(phases, rows[..., 5] + 1j * rows[..., 6], 1))


def compare_spectra(
    results: dict[str, Any], levels: np.ndarray, sigma: np.ndarray, frequencies: np.ndarray, report: Report
) -> np.ndarray:
    """Hold the poles against G = 1 / (ω − level − Σ(ω)) for levels (k, 3) from μ. Returns its A (k, frequency)."""
    direct = -(1 / (frequencies - levels[..., None] - sigma)).imag / np.pi
    bands = results["bands"]
    energies, weights = bands["energies_eV"] - FERMI_ENERGY, bands["weights"]
    is_central = (frequencies > QUASIPARTICLES[0]) & (frequencies < QUASIPARTICLES[1])
    central_weights = weights * (energies > QUASIPARTICLES[0]) * (energies < QUASIPARTICLES[1])
    peaks = frequencies[is_central][direct[..., is_central].argmax(axis=2)]
    # Each band has one pole between two neighbouring poles of Σ, and so the states come in threes.
    strongest = central_weights.reshape(len(levels), -1, 3).argmax(axis=1)[:, None]
    poles = np.take_along_axis(energies.reshape(len(levels), -1, 3), strongest, axis=1)[:, 0]
    for label, distance in zip(CORNERS, bands["label_distances_per_A"], strict=True):
        k = np.abs(bands["distances_per_A"] - distance).argmin()
        report.show(f"lowest quasiparticle at {label} (eV)", poles[k, 0], f"directly {peaks[k, 0]:.2f}")
    is_near = np.abs(peaks) < 0.2
    report.show("largest shift within 0.2 eV of μ (eV)", np.abs(poles - peaks)[is_near].max())
    report.show("band width (eV)", np.ptp(poles), f"directly {np.ptp(peaks):.2f}, without Σ {np.ptp(levels):.2f}")
    is_lower = (frequencies > -8) & (frequencies <= QUASIPARTICLES[0])
    lower, lower_weights = direct.mean(axis=(0, 1))[is_lower], weights * (energies <= QUASIPARTICLES[0])
    weight, centre = np.trapezoid(lower, frequencies[is_lower]), np.average(frequencies[is_lower], weights=lower)
    report.show("lower Hubbard band: weight", lower_weights.sum() / levels.size, f"directly {weight:.3f}")
    report.show(
        "lower Hubbard band: centre (eV)", np.average(energies, weights=lower_weights), f"directly {centre:.2f}"
    )
    return direct.sum(axis=1)


def draw(results: dict[str, Any], direct: np.ndarray, frequencies: np.ndarray, path: Path) -> None:
    section, figure = results["spectral_function"], Figure(figsize=(8, 3.6), layout="constrained")
    panels = {
        "directly from Σ(ω)": (frequencies, direct),
        "from the poles": (section["energies_eV"] - FERMI_ENERGY, section["up_per_eV"]),
    }
    for axes, (title, (energies, values)) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        image = axes.pcolormesh(section["distances_per_A"], energies, values.T, norm="log", vmin=0.03, vmax=10)
        axes.set(title=title, ylim=WINDOW, xticks=section["label_distances_per_A"], xticklabels=list(CORNERS))
    figure.axes[0].set_ylabel("ω (eV)")
    figure.colorbar(image, label="A(k, ω) per spin (1/eV)")
    figure.savefig(path, dpi=110)


def archived_run(data: Path) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The double counting, μ, the frequencies and Σ(ω) of solid_dmft's archive, in eV."""
    with h5py.File(data / "srvo3_solid_dmft" / "svo_example.h5") as file:
        run = file["DMFT_results/last_iter"]
        mesh, values = run["Sigma_freq_0/up_0/mesh"], run["Sigma_freq_0/up_0/data"][:, 0, 0] @ [1, 1j]
        frequencies = np.linspace(mesh["min"][()], mesh["max"][()], len(values))
        return float(run["DC_pot/0/up"][0, 0]), float(run["chemical_potential_post"][()]), frequencies, values


def real_axis(data: Path, output: Path, report: Report, name: str) -> None:
    double_counting, chemical_potential, frequencies, sigma = archived_run(data)
    shell: dict[str, Any] = {"file": str(data / name / "svo_example.h5")}
    if name == "srvo3_autobz":  # This is the same run, but its file has neither of the two energies.
        path = data / name / "svo_self_energy_scalar.txt"
        shell = {"file": str(path), "double_counting": double_counting, "chemical_potential": chemical_potential}
        frequencies, *parts = np.loadtxt(path, skiprows=1).T
        sigma = parts[0] + 1j * parts[1]
    hoppings = data / name / "svo_hr.dat.gz"
    results = run_srvo3(hoppings, {**shell, "axis": "real"}, output / name)
    report.near("Z", report_fit(results, report), Z_OF_DATA, 0.03)
    levels = band_energies(hoppings, results["bands"]["k_points"]) - FERMI_ENERGY - chemical_potential
    direct = compare_spectra(results, levels, sigma - double_counting, frequencies, report)
    draw(results, direct, frequencies, output / f"{name}.png")


def monte_carlo(data: Path, output: Path, report: Report) -> None:
    values, errors, beta = (np.load(data / "srvo3_matsubara" / f"{name}.npy") for name in ("siw", "siw_err", "beta"))
    frequencies = np.pi / beta * (2 * np.arange(len(values)) + 1)
    for name, bars in {"with_error_bars": [errors], "without": []}.items():
        print(f"  -- {name.replace('_', ' ')}")
        path = output / f"{name}.dat"
        np.savetxt(path, np.column_stack([frequencies, values.real, values.imag, *bars]))
        shell = {"file": str(path), "axis": "matsubara", "error_columns": len(bars), "double_counting": 1.85}
        results = run_srvo3(data / "srvo3_autobz" / "svo_hr.dat.gz", shell, output / name)
        slope = (values[1] - values[0]).imag / (frequencies[1] - frequencies[0])
        report.show("Z", report_fit(results, report), f"from the two lowest frequencies {1 / (1 - slope):.3f}")


def main() -> None:
    parts = {
        "columns": lambda: real_axis(data, output, report, "srvo3_autobz"),
        "archive": lambda: real_axis(data, output, report, "srvo3_solid_dmft"),
        "monte_carlo": lambda: monte_carlo(data, output, report),
        "baths": lambda: random_baths(report),
        "libraries": lambda: compare_libraries(data),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--output", type=Path, default=Path("self_energies_output"), help="gets a new folder each time")
    options, report = parser.parse_args(), Report()
    data, output = options.folder.resolve(), new_folder(options.output).resolve()
    for part in options.only:
        print(f"== {part} ==", flush=True)
        parts[part]()
    report.finish()


if __name__ == "__main__":
    main()
