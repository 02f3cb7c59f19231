"""The built-in exports, found among the modules of `exports/`."""

from functools import cache

from mlsmwf_hpc import exports
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.sections import Choices
from mlsmwf_hpc.discovery import require_distinct, subclasses_in
from mlsmwf_hpc.exports.shared.base import Export


@cache
def built_in_exports() -> dict[str, type[Export]]:
    """The classes by their names in the deck, in the order in which they are written."""
    found = subclasses_in(exports, Export)  # type: ignore[type-abstract]
    require_distinct("export", [export.name for export in found])
    return {export.name: export for export in sorted(found, key=lambda export: (export.place, export.name))}


def exports_reader() -> Choices:
    """What reads the deck's `export` section."""
    return Choices({name: export.deck_key() for name, export in built_in_exports().items()})


def requested_exports(deck: Deck) -> list[Export]:
    """The exports that a deck asks for, in the order in which they are written."""
    return list(deck.settings.export.values())
