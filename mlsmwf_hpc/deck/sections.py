"""Dataclasses as sections of the deck. Each field carries its reader, its default and its documentation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cache
from typing import Any, ClassVar, Generic, Self, TypeVar

import yaml

from mlsmwf_hpc.deck.values import Entry, Reader, choice, suggestion

T = TypeVar("T")

REQUIRED = "required"


@dataclass(frozen=True)
class Key:
    """One key of the deck: how its value is read, what it means, and which steps depend on it."""

    read: Reader[Any]
    meaning: str
    """For the reference page, in Markdown, and for the message that the key is missing."""
    default: str | None
    """As a user would type it, or REQUIRED. None leaves the value None."""
    numbers: range | None = None
    """Makes it a family NAME2, NAME3, …, whose values form one dictionary."""
    only_for: str | None = None
    """The one step that reads the key, such as `report`. It is left out of the fingerprints of all others."""
    stand_in: Any = None
    """What those other fingerprints hold in its place. Only keys that version 0.1.0 hashed like this need one."""

    @property
    def default_node(self) -> yaml.Node | None:
        """The default as a YAML node, or None if the key has no default."""
        return _composed(self.default or "")

    def default_value(self) -> Any:
        """The value that the key has when the deck does not give it."""
        node = self.default_node
        return None if node is None else self.read(Entry(node, "", 0, {}))


@cache
def _composed(text: str) -> yaml.Node | None:
    """Kept, since a model in memory reads a deck for each property that it computes."""
    return yaml.compose(text, Loader=yaml.BaseLoader)


def key(
    read: Reader[Any],
    meaning: str,
    default: str | None = REQUIRED,
    *,
    only_for: str | None = None,
    stand_in: Any = None,
) -> Any:
    """Declare a field of a section as a key of the deck. `Key` describes the arguments."""
    return field(metadata={"key": Key(read, meaning, default, only_for=only_for, stand_in=stand_in)})


def numbered_keys(read: Reader[Any], meaning: str, numbers: range) -> Any:
    """Declare a field NAME as the optional keys NAME2, NAME3, …, whose values form a dictionary by number."""
    return field(metadata={"key": Key(read, meaning, None, numbers)})


def keys_of(section: type) -> dict[str, Key]:
    """The keys that a dataclass declares, by their names in the deck, which lack a field's trailing underscore."""
    return {entry.name.rstrip("_"): entry.metadata["key"] for entry in fields(section) if "key" in entry.metadata}


@dataclass(frozen=True)
class KeyGroup:
    """Keys that only some sources read, in a section that all of them share. The fields are the keys.

    A deck with another source is refused if it gives one of them a value other than the default.
    """

    section: ClassVar[str]
    """`moments` or `wannier`."""
    follows: ClassVar[str] = ""
    """The common key after which the group is listed. Without it, the group comes after all of them."""
    place: ClassVar[int] = 1000
    """Groups are listed, and enter fingerprints, in this order."""
    idle_reasons: ClassVar[Mapping[str, str]] = {}
    """The keys that other sources ignore with a notice, each with the words that follow 'has no effect'."""
    is_in_every_fingerprint: ClassVar[bool] = False
    """Whether it enters the fingerprints of other sources too, as it did in version 0.1.0. A new group must not."""


@dataclass(frozen=True)
class OpenSection:
    """A section to which sources may add groups of keys."""

    groups: tuple[KeyGroup, ...] = field(default=(), kw_only=True)

    def with_group(self, group: KeyGroup) -> Self:
        """The section with this group in place of the one of its class."""
        return replace(self, groups=tuple(group if type(old) is type(group) else old for old in self.groups))


def values_for(section: Any, step: str) -> dict[str, Any]:
    """The values of a section and of its groups on which a step depends, by name, for the step's fingerprint.

    A key that is not given leaves no trace, so that a release may add keys and still find older checkpoints.
    """
    values = {name: value for name, value in _deciding_values(section, step) if value is not None}
    for group in section.groups if isinstance(section, OpenSection) else ():
        values |= values_for(group, step)
    return values


def listed_values_for(section: Any, step: str, count: int) -> tuple[Any, ...]:
    """The values on which a step depends, with the first `count` in a row, as version 0.1.0 hashed them.

    Any further keys follow by name, and only if they are given.
    """
    values = list(_deciding_values(section, step))
    further = {name: value for name, value in values[count:] if value is not None}
    return *(value for _, value in values[:count]), *([further] if further else [])


def _deciding_values(section: Any, step: str) -> Iterator[tuple[str, Any]]:
    for entry in (entry for entry in fields(section) if entry.name != "groups"):
        declared = entry.metadata["key"]
        if declared.only_for in (None, step):
            value = getattr(section, entry.name)
            yield entry.name, values_for(value, step) if is_dataclass(value) and keys_of(type(value)) else value
        elif declared.stand_in is not None:
            yield entry.name, declared.stand_in


@dataclass(frozen=True)
class Section(Generic[T]):
    """Reads a mapping into a dataclass. Anything but a mapping goes to `otherwise`, if there is one."""

    kind: type[T]
    otherwise: Reader[Any] | None = None
    replaced: Mapping[str, Key] = field(default_factory=dict)
    """Keys that take the place of those that the dataclass declares, such as those that a registry gives."""
    groups: Sequence[type[KeyGroup]] = ()
    """The groups of keys that sources add to an `OpenSection`."""

    @property
    def keys(self) -> dict[str, Key]:
        """The keys of the section by their names in the deck."""
        keys: dict[str, Key] = {}
        for name, common in (*(keys_of(self.kind) | dict(self.replaced)).items(), ("", None)):
            keys |= {name: common} if common else {}
            for group in (group for group in self.groups if group.follows == name):
                keys |= keys_of(group)
        return keys

    @property
    def spellings(self) -> dict[str, Key]:
        """The keys by all names that may be typed, with every member of a numbered family by itself."""
        return {f"{name}{number}": key for name, key in self.keys.items() for number in key.numbers or [""]}

    def build(self, values: dict[str, Any]) -> T:
        """The section from the values of all its keys, by name."""
        groups = tuple(group(*(values[name] for name in keys_of(group))) for group in self.groups)
        return self.kind(*(values[name] for name in keys_of(self.kind)), **({"groups": groups} if groups else {}))

    def __call__(self, entry: Entry) -> T:
        if self.otherwise and not entry.is_mapping:
            return self.otherwise(entry)
        if entry.is_list:
            raise entry.unexpected(f"keys with values, among {', '.join(self.keys)}")
        return self.from_pairs(entry, dict(entry.pairs(str.lower)))

    def from_pairs(self, entry: Entry, pairs: dict[str, Entry]) -> T:
        """The section from a mapping's entries by key, with defaults for the rest. `entry` is the mapping itself."""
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
    """A section in which every key has its default."""
    return section(*(key.default_value() for key in keys_of(section).values()))


@dataclass(frozen=True)
class Variants:
    """Reads a mapping whose key `kind` says which section it is."""

    by_kind: Mapping[str, type]
    """The dataclass of the remaining keys, for each value of `kind`."""

    def __call__(self, entry: Entry) -> Any:
        pairs = dict(entry.pairs(str.lower))
        if "kind" not in pairs:
            raise entry.fault(f"the key 'kind' is missing. It is one of {', '.join(self.by_kind)}.")
        return Section(self.by_kind[choice(*self.by_kind)(pairs.pop("kind"))]).from_pairs(entry, pairs)


@dataclass(frozen=True)
class Sections(Generic[T]):
    """Reads a list of mappings. A single mapping goes to `otherwise`, if there is one."""

    kind: type[T]
    otherwise: Reader[Any] | None = None
    may_be_empty: bool = False

    def __call__(self, entry: Entry) -> tuple[T, ...]:
        if self.otherwise and not entry.is_list:
            return self.otherwise(entry)
        items = entry.items(f"a list whose items have the keys {', '.join(keys_of(self.kind))}")
        if not items and not self.may_be_empty:
            raise entry.fault("the list is empty.")
        return tuple(Section(self.kind)(item) for item in items)
