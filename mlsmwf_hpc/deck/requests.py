"""What the rules of a deck, and the checks of a source, may ask of the properties that the deck requests."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from mlsmwf_hpc.deck.orbital_keys import OrbitalChoice

Faults = Iterator[tuple[str, str]]
"""Dotted keys of the deck, each with what is wrong with it."""


class Request(Protocol):
    """A property with the values of its keys."""

    @property
    def is_at_fermi_level(self) -> bool:
        """Whether it cannot be computed without a Fermi level."""

    @property
    def needs_true_energies(self) -> bool:
        """Whether a rigid shift of the empty bands would change more than a drawing."""

    @property
    def needs_spin_orbit(self) -> bool:
        """Whether it vanishes without spin-orbit coupling."""

    @property
    def sums_filled_states(self) -> bool:
        """Whether filled states outside the model would add to it."""

    @property
    def uses_position(self) -> bool:
        """Whether it may use the position matrix."""

    @property
    def is_hall_effect(self) -> bool:
        """Whether it is a Hall response, which postw90 gives without the factor 2 for spin."""

    @property
    def turns_moment(self) -> bool:
        """Whether it needs a model for each of several directions of the moment."""

    @property
    def takes_standard_path(self) -> bool:
        """Whether it follows the standard path of the Bravais lattice."""

    @property
    def orbital_choices(self) -> Sequence["OrbitalChoice"]:
        """The orbitals that it chooses among the model's."""

    @property
    def operators(self) -> tuple[str, ...]:
        """The names of the operators that it is built from, such as `spin` or `torque`."""

    def faults(self) -> Faults:
        """What is wrong among its keys, whatever the source. Keys are relative to the property."""


def at_fermi_level(requests: Mapping[str, Request]) -> list[str]:
    """The names of the requested properties that cannot be computed without a Fermi level."""
    return [name for name, request in requests.items() if request.is_at_fermi_level]


def with_operator(requests: Mapping[str, Request], operator: str) -> list[str]:
    """The names of the requested properties that are built from an operator, such as `spin` or `torque`."""
    return [name for name, request in requests.items() if operator in request.operators]


def turning_moment(requests: Mapping[str, Request]) -> list[str]:
    """The names of the requested properties that need a model for each of several directions of the moment."""
    return [name for name, request in requests.items() if request.turns_moment]


def inside(section: str, faults: Iterable[tuple[str, str]]) -> Faults:
    """Faults whose keys are relative to a section, with their whole dotted paths. An empty key is the section."""
    for key, problem in faults:
        yield f"{section}.{key}".rstrip("."), problem
