"""The report on the Fermi level of a property, and on what its error estimate cannot see."""

from typing import Protocol

from mlsmwf_hpc.arrays import EVERYTHING, Window
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.properties.shared.keys import AtFermiLevel, AtTemperature
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.wannier.band_errors import checked_window
from mlsmwf_hpc.wannier.quality import Quality

MANY_TIED = 0.02  # electrons
# A count may leave a narrow gap by this much, and by so many k_B·T, without doping the bands.
EDGE_SLACK, THERMAL_DRIFT = 2 * MEV, 3


class AtFoundLevel(Protocol):
    """An output that knows its Fermi level, as an `Estimate` does."""

    @property
    def fermi_level(self) -> float:
        """The level in Ha."""

    @property
    def tied_electrons(self) -> float:
        """The electrons in states at that level itself."""


def report_level(settings: AtFermiLevel, model: CrystalModel, output: AtFoundLevel, log: Messages) -> None:
    """Log the Fermi level at which a property was found, and warn if the model was not checked there."""
    name = settings.name
    level, offset = output.fermi_level, output.fermi_level - model.origin
    against = "" if model.fermi_level is None else f", {offset / MEV:+z.1f} meV from the source's"
    log.item("Fermi level", f"{level / EV:.4f} eV{against}")
    if output.tied_electrons > MANY_TIED:
        log.warning(
            f"In properties.{name}, states for {output.tied_electrons:.2g} electrons lie at the Fermi level itself, "
            "as in a flat band or on a coarse mesh. They count as all full or all empty. Give a temperature above 3 K."
        )
    if model.fermi_level is None:
        return
    subject, quality = f"The Fermi level of properties.{name}", None if model.is_from_hoppings else model.quality
    if quality and len(quality.errors) and not _is_checked(quality, level, offset):
        log.warning(
            f"{subject} is {offset / EV:+.2f} eV from the source's, beyond where the bands were checked. "
            "Its fermi_energy is on the source's own scale."
        )
    elif settings.fermi_energy is None and (gap := _gap(model, quality, settings)) and not gap[0] <= level <= gap[1]:
        log.warning(
            f"{subject} follows from the weighted electron count, which puts it outside the gap of the bands. "
            f"For the insulator, set its fermi_energy: {sum(gap) / 2 / EV:.4f} eV."
        )


def _is_checked(quality: Quality, level: float, offset: float) -> bool:
    (lower, upper), checked = checked_window(quality.gap, EVERYTHING), quality.checked_window
    return lower <= offset <= upper or bool(checked and checked[0] <= level <= checked[1])


def _gap(model: CrystalModel, quality: Quality | None, settings: AtFermiLevel) -> Window | None:
    """Where the Fermi level of an insulator lies, on the source's scale."""
    if quality and any(quality.gap):
        return model.origin + quality.gap[0], model.origin + quality.gap[1]
    if model.band_edges is None:
        return None
    slack = EDGE_SLACK + THERMAL_DRIFT * (settings.temperature if isinstance(settings, AtTemperature) else 0.0)
    return model.band_edges[0] - slack, model.band_edges[1] + slack


def warn_of_narrow_gaps(name: str, estimate: Estimate, log: Messages) -> None:
    """Say where the error of the property `name` comes from, if that is a narrow gap."""
    if estimate.unresolved_gap:
        log.warning(
            f"properties.{name}.mesh is too coarse for a gap at the Fermi level of {estimate.unresolved_gap}. "
            "The error includes what the mesh can miss there. Give a tolerance in place of the mesh."
        )
    if estimate.doubtful_gap:
        log.warning(
            f"properties.{name} depends on a gap at the Fermi level of {estimate.doubtful_gap}, which noise in the "
            "hoppings could have opened. The error includes all that such gaps can add. If the gap is real, set "
            "degeneracy_threshold to a tenth of it."
        )
