"""Dataclasses as sections of the deck. Each field carries its reader, its default and its documentation."""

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

    @property
    def default_node(self) -> yaml.Node | None:
        return yaml.compose(self.default or "", Loader=yaml.BaseLoader)

    def default_value(self) -> Any:
        node = self.default_node
        return None if node is None else self.read(Entry(node, "", 0, {}))


def key(read: Reader[Any], meaning: str, default: str | None = REQUIRED) -> Any:
    return field(metadata={"key": Key(read, meaning, default)})


def numbered_keys(read: Reader[Any], meaning: str, numbers: range) -> Any:
    return field(metadata={"key": Key(read, meaning, None, numbers)})


def keys_of(section: type) -> dict[str, Key]:
    """By name in the deck. A trailing underscore keeps a field clear of Python's keywords."""
    return {entry.name.rstrip("_"): entry.metadata["key"] for entry in fields(section)}


def spellings(section: type) -> dict[str, Key]:
    """The same with every member of a family by itself."""
    return {f"{name}{number}": key for name, key in keys_of(section).items() for number in key.numbers or [""]}


@dataclass(frozen=True)
class Section(Generic[T]):
    """Reads a mapping into a dataclass. Anything but a mapping goes to `otherwise`, if there is one."""

    kind: type[T]
    otherwise: Reader[Any] | None = None

    def __call__(self, entry: Entry) -> T:
        if self.otherwise and not entry.is_mapping:
            return self.otherwise(entry)
        return self.from_pairs(entry, dict(entry.pairs(str.lower)))

    def from_pairs(self, entry: Entry, pairs: dict[str, Entry]) -> T:
        keys = spellings(self.kind)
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

        return self.kind(*(value_of(name, known) for name, known in keys_of(self.kind).items()))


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
