"""The built-in sources, found among the folders of `sources/`, and what follows from their declarations."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from mlsmwf_hpc import sources
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.schema import Settings
from mlsmwf_hpc.deck.sections import Key, KeyGroup, Section, Variants, keys_of
from mlsmwf_hpc.discovery import require_distinct, subclasses_in
from mlsmwf_hpc.output.report import Result
from mlsmwf_hpc.sources.shared.source import Source


@cache
def built_in_sources() -> dict[str, type[Source]]:
    """The classes by the deck's `source.kind`, in the order in which they are listed."""
    found = subclasses_in(sources, Source)  # type: ignore[type-abstract]
    require_distinct("source.kind", [source.kind for source in found])
    require_distinct(
        "the keys of the sources", [f"{source.keys.__module__}.{source.keys.__qualname__}" for source in found]
    )
    return {source.kind: source for source in sorted(found, key=lambda source: (source.place, source.kind))}


def source_of(deck: Deck) -> type[Source]:
    """The source that a deck names."""
    return next(source for source in built_in_sources().values() if type(deck.settings.source) is source.keys)


def key_groups() -> list[type[KeyGroup]]:
    """Each group of keys that any source adds to a shared section, in the order in which they are listed."""
    groups = dict.fromkeys(group for source in built_in_sources().values() for group in source.key_groups)
    return sorted(groups, key=lambda group: group.place)


def source_sections() -> dict[str, Key]:
    """The deck's `source`, and each shared section that sources add keys to, with the keys of all sources."""
    common, by_kind = keys_of(Settings), {kind: source.keys for kind, source in built_in_sources().items()}
    sections = {"source": replace(common["source"], read=Variants(by_kind))}
    for name in dict.fromkeys(group.section for group in key_groups()):
        reader, groups = common[name].read, [group for group in key_groups() if group.section == name]
        assert isinstance(reader, Section)
        require_distinct(name, [key for part in (reader.kind, *groups) for key in keys_of(part)])
        sections[name] = replace(common[name], read=replace(reader, groups=groups))
    return sections


def scf_results() -> tuple[Result, ...]:
    """The results that the section `scf` can have with any source."""
    results = tuple(dict.fromkeys(result for source in built_in_sources().values() for result in source.results))
    require_distinct("the results of scf", [result.name for result in results])
    return results


def only_for_sources(capability: type) -> str:
    """The message that refuses a key because it needs a capability. It names the sources that have it."""
    return _only_for(lambda source: issubclass(source.problem_type, capability))


def only_for_readers(group: type[KeyGroup]) -> str:
    """The message that refuses a key of a group. It names the sources that read the group."""
    return _only_for(lambda source: group in source.key_groups)


def _only_for(is_fit: Callable[[type[Source]], bool]) -> str:
    names = [kind for kind, source in built_in_sources().items() if is_fit(source)]
    return f"this key is for a {' or '.join(sorted(names, reverse=True))} source only."
