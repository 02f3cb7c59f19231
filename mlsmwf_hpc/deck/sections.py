"""Dataclasses as sections of the deck. Each field carries its reader, its default and its documentation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypeVar

import yaml

from mlsmwf_hpc.deck.values import Entry, Reader, choice, suggestion

T = TypeVar("T")

REQUIRED = "required"


@dataclass(frozen=True)
class Key:
    read: Reader[Any]
    meaning: str
    default: str | None
    """As a user would type it, or REQUIRED. None leaves the value None."""
    numbers: range | None = None
    """Makes it a family NAME2, NAME3, …, whose values form one dictionary."""
    only_for: str | None = None
    """The one step that reads the key, such as `report`. It is left out of the fingerprints of all others."""

    @property
    def default_node(self) -> yaml.Node | None:
        return yaml.compose(self.default or "", Loader=yaml.BaseLoader)

    def default_value(self) -> Any:
        node = self.default_node
        return None if node is None else self.read(Entry(node, "", 0, {}))


def key(read: Reader[Any], meaning: str, default: str | None = REQUIRED, *, only_for: str | None = None) -> Any:
    """Declare a field of a section as a key of the deck. `Key` describes the arguments."""
    return field(metadata={"key": Key(read, meaning, default, only_for=only_for)})


def numbered_keys(read: Reader[Any], meaning: str, numbers: range) -> Any:
    return field(metadata={"key": Key(read, meaning, None, numbers)})


def keys_of(section: type) -> dict[str, Key]:
    """By name in the deck. A trailing underscore keeps a field clear of Python's keywords."""
    return {entry.name.rstrip("_"): entry.metadata["key"] for entry in fields(section)}


def values_for(section: Any, step: str) -> dict[str, Any]:
    """The values of a section on which a step depends, by name. A key that is not given leaves no trace."""
    deciding = (entry.name for entry in fields(section) if entry.metadata["key"].only_for in (None, step))
    return {name: value for name in deciding if (value := getattr(section, name)) is not None}


@dataclass(frozen=True)
class Section(Generic[T]):
    """Reads a mapping into a dataclass. Anything but a mapping goes to `otherwise`, if there is one."""

    kind: type[T]
    otherwise: Reader[Any] | None = None
    replaced: Mapping[str, Key] = field(default_factory=dict)
    """Keys that take the place of those that the dataclass declares, such as those that a registry gives."""

    @property
    def keys(self) -> dict[str, Key]:
        """The keys of the section by their names in the deck."""
        return keys_of(self.kind) | dict(self.replaced)

    @property
    def spellings(self) -> dict[str, Key]:
        """The keys by all names that may be typed, with every member of a numbered family by itself."""
        return {f"{name}{number}": key for name, key in self.keys.items() for number in key.numbers or [""]}

    def build(self, values: dict[str, Any]) -> T:
        """The section from the values of all its keys, in their order."""
        return self.kind(*values.values())

    def __call__(self, entry: Entry) -> T:
        if self.otherwise and not entry.is_mapping:
            return self.otherwise(entry)
        return self.from_pairs(entry, dict(entry.pairs(str.lower)))

    def from_pairs(self, entry: Entry, pairs: dict[str, Entry]) -> T:
        keys = self.spellings
        values = {}
        for name, child in pairs.items():
            if name not in keys:
                raise child.fault(f"this key is not known. {suggestion(name, list(keys))}")
            values[name] = keys[name].read(child)

        def value_of(name: str, known: Key) -> Any:
            if known.numbers:
                return {number: values[f"{name}{number}"] for number in known.numbers if f"{name}{number}" in values}
            if name not in values and known.default == REQUIRED:
                raise entry.fault(f"the key '{name}' is missing. {known.meaning.replace('`', '')}")
            return values[name] if name in values else known.default_value()

        return self.build({name: value_of(name, known) for name, known in self.keys.items()})


class Choices(Section[dict[str, Any]]):
    """Reads a mapping whose keys are all optional into a dictionary of those that are given, in the keys' order."""

    def __init__(self, keys: Mapping[str, Key]) -> None:
        super().__init__(dict, replaced=keys)

    @property
    def keys(self) -> dict[str, Key]:
        return dict(self.replaced)

    def build(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if value is not None}


def defaults_of(section: type[T]) -> T:
    return section(*(key.default_value() for key in keys_of(section).values()))


@dataclass(frozen=True)
class Variants:
    """Reads a mapping whose key `kind` says which section it is."""

    kinds: dict[str, type]

    def __call__(self, entry: Entry) -> Any:
        pairs = dict(entry.pairs(str.lower))
        if "kind" not in pairs:
            raise entry.fault(f"the key 'kind' is missing. It is one of {', '.join(self.kinds)}.")
        return Section(self.kinds[choice(*self.kinds)(pairs.pop("kind"))]).from_pairs(entry, pairs)


@dataclass(frozen=True)
class Sections(Generic[T]):
    """Reads a list of mappings. A single mapping goes to `otherwise`, if there is one."""

    kind: type[T]
    otherwise: Reader[Any] | None = None

    def __call__(self, entry: Entry) -> tuple[T, ...]:
        if self.otherwise and not entry.is_list:
            return self.otherwise(entry)
        items = entry.items("a list, with '- ' before each item")
        if not items:
            raise entry.fault("the list is empty.")
        return tuple(Section(self.kind)(item) for item in items)
