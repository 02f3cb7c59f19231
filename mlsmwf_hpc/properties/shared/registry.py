"""The built-in properties, found among the modules of `properties/`."""

import inspect
from collections.abc import Iterable
from functools import cache

from mlsmwf_hpc import properties
from mlsmwf_hpc.deck.sections import Choices, Key
from mlsmwf_hpc.discovery import subclasses_in
from mlsmwf_hpc.output.figures import Drawer, ResultSection
from mlsmwf_hpc.properties.shared.base import Property


@cache
def built_in_properties() -> dict[str, type[Property]]:
    """The classes by their names in the deck, in the order in which they are computed."""
    found = subclasses_in(properties, Property)  # type: ignore[type-abstract]
    return {kind.name: kind for kind in sorted(found, key=lambda kind: (kind.place, kind.name))}


def summary_of(kind: type[Property]) -> str:
    """The line that describes a property on the reference page."""
    return (inspect.getdoc(kind) or "").partition("\n")[0]


def properties_reader(kinds: Iterable[type[Property]]) -> Choices:
    """What reads the deck's `properties` section, in which these properties may be requested."""
    return Choices({kind.name: Key(kind.reader(), summary_of(kind), None) for kind in kinds})


def drawer_for(name: str, section: ResultSection) -> Drawer | None:
    """What draws a section of stored results, or None if it has no figure."""
    kind = built_in_properties().get(name)
    return kind.drawer(section) if kind else None
