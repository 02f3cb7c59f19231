"""What the user is told when the plane-wave self-consistency recovers from a setback, or fails to."""

import numpy as np

from mlsmwf_hpc.planewave.density_mixing import COLLAPSING, OSCILLATING, PATIENCE, STALLED, reduced_mixing
from mlsmwf_hpc.planewave.magnetic_order import atom_moments
from mlsmwf_hpc.planewave.scf import ScfState
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.sources.shared.iteration import ADVICE

UNSETTLED_MOMENT = 0.02  # μB


def recovery_note(state: ScfState, mixing: float) -> str | None:
    """A sentence for the log if the step that led to this state ended in a recovery. `mixing` is the deck's."""
    if not state.recoveries or state.recoveries[-1].step != state.steps_done:
        return None
    return {
        STALLED: "The residual has stalled, so the mixing forgets all steps but the best.",
        OSCILLATING: "The residual oscillates, so the mixing goes back to the best step, and on with a fraction of "
        f"{reduced_mixing(mixing, state.recoveries):.2g}.",
        COLLAPSING: "The mixing was heading for an unstable state with smaller moments, so they are enlarged instead.",
    }[state.recoveries[-1].cause]


def advice_after(system: PlaneWaveSystem, state: ScfState) -> str:
    """Why the steps up to this state have not converged, and what to do about it."""
    if state.residuals is None or not state.recoveries:
        return ADVICE
    recent, earlier = state.residuals[-PATIENCE:], state.residuals[:-PATIENCE]
    if recent[-1] < earlier.min(initial=np.inf) / 2:
        return "The residual is falling after a recovery. Raise source.scf.max_steps to go on from here."
    tried = f"The mixing started afresh after step {', '.join(str(recovery.step) for recovery in state.recoveries)}."
    densities = [*state.history.inputs[-PATIENCE:], state.density]
    swings = np.ptp([atom_moments(system.crystal, system.grid, density) for density in densities], axis=0)
    if swings.max() > UNSETTLED_MOMENT:
        atom = int(swings.argmax())
        return (
            f"{tried} The moment of atom {atom + 1} ({system.crystal.elements[atom]}) still moves by "
            f"{swings[atom]:.2f} μB, as it does between magnetic states of nearly one energy. Try other starting "
            "moments, or raise source.scf.smearing."
        )
    return (
        f"{tried} The charge does not settle, as when levels keep crossing the Fermi level, or the tolerance is below "
        "the noise. Raise source.scf.smearing, source.scf.mesh or source.scf.tolerance."
    )
