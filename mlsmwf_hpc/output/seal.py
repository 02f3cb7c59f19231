"""The last line of a page, which holds the digest of the rest. It tells our page from a user's without any list."""

import hashlib
from contextlib import suppress
from pathlib import Path

from mlsmwf_hpc.formats.safe_writing import is_plain_file

PAGE_NAME = "report.html"
# The page of a scan has this name where a run shares its folder.
SCAN_PAGE_NAME = "scan.html"


def sealed(content: bytes) -> bytes:
    """The content of a page with its last line added."""
    return content + f"<!-- mlsmwf, SHA-256 of the above: {hashlib.sha256(content).hexdigest()} -->\n".encode()


def is_sealed(path: Path) -> bool:
    """Whether a file is a page that the program wrote and nobody has changed."""
    with suppress(OSError):
        if is_plain_file(path):
            content = path.read_bytes()
            return content == sealed(content[: -len(sealed(b""))])
    return False
