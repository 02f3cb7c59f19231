"""`mlsmwf fetch`: filling the cache with the files that decks, elements or whole tables need."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import yaml

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.text import read_text
from mlsmwf_hpc.pseudopotentials.cache import cache_folder
from mlsmwf_hpc.pseudopotentials.dojo import (
    DOJO_PREFIX,
    TABLES,
    DojoFile,
    credit_for,
    dojo_file,
    dojo_files,
    is_dojo_name,
)
from mlsmwf_hpc.pseudopotentials.download import fetch


def fill_cache(wanted: Sequence[str]) -> Iterator[str]:
    """Fetch the files that these words mean, and yield a line for the user as each arrives."""
    files = list(dict.fromkeys(file for word in wanted for file in _files_meant_by(word)))
    if not files:
        yield "There is nothing to fetch, as no pseudopotential of PseudoDojo is named."
        return
    for file in files:
        yield f"{file.name:<16}{'fetched' if fetch(file) else 'already there'}"
    yield f"The cache is {cache_folder()}."
    yield f"Please cite {credit_for(file.name for file in files)}."


def _files_meant_by(word: str) -> list[DojoFile]:
    """The files of a deck, an element, a table or `all`, or the one file with this name."""
    name = word.lower().removeprefix(DOJO_PREFIX).rstrip("/")
    if Path(word).is_file():
        return _files_of_deck(Path(word))
    if found := [file for file in dojo_files() if name in ("all", file.table.name, file.element.lower())]:
        return found
    if is_dojo_name(word) or name.partition("/")[0] in TABLES:
        return [dojo_file(DOJO_PREFIX + name)]
    raise InputError(
        f"'{word}' is no deck that exists, no element that PseudoDojo has, and none of {', '.join(TABLES)} and all."
    )


def _files_of_deck(path: Path) -> list[DojoFile]:
    """The files that a deck names. It is only scanned, as its schema would start MPI, which a login node may refuse."""
    text = read_text(path).decode(errors="replace").expandtabs(4)
    try:
        words = [event.value.strip() for event in yaml.parse(text) if isinstance(event, yaml.ScalarEvent)]
        if "source" not in map(str.lower, words):
            raise InputError("this is no deck, as it has no 'source'. For a structure file, init fetches the files.")
        return [dojo_file(word) for word in words if is_dojo_name(word)]
    except yaml.YAMLError:
        raise InputError(f"{path}: this is not valid YAML. 'mlsmwf check' says where.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
