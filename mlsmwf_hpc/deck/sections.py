"""Dataclasses as sections of the deck. Each field carries its reader, its default and its documentation."""

from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypeVar

import yaml

from mlsmwf_hpc.deck.values import Entry, Reader, suggestion

T = TypeVar("T")

REQUIRED = "required"


@dataclass(frozen=True)
class Key:
    read: Reader[Any]
    meaning: str
    default: str | None
    """As a user would type it, or REQUIRED. None leaves the value None."""

    @property
    def default_node(self) -> yaml.Node | None:
        return yaml.compose(self.default or "", Loader=yaml.BaseLoader)

    def default_value(self) -> Any:
        node = self.default_node
        return None if node is None else self.read(Entry(node, "", 0, {}))


def key(read: Reader[Any], meaning: str, default: str | None = REQUIRED) -> Any:
    return field(metadata={"key": Key(read, meaning, default)})


def keys_of(section: type) -> dict[str, Key]:
    """By name in the deck. A trailing underscore keeps a field clear of Python's keywords."""
    return {entry.name.rstrip("_"): entry.metadata["key"] for entry in fields(section)}


@dataclass(frozen=True)
class Section(Generic[T]):
    """Reads a mapping into a dataclass. Anything but a mapping goes to `otherwise`, if there is one."""

    kind: type[T]
    otherwise: Reader[Any] | None = None

    def __call__(self, entry: Entry) -> T:
        if self.otherwise and not entry.is_mapping:
            return self.otherwise(entry)
        keys = keys_of(self.kind)
        values = {}
        for name, child in entry.pairs(str.lower):
            if name not in keys:
                raise child.fault(f"this key is not known. {suggestion(name, list(keys))}")
            values[name] = keys[name].read(child)
        for name, known in keys.items():
            if name in values:
                continue
            if known.default == REQUIRED:
                raise entry.fault(f"the key '{name}' is missing. {known.meaning.replace('`', '')}")
            values[name] = known.default_value()
        return self.kind(*(values[name] for name in keys))


@dataclass(frozen=True)
class Sections(Generic[T]):
    """Reads a list of mappings."""

    kind: type[T]

    def __call__(self, entry: Entry) -> tuple[T, ...]:
        items = entry.items("a list, with '- ' before each item")
        if not items:
            raise entry.fault("the list is empty.")
        return tuple(Section(self.kind)(item) for item in items)
