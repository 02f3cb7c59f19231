"""Keys that several properties have, each as a base class with its checks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.rules import HOTTEST
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.degeneracy import default_threshold
from mlsmwf_hpc.interpolation.velocity import Velocity
from mlsmwf_hpc.properties.shared.base import Property, lacking_operator


def tolerance_key(what: str, unit: str, size: float, *spellings: str) -> Any:
    """The key `tolerance` for the error of `what`, in a unit with this size in atomic units and other spellings."""
    reader = read.positive(read.quantity(f"a number, in {unit}", dict.fromkeys((unit, *spellings), size), size))
    return key(reader, f"In place of `mesh`: refine until the error of {what} is below this, in {unit}.", None)


def forgotten_unit(name: str, energy: float, example: str) -> Faults:
    """A fault of the key `name` if a temperature or a width, in Ha, is so large that it must lack its unit."""
    if energy > HOTTEST:
        yield name, f"this is above 1 eV. A bare number is in eV, so write '{example}'."


@dataclass(frozen=True)
class EnergyRange:
    """Evenly spaced energies."""

    from_: float = key(read.energy, "The first energy.")
    to: float = key(read.energy, "The last energy.")
    count: int = key(read.integer(2, 100_000), "How many there are, evenly spaced.")

    @property
    def values(self) -> Real:
        """The energies (count,) in Ha."""
        return np.linspace(self.from_, self.to, self.count)


@dataclass(frozen=True)
class AtFermiLevel(Property):
    """A property that needs a Fermi level."""

    is_at_fermi_level = needs_true_energies = True

    fermi_energy: float | None = key(
        read.energy,
        "The Fermi level on the source's scale. Without it, the electrons are counted, or else it is the source's.",
        None,
    )

    def level_in(self, model: CrystalModel) -> float:
        """The Fermi level in Ha that the deck gives, or else the model's."""
        return model.origin if self.fermi_energy is None else self.fermi_energy

    def level_faults(self, material: Material) -> Faults:
        """A fault if neither the deck nor the material can give a Fermi level."""
        if self.fermi_energy is None and material.electrons is None and material.fermi_level is None:
            yield "", "this needs a Fermi level. Give source.electrons or source.fermi_energy."

    def faults_for(self, material: Material) -> Faults:
        yield from self.level_faults(material)
        yield from super().faults_for(material)


@dataclass(frozen=True)
class AtTemperature(AtFermiLevel):
    """A property of states with Fermi-Dirac occupations."""

    sums_filled_states = True

    temperature: float = key(read.not_negative(read.energy), "k_B·T of the occupations, such as `300 K`.", "0 K")

    def faults(self) -> Faults:
        yield from super().faults()
        yield from forgotten_unit("temperature", self.temperature, "300 K")


@dataclass(frozen=True)
class WithVelocity(AtFermiLevel):
    """A property that is built from the velocity, such as a response to an electric field."""

    uses_position = True

    velocity: Velocity | None = key(
        read.choice("first_moment", "direct", "berry"),
        "`first_moment`, `direct` or `berry`. Without it, `berry` at one pole and `first_moment` at more.",
        None,
    )

    def faults_for(self, material: Material) -> Faults:
        if self.velocity == "berry" and material.poles > 1:
            yield "velocity", "'berry' holds for one pole only. Use first_moment or direct."
        yield from super().faults_for(material)
        if self.velocity == "direct":
            yield from lacking_operator("velocity", "velocity", material)

    def curvature_lacks_other_bands(self, model: CrystalModel) -> bool:
        """Whether no position matrix carries the Berry curvature that bands outside the model give to its own."""
        return model.velocity_form(self.velocity) != "berry" or not model.channels[0].position.any()


@dataclass(frozen=True)
class OfSharpStates(WithVelocity):
    """A response of states without a width, which diverges where two bands meet."""

    degeneracy_threshold: float | None = key(
        read.positive(read.energy),
        "Two bands begin to count as degenerate below this gap. Without it, 1 meV, or less in a narrow spectrum.",
        None,
    )

    def threshold_in(self, model: CrystalModel) -> float:
        """The gap in Ha below which two bands of a model begin to count as degenerate."""
        return self.degeneracy_threshold or default_threshold(model.channels)
