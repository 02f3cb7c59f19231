"""The memory of the stage `shells`, and of the model that it gives."""

from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.properties.shared.costs import BLOCK_MEMORY
from mlsmwf_hpc.sources.shared.problem import Problem


def shells_need(problem: Problem, model: ModelSize, is_stored: bool, on_root: float) -> Need:
    """The need beside the one-pole model, which stays. `on_root` are the bytes of the states that rank 0 holds."""
    assert problem.shells is not None
    sites = problem.correlations.sites if problem.correlations else problem.shells.shells
    projectors = len(sites) * problem.shells.spins
    # The occupations are summed over one channel at a time, with a projector for each site and spin.
    summing = BLOCK_MEMORY + model.channels * projectors * model.operator + model.interpolation(1 + projectors)
    memory = model.whole + summing * (not is_stored)
    return Need(
        "the shells",
        model.keys,
        memory + on_root,
        memory,
        kept_on_root=model.whole,
        kept_on_others=model.whole,
        is_stored=is_stored,
    )
