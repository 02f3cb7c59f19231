"""The ranges of energy that are drawn and tabulated."""

import numpy as np

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.deck.property_keys import Properties
from mlsmwf_hpc.deck.rules import Faults, refuse
from mlsmwf_hpc.interpolation.weighted_bands import weighted_bands
from mlsmwf_hpc.properties.spectral import STEPS_PER_WIDTH
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput

USUAL_WINDOW = (-12 * EV, 6 * EV)
MOST_DOS_BROADENINGS = 50_000
MOST_SPECTRAL_VALUES = 1e7
VISIBLE_WEIGHT = 1e-6


def energy_window(job: Job, model: ModelOutput, given: Window | None) -> Window:
    """From the Fermi level. Without one, from the zero of the source's scale, and by default over all bands."""
    if given or model.fermi_level is not None:
        return given or USUAL_WINDOW
    energies = sampled_energies(model) / EV
    margin = 0.5 + 0.05 * np.ptp(energies)
    window = float(np.floor(energies.min() - margin)) * EV, float(np.ceil(energies.max() + margin)) * EV
    refuse(job.problem.deck, size_faults(job.problem.deck.settings.properties, window))
    return window


def sampled_energies(model: ModelOutput, count: int = 200) -> Real:
    """Those of all states with any weight, at the zone's corners and `count` k-points that cover it."""
    corners = np.indices((2, 2, 2)).reshape(3, -1).T / 2
    bands = weighted_bands(model.channels, np.concatenate([corners, points_off_mesh(count)]))
    return bands.energies[bands.weights > VISIBLE_WEIGHT]


def draw(job: Job, section: str, model: ModelOutput, window: Window) -> None:
    """The figure of a section that has an energy axis."""
    level = {} if model.fermi_level is None else {"fermi_energy_eV": model.fermi_level / EV}
    job.results.add_arrays(section, window_eV=np.divide(window, EV), **level)
    job.results.draw(section)


def level_text(model: ModelOutput) -> str:
    """For the head of a table."""
    return "There is no Fermi level, so E_F = 0" if model.fermi_level is None else f"E_F = {model.origin / EV:.6f} eV"


def size_faults(properties: Properties, default: Window) -> Faults:
    if (dos := properties.dos) and np.ptp(dos.window or default) > MOST_DOS_BROADENINGS * dos.broadening:
        yield "properties.dos.broadening", f"it must be at least 1/{MOST_DOS_BROADENINGS} of the window."
    if spectral := properties.spectral_function:
        values = spectral.count * STEPS_PER_WIDTH * float(np.ptp(spectral.window or default)) / spectral.broadening
        if values > MOST_SPECTRAL_VALUES:
            yield (
                "properties.spectral_function",
                f"this would be {values:.1e} values, and {MOST_SPECTRAL_VALUES:.0e} is the limit. "
                "Narrow the window, lower the count or raise the broadening.",
            )
