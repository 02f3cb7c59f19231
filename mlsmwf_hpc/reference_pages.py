"""The manual's pages of deck keys and of result names, made from their declarations.

    python -m mlsmwf_hpc.reference_pages docs/reference

writes them.
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from mlsmwf_hpc.deck.sections import REQUIRED, Key, Section, Sections, Variants, keys_of
from mlsmwf_hpc.workflow.schema import deck_schema

NOTICE = "<!-- Do not edit. Written by: python -m mlsmwf_hpc.reference_pages docs/reference -->"
KEY_COLUMNS = ("key", "default", "meaning")
# A key that this many properties have in the same form is described once.
LEAST_SHARING = 3

Row = tuple[str, ...]


def reference_pages() -> dict[str, str]:
    """The Markdown of each generated page, by its file name."""
    pages = {"keys.md": _key_page()}
    return {name: "\n\n".join([NOTICE, *blocks]) + "\n" for name, blocks in pages.items()}


def _key_page() -> Iterator[str]:
    yield "# Deck keys"
    yield "A dot marks a key inside another, and `[]` an item of a list. See also [how to write values](deck.md)."
    for name, key in deck_schema().keys.items():
        yield f"## `{name}`"
        yield f"{key.meaning} {'Required.' if key.default == REQUIRED else 'Optional.'}"
        if isinstance(key.read, Variants):
            for kind, section in key.read.by_kind.items():
                yield f"### `kind: {kind}`"
                yield _table(KEY_COLUMNS, _rows_of_keys(keys_of(section)))
        elif name == "properties":
            yield from _property_keys(_inner_keys(key))
        else:
            yield _table(KEY_COLUMNS, _rows_of_keys(_inner_keys(key)))


def _property_keys(properties: dict[str, Key]) -> Iterator[str]:
    """A table of the keys that many properties share, and then the remaining keys of each property."""
    described = {
        title: {name: tuple(_rows_of_keys({name: key})) for name, key in _inner_keys(entry).items()}
        for title, entry in properties.items()
    }
    uses = Counter(pair for keys in described.values() for pair in keys.items())
    shared: dict[str, tuple[Row, ...]] = {}
    for (name, rows), count in uses.most_common():
        if count >= LEAST_SHARING:
            shared.setdefault(name, rows)
    yield "### Shared keys"
    yield "Each property below names those of these keys that it takes."
    yield _table(KEY_COLUMNS, [row for name in sorted(shared) for row in shared[name]])
    for title, keys in described.items():
        taken = sorted(name for name, rows in keys.items() if shared.get(name) == rows)
        yield f"### `{title}`"
        yield properties[title].meaning + (f" Shared keys: {_listed(taken)}." if taken else "")
        if remaining := [row for name, rows in keys.items() if name not in taken for row in rows]:
            yield _table(KEY_COLUMNS, remaining)


def _inner_keys(key: Key) -> dict[str, Key]:
    if isinstance(key.read, Section):
        return key.read.keys
    return keys_of(key.read.kind) if isinstance(key.read, Sections) else {}


def _rows_of_keys(keys: dict[str, Key], prefix: str = "") -> Iterator[Row]:
    """A row for each key, followed by the rows of the keys inside it."""
    for name, key in keys.items():
        default = {REQUIRED: REQUIRED, None: "", "{}": ""}.get(key.default, f"`{key.default}`")
        family = f"{key.numbers[0]}` … `{name}{key.numbers[-1]}" if key.numbers else ""
        yield f"`{prefix}{name}{family}`", default, key.meaning
        yield from _rows_of_keys(_inner_keys(key), f"{prefix}{name}{'[]' if isinstance(key.read, Sections) else ''}.")


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _table(columns: Sequence[str], rows: Iterable[Row]) -> str:
    head, *body = ("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (columns, *rows))
    return "\n".join([head, "|---" * len(columns) + "|", *body])


def main(arguments: Sequence[str] | None = None) -> None:
    """Write the pages into the folder that the command line names."""
    parser = argparse.ArgumentParser(description="Write the manual's pages of deck keys and result names.")
    parser.add_argument("folder", type=Path, help="docs/reference in a checkout")
    folder = parser.parse_args(arguments).folder
    if not folder.is_dir():
        parser.error(f"there is no folder {folder}")
    for name, text in reference_pages().items():
        (folder / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
