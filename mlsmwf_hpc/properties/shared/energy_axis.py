"""The range of energies that a table or a figure shows, and that axis of the figure."""

from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.interpolation.weighted_bands import weighted_bands
from mlsmwf_hpc.output.figures import ResultSection
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.units import EV

USUAL_WINDOW = (-12 * EV, 6 * EV)
VISIBLE_WEIGHT = 1e-6
ZONE_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T / 2
SAMPLED_POINTS = 200

FERMI_LEVEL = Result("fermi_energy_eV", "The Fermi level, if there is one.", is_large=True)
ENERGY_AXIS = (Result("window_eV", "The range of the figure, from the Fermi level.", is_large=True), FERMI_LEVEL)


def window_key(meaning: str, only_for: str | None = None) -> Any:
    """The key `window` of a property with an energy axis."""
    default = "Without it, `[-12 eV, 6 eV]`, or all bands if there is no Fermi level."
    return key(read.window, f"{meaning} {default}", None, only_for=only_for)


def energy_window(model: CrystalModel, given: Window | None) -> Window:
    """The range in Ha from the Fermi level. Without a level it is from zero, and by default holds all bands."""
    if given or model.fermi_level is not None:
        return given or USUAL_WINDOW
    energies = sampled_energies(model) / EV
    margin = 0.5 + 0.05 * np.ptp(energies)
    return float(np.floor(energies.min() - margin)) * EV, float(np.ceil(energies.max() + margin)) * EV


def sampled_energies(model: CrystalModel, count: int = SAMPLED_POINTS) -> Real:
    """The energies in Ha of all states with any weight, at the zone's corners and `count` k-points that cover it."""
    bands = weighted_bands(model.channels, np.concatenate([ZONE_CORNERS, points_off_mesh(count)]))
    return bands.energies[bands.weights > VISIBLE_WEIGHT]


def report_energy_axis(model: CrystalModel, window: Window, report: Report) -> None:
    """Add the results of `ENERGY_AXIS`, for a window in Ha."""
    report.add(window_eV=np.divide(window, EV))
    report_fermi_level(model, report)


def report_fermi_level(model: CrystalModel, report: Report) -> None:
    """Add the result `FERMI_LEVEL`, if the model has one."""
    if model.fermi_level is not None:
        report.add(fermi_energy_eV=model.fermi_level / EV)


def level_text(model: CrystalModel) -> str:
    """The Fermi level, for the head of a table."""
    return "There is no Fermi level, so E_F = 0" if model.fermi_level is None else f"E_F = {model.origin / EV:.6f} eV"


def drawn_energies(section: ResultSection) -> tuple[Real, str]:
    """A section's energies in eV from its Fermi level, if it has one, and the label of their axis."""
    if "fermi_energy_eV" in section:
        return section["energies_eV"] - section["fermi_energy_eV"], r"$E - E_\mathrm{F}$ (eV)"
    return section["energies_eV"], "$E$ (eV)"
