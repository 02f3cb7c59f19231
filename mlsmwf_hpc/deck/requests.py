"""What the rules of a deck, and the checks of a source, may ask of the properties that the deck requests."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol

Faults = Iterator[tuple[str, str]]
"""Keys, each with what is wrong."""


class Request(Protocol):
    """A property with the values of its keys. `properties/shared/base.py` describes each member."""

    @property
    def is_at_fermi_level(self) -> bool: ...
    @property
    def needs_true_energies(self) -> bool: ...
    @property
    def needs_spin_orbit(self) -> bool: ...
    @property
    def sums_filled_states(self) -> bool: ...
    @property
    def uses_position(self) -> bool: ...
    @property
    def is_hall_effect(self) -> bool: ...
    @property
    def turns_moment(self) -> bool: ...
    @property
    def takes_standard_path(self) -> bool: ...
    @property
    def operators(self) -> tuple[str, ...]: ...

    def faults(self) -> Faults: ...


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
