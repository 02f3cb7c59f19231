"""The responses of one-pole Ni against WannierBerri, and with and without symmetry. About five minutes.

Both programs get the same model and the same mesh.
"""

import json
from pathlib import Path

import numpy as np
import peers
from harness import EXAMPLES, Report, run_deck, run_parts

from mlsmwf_hpc import load_results
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.interpolation.model import StoredModel

EDGE, KELVIN, LEVEL, BROADENING = 16, 600, 14.36, 0.1
PHOTONS = {"from": 0.2, "to": 4, "count": 20}
PLANE = {"origin": [0.01, 0.02, 0.03], "edges": [[0.5, 0, 0.1], [0, 0.4, 0.3]], "count": [3, 3], "fermi_energy": LEVEL}
COMPARED = (
    ("spin_hall", "sigma_S_per_cm"),
    ("optical", "real_S_per_cm"),
    ("optical", "imaginary_S_per_cm"),
    ("nernst", "alpha_A_per_m_K"),
)


def _ours(output: Path, symmetry: bool) -> dict:
    common = {"mesh": [EDGE] * 3, "fermi_energy": LEVEL, "symmetry": symmetry}
    warm = common | {"temperature": f"{KELVIN} K"}
    optical = warm | {"photon_energies": PHOTONS, "broadening": BROADENING}
    properties = {"spin_hall": common, "nernst": warm, "optical": optical, "torkance": common, "berry_plane": PLANE}
    overrides = (f"properties={json.dumps(properties)}", "export={hoppings: true}")
    run_deck(EXAMPLES / "ni_lda.yaml", output / "ni_lda", 2, *overrides)
    return load_results(output / "ni_lda")


def _compare(report: Report, title: str, found: np.ndarray, expected: np.ndarray, bound: float) -> None:
    report.show(f"{title}, largest", np.abs(expected).max())
    report.below(
        "  difference, in millionths of that", 1e6 * np.abs(found - expected).max() / np.abs(expected).max(), bound
    )


def against_wannierberri(output: Path, report: Report) -> None:
    ours, folder = _ours(output, symmetry=False), output / "ni_lda" / "wannier90"
    with hdf5.reading(folder.parent / "model.h5") as file:
        (model,) = hdf5.read_record(file["model"], StoredModel).channels
    np.savez(folder / "spin.npz", cells=model.cells, pauli=model.operators["pauli"])
    job = {"edge": EDGE, "kelvin": KELVIN, "level": LEVEL, "broadening": BROADENING}
    job |= {
        "photons": ours["optical"]["photon_energies_eV"].tolist(),
        "points": ours["berry_plane"]["k_points"].tolist(),
    }
    theirs = peers.wannierberri(peers.wannierberri_python(output), folder, "wannierberri_responses.py", **job)
    for section, name in (*COMPARED, ("berry_plane", "curvature_A2")):
        _compare(report, f"{section}.{name}", ours[section][name], np.array(theirs[name]), 1000)


def with_symmetry(output: Path, report: Report) -> None:
    whole, wedge = (_ours(output, symmetry) for symmetry in (False, True))
    for section, name in COMPARED:
        _compare(report, f"{section}.{name}", wedge[section][name], whole[section][name], 1000)
    for name in ("even_eA", "odd_eA"):  # Inversion forbids them.
        report.below(f"torkance.{name} of the whole mesh", np.abs(whole["torkance"][name]).max(), 1e-4)


if __name__ == "__main__":
    run_parts(__doc__, "responses", {"wannierberri": against_wannierberri, "symmetry": with_symmetry})
