"""The key `broadening`: an energy, or the width that the scattering rate of a self-energy gives to a quasiparticle."""

import math
from dataclasses import replace
from typing import Any, TypeVar

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.rules import HOTTEST
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.integration.crystal_model import Material
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.units import MEV

T = TypeVar("T")

SCATTERING = "scattering"
# What a key means, in half widths of a state. The Gaussian is as wide at half its height as the state's Lorentzian.
OF_STATE, OF_TRANSITION, OF_GAUSSIAN = 1.0, 2.0, 1 / math.sqrt(2 * math.log(2))
# No mesh resolves a smaller width, and a fit finds as much in noise.
LEAST_WIDTH = 0.1 * MEV


class ScatteringWidth(float):
    """A broadening in Ha that is to be `factor` times a quasiparticle's half width."""

    factor: float

    @classmethod
    def of(cls, value: float, factor: float) -> "ScatteringWidth":
        """The broadening with this value in Ha."""
        width = cls(value)
        width.factor = factor
        return width


def broadening_key(meaning: str, default: str, factor: float = OF_STATE, *, only_for: str | None = None) -> Any:
    """Declare the field `broadening`, which is `factor` times the half width of a state."""

    def read_width(entry: read.Entry) -> float:
        if entry.is_list or entry.is_mapping or str(entry.node.value).strip().lower() != SCATTERING:
            return read.positive(read.energy)(entry)
        # Until the rate is known, it is the largest that is allowed, which no check finds too fine.
        return ScatteringWidth.of(HOTTEST, factor)

    taken = "Z·Γ" if factor == OF_STATE else f"{factor:.2g} Z·Γ"
    return key(read_width, f"{meaning} `{SCATTERING}` takes {taken} from a shell's file.", default, only_for=only_for)


def takes_scattering(settings: object) -> bool:
    """Whether a property has `broadening: scattering`."""
    return _asked_width(settings) is not None


def scattering_faults(settings: object, material: Material) -> Faults:
    """Why a property cannot take its broadening from this material. The key is relative to the property."""
    if not takes_scattering(settings):
        return
    if not material.scattering_width:
        yield (
            "broadening",
            f"'{SCATTERING}' takes the scattering rate in the file of a shell, and there is none. Poles have no "
            "lifetime. Give an energy.",
        )
    elif material.scattering_width < LEAST_WIDTH:
        yield (
            "broadening",
            f"the scattering rate gives a half width of only {material.scattering_width / MEV:.2g} meV, which no mesh "
            "resolves. Give an energy.",
        )


def with_scattering(settings: T, material: Material) -> T:
    """A property with the material's width as its broadening, if it asks for that."""
    if (asked := _asked_width(settings)) is None or material.scattering_width is None:
        return settings
    width = ScatteringWidth.of(asked.factor * material.scattering_width, asked.factor)
    return replace(settings, broadening=width)  # type: ignore[type-var]


def log_scattering(settings: object, log: Messages) -> None:
    """Log the broadening of a property that has taken it from the scattering rate."""
    if width := _asked_width(settings):
        log.item("broadening", f"{width / MEV:.3g} meV, from the half width Z·Γ = {width / width.factor / MEV:.3g} meV")


def _asked_width(settings: object) -> ScatteringWidth | None:
    width = getattr(settings, "broadening", None)
    return width if isinstance(width, ScatteringWidth) else None
