"""An output folder in which only the program's own files are replaced or removed.

A hidden list holds the name and the SHA-256 of each file that was written. A file is ours as long as it has that
content, wherever the folder is moved or copied. It is listed before it gets its name, so a kill disowns nothing.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.safe_writing import (
    draft_of,
    flush,
    is_plain_file,
    keep_aside,
    publish,
    remove_drafts,
    replacing,
)
from mlsmwf_hpc.output.damage import is_blank, is_damaged
from mlsmwf_hpc.output.unlisted import FIRST_RELEASE, unlisted_files

LIST_NAME = ".mlsmwf_files"
LIST_HEADING = "# The files that mlsmwf wrote here. It replaces and removes no others.\n"
MOST_NAMED = 12
# In a folder of the first release, damage keeps these from being recognised by their form.
FILES_OF_EVERY_RUN = ("status.json", "results.json", "results.h5", "model.h5")

Entries = set[tuple[str, str]]
"""Pairs of a file's name and a SHA-256. A name has one pair for each content that was written under it."""


def digest(path: Path) -> str:
    """The SHA-256 of a file's content, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def refuse_foreign(paths: Iterable[Path]) -> None:
    """Raise InputError if there are any paths. They are a user's files, whose names are about to be written."""
    if not (names := list(dict.fromkeys(map(str, paths)))):
        return
    listed = ", ".join(names[:MOST_NAMED]) + f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    was, has, it = ("was", "has", "it") if len(names) == 1 else ("were", "have", "them")
    raise InputError(
        f"{listed} would be overwritten, but {was} not written by mlsmwf or {has} been changed since. "
        f"Move or remove {it}, or work in another folder."
    )


class OutputFolder:
    """Writes, replaces and removes the program's files in a folder, and never a user's. Only rank 0 uses it.

    Names are relative to the folder, with / between their parts.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._list = path / LIST_NAME

    def foreign(self, names: Iterable[str]) -> list[Path]:
        """The user's files and folders that stand in the way of writing these names. This changes nothing."""
        entries = self._entries_with_unlisted()
        obstacles = {name: path for name in names if (path := self._obstacle(name, entries))}
        return [path for name, path in obstacles.items() if not self._is_damaged(name, entries)]

    def adopt(self) -> None:
        """Put the program's files on the list, if the folder has none or an old one. Call it before any writing."""
        entries = self._entries_with_unlisted()
        # A colleague's list cannot be appended to, but it can be replaced.
        if not os.access(self._list, os.W_OK) or not entries or entries != self._entries():
            self._rewrite(entries)

    def set_aside_damaged(self, names: Iterable[str]) -> list[str]:
        """Rename the program's damaged files among these names, and remove blank ones.

        Returns a remark for the log on each file that was renamed.
        """
        entries, remarks = self._entries(), []
        for path in [self.path / name for name in names if self._is_damaged(name, entries)]:
            if is_blank(path):
                path.unlink()
            else:
                remarks.append(f"{path} was damaged, and is kept as {keep_aside(path).name}.")
        return remarks

    def written_names(self, pattern: str) -> list[str]:
        """The names that match a regular expression, of files that the program wrote and nobody has changed."""
        entries = self._entries()
        names = sorted({name for name, _ in entries if re.fullmatch(pattern, name)})
        return [name for name in names if self._holds(name, entries)]

    def clear(self, pattern: str) -> None:
        """Remove the program's files that match a regular expression, and killed runs' drafts. It needs the lock."""
        for name in self.written_names(pattern):
            (self.path / name).unlink()
        self._rewrite({entry for entry in self._entries() if (self.path / entry[0]).exists()})
        remove_drafts(self.path)

    @contextmanager
    def writing(self, *names: str) -> Iterator[list[Path]]:
        """Give a draft's path to write to for each name. The drafts get the names once the block has ended well."""
        drafts = [draft_of(self.path / name) for name in names]
        for draft in drafts:
            draft.parent.mkdir(exist_ok=True)
        try:
            yield drafts
            self._announce(dict(zip(names, drafts, strict=True)))
            for name in names:
                publish(self.path / name)
        finally:
            for draft in drafts:
                draft.unlink(missing_ok=True)

    def write_text(self, name: str, text: str) -> None:
        """Write a text file in UTF-8, which appears whole or not at all."""
        with self.writing(name) as (draft,):
            draft.write_text(text, encoding="utf-8")

    def rename(self, name: str, new_name: str) -> None:
        """Give one of the program's files a new name, unless a user's file has that name."""
        self._announce({new_name: self.path / name})
        (self.path / name).replace(self.path / new_name)

    def _announce(self, contents: dict[str, Path]) -> None:
        """List what these names are about to hold. A user may have taken one of them while the run was computing."""
        new, entries = {(name, digest(path)) for name, path in contents.items()}, self._entries()
        refuse_foreign(path for name in contents if (path := self._obstacle(name, entries)))
        if new - entries:
            # Appending lets `plot` work beside a run. The first newline ends a line that a crash has cut short.
            with self._list.open("a", encoding="utf-8") as file:
                file.write("\n" + _lines(new))
            flush(self._list)

    def _obstacle(self, name: str, entries: Entries) -> Path | None:
        path = self.path / name
        if "/" in name and os.path.lexists(path.parent) and not path.parent.is_dir():
            return path.parent
        return path if os.path.lexists(path) and not self._holds(name, entries) else None

    def _is_damaged(self, name: str, entries: Entries) -> bool:
        was_ours = any(
            name == listed or (name in FILES_OF_EVERY_RUN and listed in FILES_OF_EVERY_RUN) for listed, _ in entries
        )
        return was_ours and not self._holds(name, entries) and is_damaged(self.path / name)

    def _holds(self, name: str, entries: Entries) -> bool:
        path = self.path / name
        try:
            return (
                any(name == listed for listed, _ in entries) and is_plain_file(path) and (name, digest(path)) in entries
            )
        except (FileNotFoundError, PermissionError):
            return False

    def _entries(self) -> Entries:
        if not os.path.lexists(self._list) or is_blank(self._list):
            return set()
        text = self._list.read_text(encoding="utf-8", errors="replace") if is_plain_file(self._list) else ""
        if not text.startswith(LIST_HEADING):
            refuse_foreign([self._list])
        return {(name, sha256) for sha256, name in re.findall(r"^([0-9a-f]{64})  (.+)$", text, re.MULTILINE)}

    def _entries_with_unlisted(self) -> Entries:
        """The list, with the files of release 0.1.0 added. That keeps no list, and may have run here since."""
        entries = self._entries()

        def is_unlisted(name: str, version: str) -> bool:
            return not entries or (version == FIRST_RELEASE and not self._holds(name, entries))

        return entries | {(name, digest(self.path / name)) for name in unlisted_files(self.path, is_unlisted)}

    def _rewrite(self, entries: Entries) -> None:
        with replacing(self._list) as draft:
            draft.write_text(LIST_HEADING + _lines(entries), encoding="utf-8")


def _lines(entries: Entries) -> str:
    return "".join(f"{sha256}  {name}\n" for name, sha256 in sorted(entries))
