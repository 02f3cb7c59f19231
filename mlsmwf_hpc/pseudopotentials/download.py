"""Bringing PseudoDojo's files into the user's cache, from their published addresses or from a mirror."""

import logging
import re
from contextlib import suppress
from pathlib import Path

import pooch
import requests

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.text import read_bytes
from mlsmwf_hpc.pseudopotentials.cache import CACHE_VARIABLE, MIRROR_VARIABLE, cache_folder, copies_in, fault_of, mirror
from mlsmwf_hpc.pseudopotentials.dojo import DojoFile

TIMEOUT = 15  # seconds without an answer


class FetchFailed(InputError):
    """A file could not be brought into the cache. The message says what to do."""


def fetch(file: DojoFile) -> bool:
    """Put the file into the cache unless an intact copy is there, and return whether that was needed.

    It gets its name only once it is whole and its checksum is right, so any number of jobs may fetch and read at once.
    """
    if any(fault_of(path, file) is None for path in copies_in(cache_folder(), file)):
        return False
    origin, target = _origin(file), cache_folder() / file.place
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        pooch.retrieve(origin, f"sha256:{file.sha256}", target.name, target.parent, downloader=_unpacked_download)
    except requests.RequestException as error:
        raise _failure(file, origin, _in_plain_words(error)) from None
    except (InputError, ValueError):
        raise _failure(file, origin, "what arrived is damaged or is another file, as its checksum is wrong") from None
    except OSError as error:
        raise FetchFailed(
            f"{file.name} cannot be stored in {target.parent}: {error.strerror or 'Permission denied'}. "
            f"Set {CACHE_VARIABLE} to a folder that you can write to."
        ) from None
    return True


def _origin(file: DojoFile) -> str:
    """The address of the file, or the path of an intact copy in a mirror folder."""
    base = mirror()
    if not isinstance(base, Path):
        return f"{base}/{file.place}" if base else file.address
    faults = {path: fault_of(path, file) for path in copies_in(base, file)}
    for path in (path for path, fault in faults.items() if fault is None):
        return str(path)
    reason = " ".join(filter(None, faults.values())).removesuffix(".")
    raise _failure(file, str(base), reason or f"there is no {file.place}, plain or compressed")


def _unpacked_download(origin: str, draft: str, _: object) -> None:
    """Write what lies at the address or path into pooch's draft, without compression."""
    if "://" in origin:
        _download(origin, draft)
    content = read_bytes(Path(draft if "://" in origin else origin))
    # The draft is private to its owner. A new file follows the umask, so that a group can share the cache.
    Path(draft).unlink()
    Path(draft).write_bytes(content)


def _download(address: str, draft: str) -> None:
    download = pooch.HTTPDownloader(timeout=TIMEOUT, chunk_size=2**16)
    try:
        download(address, draft, None)
    except requests.HTTPError:
        if mirror():
            with suppress(requests.HTTPError):
                download(f"{address}.gz", draft, None)
                return
        raise


def _in_plain_words(error: requests.RequestException) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    reasons = (
        (requests.Timeout, f"there was no answer in {TIMEOUT:g} s"),
        (requests.exceptions.SSLError, "the server's certificate is not trusted. REQUESTS_CA_BUNDLE can name others"),
        (requests.exceptions.ProxyError, "the proxy cannot be reached, or refuses"),
        (requests.ConnectionError, "there is no connection"),
        (ValueError, "this is no http or https address"),
    )
    return next((words for kind, words in reasons if isinstance(error, kind)), "the transfer broke off")


def _failure(file: DojoFile, origin: str, reason: str) -> FetchFailed:
    without_password = re.sub(r"(?<=://)[^/]*@", "", origin)
    remedy = (
        f"Correct {MIRROR_VARIABLE}, or unset it to use the published addresses."
        if mirror()
        else f"Try again, or set {MIRROR_VARIABLE} to the address or the folder of a mirror."
    )
    return FetchFailed(
        f"{file.name} cannot be fetched from {without_password}: {reason}. {remedy} Without a network here, run "
        f"'mlsmwf fetch {file.name}' on another machine, and copy its cache to {cache_folder()}."
    )
