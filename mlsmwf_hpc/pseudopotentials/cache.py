"""Finding PseudoDojo's files on this machine, in the user's cache or in a mirror folder. Nothing here downloads."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from platformdirs import user_cache_path

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.text import COMPRESSED_ENDINGS, read_bytes
from mlsmwf_hpc.formats.upf import Pseudopotential, read_upf
from mlsmwf_hpc.pseudopotentials.dojo import DojoFile

CACHE_VARIABLE, MIRROR_VARIABLE = "MLSMWF_DOJO_CACHE", "MLSMWF_DOJO_MIRROR"


def cache_folder() -> Path:
    """The folder into which files are fetched. It need not exist."""
    given = os.environ.get(CACHE_VARIABLE, "").strip()
    return _folder(given) if given else user_cache_path("mlsmwf") / "pseudodojo"


def mirror() -> Path | str | None:
    """The folder or the address that stands in for the published addresses, if the user has named one."""
    given = os.environ.get(MIRROR_VARIABLE, "").strip()
    if given.startswith("file://"):
        return Path(unquote(urlsplit(given).path))
    if "://" in given:
        return given.rstrip("/")
    return _folder(given) if given else None


def _folder(name: str) -> Path:
    return Path(os.path.expanduser(name))  # noqa: PTH111, as pathlib raises on an unknown user.


def copies_in(folder: Path, file: DojoFile) -> list[Path]:
    """The plain or compressed files that have this file's name in a cache or a mirror folder, intact or not."""
    paths = (folder / f"{file.place}{ending}" for ending in ("", *COMPRESSED_ENDINGS))
    return [path for path in paths if os.path.lexists(path)]


def fault_of(path: Path, file: DojoFile) -> str | None:
    """A sentence on why the path does not hold this file, or None if it does."""
    try:
        content = read_bytes(path)
    except InputError as error:
        return str(error)
    return None if hashlib.sha256(content).hexdigest() == file.sha256 else f"{path} is damaged: its checksum is wrong."


def local_copy(file: DojoFile) -> Path | None:
    """An intact copy of the file in the cache or else in a mirror folder, if there is one."""
    return next((path for path in _local_copies(file) if fault_of(path, file) is None), None)


def read_dojo_file(file: DojoFile) -> Pseudopotential:
    """The pseudopotential from an intact copy on this machine, under the name that decks give it."""
    if path := local_copy(file):
        return replace(read_upf(path), name=file.name)
    faults = " ".join(filter(None, (fault_of(path, file) for path in _local_copies(file))))
    missing = f"{file.place} is not in {' or '.join(map(str, _local_folders()))}."
    raise InputError(
        f"{faults or missing} A run never downloads. Where there is a network, as on a login node, "
        f"run 'mlsmwf fetch {file.name}', or name the deck to fetch all its files. {CACHE_VARIABLE} moves the cache "
        f"to a folder that all nodes see, and {MIRROR_VARIABLE} can name a folder with the tables."
    )


def _local_folders() -> list[Path]:
    return [folder for folder in (cache_folder(), mirror()) if isinstance(folder, Path)]


def _local_copies(file: DojoFile) -> list[Path]:
    return [path for folder in _local_folders() for path in copies_in(folder, file)]
