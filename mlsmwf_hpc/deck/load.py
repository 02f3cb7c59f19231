"""From a file or a mapping to a validated deck."""

import codecs
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import yaml

from mlsmwf_hpc.deck.document import compose, overridden, resolved_text
from mlsmwf_hpc.deck.mapping import compose_mapping
from mlsmwf_hpc.deck.schema import Settings
from mlsmwf_hpc.deck.sections import Section
from mlsmwf_hpc.deck.values import OVERRIDE_LINE, DeckFault, Entry
from mlsmwf_hpc.errors import InputError

LARGEST_DECK = 2**20  # bytes
# The path of a deck that has no file. Its parent is the current folder, to which the deck's paths are then relative.
MAPPING_PATH = Path("<mapping>")

GivenDeck = Path | Mapping[str, object]
"""A deck as the user gives it: the path of its YAML file, or a Python mapping with the same content."""


@dataclass(frozen=True)
class Deck:
    """A deck whose values have been read and checked one by one, with what messages need to point at a key."""

    path: Path
    """Its file, or `MAPPING_PATH`."""
    resolved: str
    """The deck with its overrides and every default written out."""
    settings: Settings
    lines: Mapping[str, int]
    """The line of every key that the user wrote, by dotted path."""
    notices: tuple[str, ...] = ()
    """Remarks on the structure file, once that has been read."""

    def where(self, key: str) -> str:
        """File, line and key. A key that was not written is placed at the nearest section that was."""
        written = key
        while written and written not in self.lines:
            written = written.rpartition(".")[0]
        return f"{_place(self.path, self.lines.get(written, 1))}{key}"

    def error(self, key: str, problem: str) -> InputError:
        """The error to raise for a dotted key, with the file and the line in front of the problem."""
        return InputError(f"{self.where(key)}: {problem}")


def load_deck(
    schema_for: Callable[[Entry, Path], Section[Settings]],
    given: GivenDeck,
    overrides: Sequence[str] = (),
    by_name: Collection[str] = (),
) -> Deck:
    """Read a deck, and check each value by itself. `overrides` are assignments KEY=VALUE, applied in order.

    `schema_for` gives the reader, from the deck's tree and its folder, since a deck can bring keys of its own.
    `by_name` are the dotted keys of the sections, besides the properties, that a mapping asks for with None.
    """
    path, text = (given, _read_text(given).expandtabs(4)) if isinstance(given, Path) else (MAPPING_PATH, "")
    lines: dict[str, int] = {}
    try:
        root = compose(text) if isinstance(given, Path) else compose_mapping(given, by_name)
        if root is None:
            raise DeckFault(1, "", "the deck is empty.")
        root = reduce(overridden, overrides, root)
        entry = Entry(root, "", 1, lines)
        schema = schema_for(entry, path.parent)
        settings = schema(entry)
        return Deck(path, resolved_text(root, schema), settings, lines)
    except DeckFault as fault:
        raise InputError(f"{_place(path, fault.line)}{fault}") from None
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(path, error)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}:{line}: this is not plain text. Save the deck as UTF-8.") from None


def _place(path: Path, line: int) -> str:
    """What stands in front of a key in a message."""
    if path == MAPPING_PATH:
        return ""
    return "--set: " if line == OVERRIDE_LINE else f"{path}:{line}: "


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_DECK + 1)
    except OSError as error:
        raise InputError(f"{path}: the deck cannot be read: {error.strerror}.") from None
    if len(content) > LARGEST_DECK:
        raise InputError(f"{path}: a deck can have {LARGEST_DECK >> 20} MiB at most.")
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Bytes of a legacy code page are harmless in a comment, and refused by the schema in a key or a number.
    return content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace").replace("\N{NO-BREAK SPACE}", " ")


def _syntax_message(path: Path, error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    context = f", {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
    return f"{path}:{line}: this is not valid YAML: {error.problem}{context}. Check brackets, indentation and tabs."
