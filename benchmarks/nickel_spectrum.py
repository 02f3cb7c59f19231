"""The features of Ni's spectrum that photoemission sees, in eV, from a run with bands, DOS and σ."""

from typing import Any

import numpy as np
from scipy.signal import find_peaks


def spectrum(results: dict[str, Any]) -> dict[str, float]:
    """The ten lowest main states at X bound the d bands. The top two of each spin are X5, and the next is X2."""
    bands, dos, level = results["bands"], results["dos"], results["ahc"]["fermi_energy_eV"]
    corner = bands["label_distances_per_A"][list(bands["labels"]).index("X")]
    k = np.abs(bands["distances_per_A"] - corner).argmin()
    main = np.flatnonzero(bands["weights"][k] > 0.5)[:10]
    energies = bands["energies_eV"][k, main] - level
    down, up = (np.sort(energies[states]) for states in np.split(np.argsort(bands["polarizations"][k, main]), 2))

    below = dos["energies_eV"] < level - 4
    peaks, shapes = find_peaks((dos["up_per_eV"] + dos["down_per_eV"])[below], prominence=0)
    best = shapes["prominences"].argmax()
    return {
        "width": np.ptp(energies),
        "splitting": np.mean(down[-2:] - up[-2:]),
        "X5↑": up[-2:].mean(),
        "X2↓": down[-3],
        "sp bottom": dos["energies_eV"][peaks[best]] - level,
        "prominence": shapes["prominences"][best],
    }
