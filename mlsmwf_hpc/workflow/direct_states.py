"""The stage of the source's own states at the k-points that a property asks for."""

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.properties.shared.direct_states import DirectStates, solve_directly
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.work import StageWork
from mlsmwf_hpc.sources.shared.capabilities import ComputesAnywhere
from mlsmwf_hpc.sources.shared.problem import GroundState, Problem
from mlsmwf_hpc.workflow.plan import REVISIONS, plan_model

STAGE_NAME = "direct_states"


def direct_states(runner: Runner, problem: Problem, ground_state: GroundState, points: Real) -> DirectStates | None:
    """The source's states at fractional points (k, 3) on rank 0, or None if it has none there. All ranks call it.

    The stage is in no plan, since the points are known only with the model. It outlasts a change of that model.
    """
    is_interpolated = problem.wannier is not None  # The bands of an exact model are the direct ones.
    if (
        not (isinstance(problem, ComputesAnywhere) and is_interpolated and len(points))
        or problem.late_self_energy
        or problem.shells
    ):
        return None
    moments = (plan_model(problem)[0].get("scf"), problem.identity, problem.turn)
    # States that merely complete the trial orbitals are no bands of the crystal.
    shape = (problem.header.channels, problem.header.exact_states or problem.header.states)
    # Rounded, since the last bit may differ between machines.
    inputs = (STAGE_NAME, REVISIONS["direct"], moments, shape, (points.round(9) + 0.0).tolist())
    stage = Stage(STAGE_NAME, DirectStates, inputs)

    def compute() -> DirectStates:
        runner.log.item(STAGE_NAME, f"{len(points)} k-points")
        return solve_directly(points, problem.adapter(ground_state).moments, shape, StageWork(runner, stage))

    return runner.on_root(stage, compute)
