"""Reading files that may be compressed, and text as editors and other systems leave it."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mlsmwf_hpc.errors import InputError

OPENERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
COMPRESSED_ENDINGS = (".gz", ".bz2", ".xz")
# A small archive must not unpack into all the memory there is. Numbers shrink by far less than this.
MOST_EXPANSION = 2000
CHUNK_BYTES = 2**22


def existing(path: Path) -> Path | None:
    """The path if it exists, else its copy that ends in .gz, .bz2 or .xz, else None."""
    return next((found for ending in ("", *COMPRESSED_ENDINGS) if (found := Path(f"{path}{ending}")).exists()), None)


def read_bytes(path: Path, lines: float = np.inf) -> bytes:
    """The content of a plain or compressed file. With `lines`, reading may stop some way beyond that many lines."""
    try:
        if path.exists() and not path.is_file():
            raise OSError("this is not a regular file")
        with path.open("rb") as file:
            start = file.read(8)
        opener = next((opener for magic, opener in OPENERS.items() if start.startswith(magic)), None)
        if opener is None and lines == np.inf:
            return path.read_bytes()
        return _in_pieces(path, opener or partial(open, mode="rb"), lines)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}.") from None


def _in_pieces(path: Path, opener: Callable[[Path], Any], lines: float) -> bytes:
    limit, pieces = MOST_EXPANSION * path.stat().st_size + 16 * CHUNK_BYTES, []
    with opener(path) as file:
        while lines > 0 and (piece := file.read(CHUNK_BYTES)):
            pieces.append(piece)
            lines -= piece.count(b"\n")
            if len(pieces) * CHUNK_BYTES > limit:
                raise OSError(f"it unpacks to more than {MOST_EXPANSION} times its size. Unpack it yourself")
    return b"".join(pieces)


def read_start(path: Path, lines: int) -> bytes:
    """The beginning of a file as `read_text` gives it: at least so many whole lines, if the file has them."""
    content = plain_text(read_bytes(path, 2 * lines))
    return content[: content.rfind(b"\n") + 1] if content.count(b"\n") >= 2 * lines else content


def read_text(path: Path) -> bytes:
    """The content of a plain or compressed text file, cleaned up by `plain_text`."""
    return plain_text(read_bytes(path))


def plain_text(content: bytes) -> bytes:
    """The text with Unix line ends, plain blanks and minus signs, no byte order mark, and in UTF-8 if in UTF-16."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    if not content.isascii():
        content = content.removeprefix(codecs.BOM_UTF8).replace("\N{NO-BREAK SPACE}".encode(), b" ")
        content = content.replace("−".encode(), b"-")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content
