"""The results that describe the states at some k-points."""

from mlsmwf_hpc.output.report import Result

MEANINGS = {
    "energies_eV": "`[k][state]`, ascending over all spin channels.",
    "weights": "`[k][state]`: the spectral weights.",
    "polarizations": "`[k][state]`: the ↑ weight minus the ↓ weight.",
    "spins": "With spinors, `[k][state][3]`: the Cartesian ⟨σ⟩ on the physical component.",
    "torques_meV": "With spinors, `[k][state][3]`: the Cartesian ⟨𝒯⟩ on the physical component.",
}


def state_results(is_large: bool) -> tuple[Result, ...]:
    """The declarations of what `WeightedBands.by_result_name` gives."""
    return tuple(Result(name, meaning, is_large=is_large) for name, meaning in MEANINGS.items())
