"""The manual's pages of deck keys and of result names, made from their declarations.

    python -m mlsmwf_hpc.reference_pages docs/reference

writes them.
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path

from mlsmwf_hpc.deck.sections import REQUIRED, Key, Section, Sections, Variants, keys_of
from mlsmwf_hpc.output.report import Result
from mlsmwf_hpc.output.results import TOP_LEVEL_RESULTS
from mlsmwf_hpc.output.scan_table import SCAN_RESULTS
from mlsmwf_hpc.workflow.schema import deck_schema, declared_files, declared_results

NOTICE = "<!-- Do not edit. Written by: python -m mlsmwf_hpc.reference_pages docs/reference -->"
KEY_COLUMNS = ("key", "default", "meaning")
RESULT_COLUMNS = ("name", "holds")
# A key or a result that this many sections have in the same form is described once.
LEAST_SHARING = 3

Row = tuple[str, ...]
Descriptions = dict[str, tuple[Row, ...]]
"""By the name of a key or a result, the rows of a table that describe it."""


def reference_pages() -> dict[str, str]:
    """The Markdown of each generated page, by its file name."""
    pages = {"keys.md": _key_page(), "results.md": _result_page()}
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
        elif inner := _inner_keys(key):
            yield _table(KEY_COLUMNS, _rows_of_keys(inner))


def _property_keys(properties: dict[str, Key]) -> Iterator[str]:
    sections = {
        title: {name: tuple(_rows_of_keys({name: key})) for name, key in _inner_keys(entry).items()}
        for title, entry in properties.items()
    }
    return _with_shared("keys", KEY_COLUMNS, sections, {title: entry.meaning for title, entry in properties.items()})


def _result_page() -> Iterator[str]:
    declared = declared_results()
    yield "# Results"
    yield "## Files"
    yield (
        "Tables are text, with units in their headers. A run also keeps [checkpoints and a status](output_folder.md)."
    )
    alike = groupby(declared_files(), key=lambda file: (Path(file.name).stem, file.meaning))
    yield _table(("file", "content"), [(_listed(file.name for file in files), text) for (_, text), files in alike])
    yield "## Result names"
    yield (
        'The name `ahc.error_S_per_cm` is `["ahc"]["error_S_per_cm"]` in results.json, and '
        "`ahc/error_S_per_cm` in results.h5. **A name marked † is in results.h5 only.** Brackets give the axes of an "
        "array. Energies are on the source's own scale. See also the [conventions](conventions.md), the "
        "[errors of integrals](../method/integrals.md), and the names of [your own observables](python.md#observables)."
    )
    yield "### Outside the sections"
    yield "These are in results.json. The last five are also attributes of results.h5 and of every checkpoint."
    yield _table(RESULT_COLUMNS, map(_row_of_result, TOP_LEVEL_RESULTS))
    sections: dict[str, Descriptions] = {
        title: {result.name: (_row_of_result(result),) for result in results} for title, results in declared.items()
    }
    yield from _with_shared("names", RESULT_COLUMNS, sections, {})
    yield "## Scans"
    scanned = sorted(
        (result.scan.place, f"{title}.{result.name}") for title in declared for result in declared[title] if result.scan
    )
    yield (
        "A [scan](../how-to/scans.md#scans) tabulates those of these results that its runs have, in this order: "
        f"{_listed(name for _, name in scanned)}."
    )
    yield "Components that vanish are left out. Of a list by angle, the last entry is taken. `scan.json` has:"
    yield _table(RESULT_COLUMNS, map(_row_of_result, SCAN_RESULTS))


def _with_shared(
    noun: str, columns: Row, sections: Mapping[str, Descriptions], summaries: Mapping[str, str]
) -> Iterator[str]:
    """A table of the entries that many sections share, and then each section with its remaining entries."""
    shared: Descriptions = {}
    for (name, rows), count in Counter(pair for entries in sections.values() for pair in entries.items()).most_common():
        if count >= LEAST_SHARING:
            shared.setdefault(name, rows)
    yield f"### Shared {noun}"
    yield f"Each section below says which of these {noun} it has."
    yield _table(columns, [row for name in sorted(shared) for row in shared[name]])
    for title, entries in sections.items():
        taken = sorted(name for name, rows in entries.items() if shared.get(name) == rows)
        yield f"### `{title}`"
        if text := (summaries.get(title, "") + f" Shared {noun}: {_listed(taken)}." * bool(taken)).strip():
            yield text
        if remaining := [row for name, rows in entries.items() if name not in taken for row in rows]:
            yield _table(columns, [(name.replace("`", f"`{title}.", 1), *rest) for name, *rest in remaining])


def _row_of_result(result: Result) -> Row:
    return f"`{result.name}`{' †' * result.is_large}", result.meaning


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
