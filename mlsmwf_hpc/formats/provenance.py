"""The format version and the library versions that every stored file carries."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.version import __version__

FORMAT_VERSION = 1
LIBRARIES = ("numpy", "scipy", "h5py", "mpi4py", "spglib", "seekpath", "PyYAML")


@cache
def library_versions() -> dict[str, str]:
    """The version of Python and of each library that can change a result, by name."""
    versions = {"python": platform.python_version()}
    for name in LIBRARIES:
        try:
            versions[name] = version(name)
        except PackageNotFoundError:  # A site's build may come without metadata.
            versions[name] = "unknown"
    return versions


def require_known_format(path: Path, found: int) -> None:
    """Raise InputError if the format version found in a file is newer than this program reads."""
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and mlsmwf {__version__} reads up to {FORMAT_VERSION}. "
            "Upgrade, or choose another output folder."
        )
