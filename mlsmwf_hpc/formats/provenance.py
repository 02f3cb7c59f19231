"""What every stored file says of its origin."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from mlsmwf_hpc import __version__
from mlsmwf_hpc.errors import InputError

FORMAT_VERSION = 1
LIBRARIES = ("numpy", "scipy", "h5py", "mpi4py", "spglib", "seekpath", "PyYAML")


@cache
def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in LIBRARIES:
        try:
            versions[name] = version(name)
        except PackageNotFoundError:  # A site's build may come without metadata.
            versions[name] = "unknown"
    return versions


def require_known_format(path: Path, found: int) -> None:
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and mlsmwf {__version__} reads up to {FORMAT_VERSION}. "
            "Upgrade, or choose another output folder."
        )
