"""The built-in sources."""

from mlsmwf_hpc.output.report import Result
from mlsmwf_hpc.sources.shared.scf_results import COMMON_SCF_RESULTS


def scf_results() -> tuple[Result, ...]:
    """The results that the section `scf` can have with any source."""
    names = ("free_energy_eV", "spin_exponent", "energy_zero_eV", "occupations", "double_occupancies")
    return (*COMMON_SCF_RESULTS, *(Result(name, "") for name in names))


def only_for_sources(capability: type) -> str:
    """The message that refuses a key because it needs a capability."""
    return "this key is for a planewave source only."
