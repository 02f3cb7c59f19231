"""Maximally localized spectral moment Wannier functions.

The command `mlsmwf`, its deck, its result files and the names in `__all__` are public. The modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mlsmwf_hpc.errors import InputError, NotConvergedError, RunError, StoppedEarly
from mlsmwf_hpc.version import __version__ as __version__

if TYPE_CHECKING:
    from mlsmwf_hpc.api import WannierModel, load_model, load_results, run
    from mlsmwf_hpc.formats.moment_file.writer import neighbour_steps, write_moment_file
    from mlsmwf_hpc.properties.shared.observable import Observable

__all__ = [
    "InputError",
    "NotConvergedError",
    "Observable",
    "RunError",
    "StoppedEarly",
    "WannierModel",
    "load_model",
    "load_results",
    "neighbour_steps",
    "run",
    "write_moment_file",
]
# The public names that are defined outside `api`.
_MODULES = {
    "Observable": "properties.shared.observable",
    "neighbour_steps": "formats.moment_file.writer",
    "write_moment_file": "formats.moment_file.writer",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, since the command must settle the threads before NumPy loads."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
