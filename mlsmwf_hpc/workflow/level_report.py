"""The report on the Fermi level of a property, and on what its error estimate cannot see."""

from typing import Protocol

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Window
from mlsmwf_hpc.deck.property_keys import AtLevel, Thermal, ZoneIntegral
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.wannier.check import checked_window
from mlsmwf_hpc.wannier.quality import Quality
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput

MANY_TIED = 0.02  # electrons
# A count may leave a narrow gap by this much, and by so many k_B·T, without doping the bands.
EDGE_SLACK, THERMAL_DRIFT = 2 * MEV, 3


class AtFoundLevel(Protocol):
    @property
    def fermi_level(self) -> float: ...

    @property
    def tied_electrons(self) -> float: ...


def warn_of_unsampled_axes(job: Job, name: str, settings: ZoneIntegral, model: ModelOutput) -> None:
    for axis in np.flatnonzero(model.dispersive_axes & np.equal(settings.mesh or 0, 1)):
        job.log.warning(
            f"properties.{name}.mesh has one point along axis {axis + 1}, where the bands disperse. "
            "The result is that of a cut through the zone, and its error does not show this."
        )


def report_level(job: Job, name: str, settings: AtLevel, model: ModelOutput, output: AtFoundLevel) -> None:
    """Log the Fermi level of the property `name`, and warn if it is not where the model was checked."""
    level, offset = output.fermi_level, output.fermi_level - model.origin
    against = "" if model.fermi_level is None else f", {offset / MEV:+z.1f} meV from the source's"
    job.log.item("Fermi level", f"{level / EV:.4f} eV{against}")
    if output.tied_electrons > MANY_TIED:
        job.log.warning(
            f"In properties.{name}, states for {output.tied_electrons:.2g} electrons lie at the Fermi level itself, "
            "as in a flat band or on a coarse mesh. They count as all full or all empty. Give a temperature above 3 K."
        )
    if model.fermi_level is None:
        return
    subject, quality = f"The Fermi level of properties.{name}", None if job.problem.has_exact_model else model.quality
    if quality and len(quality.errors) and not _is_checked(quality, level, offset):
        job.log.warning(
            f"{subject} is {offset / EV:+.2f} eV from the source's, beyond where the bands were checked. "
            "Its fermi_energy is on the source's own scale."
        )
    elif settings.fermi_energy is None and (gap := _gap(model, quality, settings)) and not gap[0] <= level <= gap[1]:
        job.log.warning(
            f"{subject} follows from the weighted electron count, which puts it outside the gap of the bands. "
            f"For the insulator, set its fermi_energy: {sum(gap) / 2 / EV:.4f} eV."
        )


def _is_checked(quality: Quality, level: float, offset: float) -> bool:
    (lower, upper), checked = checked_window(quality.gap, EVERYTHING), quality.checked_window
    return lower <= offset <= upper or bool(checked and checked[0] <= level <= checked[1])


def _gap(model: ModelOutput, quality: Quality | None, settings: AtLevel) -> Window | None:
    """Where the Fermi level of an insulator lies, on the source's scale."""
    if quality and any(quality.gap):
        return model.origin + quality.gap[0], model.origin + quality.gap[1]
    if model.band_edges is None:
        return None
    slack = EDGE_SLACK + THERMAL_DRIFT * (settings.temperature if isinstance(settings, Thermal) else 0.0)
    return model.band_edges[0] - slack, model.band_edges[1] + slack
