"""Why a model misses its source's bands between the mesh points, and what would help."""

from collections.abc import Iterator
from enum import Enum

from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.quality import Quality

# Interpolation needs exact states this far above the checked ones, and frozen ones this far.
EXACT_MARGIN, FROZEN_MARGIN = 2.5 * EV, 2 * EV
LEAST_CHECKED_WEIGHT = 0.8


class Remedy(Enum):
    """A way to build a better model."""

    BANDS = "more bands"
    ORBITALS = "more trial orbitals"
    MESH = "a finer mesh"


def remedies(quality: Quality, fermi_level: float) -> Iterator[tuple[Remedy, str]]:
    """What may lower a model's error, the likeliest first, each with its reason. The level is in Ha."""
    assert quality.checked_window is not None

    def above_level(energy: float) -> str:
        return f"{(energy - fermi_level) / EV:.1f} eV above the Fermi level"

    top, frozen = quality.checked_window[1], quality.frozen_window
    if quality.highest_exact is not None and quality.highest_exact < top + EXACT_MARGIN:
        yield Remedy.BANDS, f"the bands end {above_level(quality.highest_exact)}"
    if quality.least_weight is not None and quality.least_weight < LEAST_CHECKED_WEIGHT:
        yield Remedy.ORBITALS, f"only {quality.least_weight:.0%} of a checked state lies on the trial orbitals"
    if frozen and quality.isolated_bands is None and frozen[1] < top + FROZEN_MARGIN:
        yield Remedy.ORBITALS, f"the frozen states end {above_level(frozen[1])}"
    yield Remedy.MESH, "the functions reach beyond the supercell of the mesh"
    yield Remedy.ORBITALS, "a finer mesh cannot be had, or gains little"
