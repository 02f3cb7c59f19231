"""The properties that a deck can name: those found among the modules of `properties/`, and the user's own."""

import inspect
from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path

from mlsmwf_hpc import properties
from mlsmwf_hpc.deck.sections import Choices, Key
from mlsmwf_hpc.deck.values import Entry
from mlsmwf_hpc.discovery import require_distinct, subclasses_in
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.output.figures import Drawer, ResultSection
from mlsmwf_hpc.properties.shared.base import Property
from mlsmwf_hpc.properties.shared.observable import Observable
from mlsmwf_hpc.properties.shared.sum_over_bands import SumOverBands
from mlsmwf_hpc.properties.shared.user_code import finders_for, place_of
from mlsmwf_hpc.properties.shared.user_observable import (
    is_from_observable,
    property_for,
    property_found_by,
    stored_drawer,
)


@cache
def built_in_properties() -> dict[str, type[Property]]:
    """The classes by their names in the deck, in the order in which they are computed.

    An `Observable` for which no module has a `SumOverBands` gets the keys and the report of a user's.
    """
    found = subclasses_in(properties, Property)  # type: ignore[type-abstract]
    integrated = {type(member.observable) for member in found if issubclass(member, SumOverBands)}
    observables = subclasses_in(properties, Observable)  # type: ignore[type-abstract]
    found += [property_for(observable) for observable in observables if observable not in integrated]
    require_distinct("properties", [member.name for member in found])
    return {member.name: member for member in sorted(found, key=lambda member: (member.place, member.name))}


def user_properties(entry: Entry, folder: Path, reserved: Collection[str]) -> list[type[Property]]:
    """The properties of the classes that the deck's `observables` names, each checked. This runs the user's code.

    Paths are relative to `folder`. No two classes may have one name, and none a `reserved` one. A class may have that
    of a built-in property, and then takes its place, so that a release which adds one breaks no deck.
    """
    found: dict[str, type[SumOverBands]] = {}
    for item in entry.items("a list of files") if entry.is_list else [entry]:
        try:
            made = [property_found_by(finder) for finder in finders_for(item.text("a Python file"), folder)]
        except InputError as error:
            raise item.fault(str(error)) from error.__cause__
        for member in made:
            name, place = member.name, place_of(type(member.observable))
            if name in found:
                first = place_of(type(found[name].observable))
                raise item.fault(f"{place}: the name '{name}' is also that of {first}. Choose another.")
            # The files scan.* and scan_* are those of a scan.
            if name in reserved or name.partition("_")[0] == "scan":
                raise item.fault(f"{place}: the name '{name}' is that of a part of the results. Choose another.")
            found[name] = member
    return list(found.values())


def summary_of(described: type[Property]) -> str:
    """The line that describes a property on the reference page."""
    return (inspect.getdoc(described) or "").partition("\n")[0]


def properties_reader(offered: Iterable[type[Property]]) -> Choices:
    """What reads the deck's `properties` section, with these properties. Of two with one name, the later counts."""
    return Choices({member.name: Key(member.reader(), summary_of(member), None) for member in offered})


def drawer_for(name: str, section: ResultSection) -> Drawer | None:
    """What draws a section of stored results, or None if it has no figure."""
    if is_from_observable(section):  # Whatever its name.
        return stored_drawer(name, section)
    built_in = built_in_properties().get(name)
    return built_in.drawer(section) if built_in else None
