"""Memory and disk that a run will need, from the sizes of its largest arrays."""

from dataclasses import dataclass
from math import ceil, prod

from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import find_stencil
from mlsmwf_hpc.planewave.basis import DENSE_LIMIT
from mlsmwf_hpc.planewave.mixing import HISTORY
from mlsmwf_hpc.planewave.states import block_size
from mlsmwf_hpc.runtime.checkpoints import STATES_KEPT
from mlsmwf_hpc.wannier.descent import MEMORY
from mlsmwf_hpc.workflow.problem import Problem

COMPLEX_BYTES = 16
INTERPRETER_BYTES = 220e6
# Replicas add to the R vectors of the mesh: a fifth on 8³ points, more on coarser meshes or with many centres.
CELLS_PER_POINT = 1.4
MODEL_OPERATORS = 10


@dataclass(frozen=True)
class Resources:
    """In bytes."""

    root_memory: float
    other_memory: float
    final_disk: float
    peak_disk: float
    """With the checkpoints inside a stage, which go when it is finished."""


def estimate_resources(problem: Problem, scf_points: int, ranks: int) -> Resources:
    system, wannier = problem.system, problem.deck.settings.wannier
    channels, size, components = system.spin.channels, system.functional.basis_states, system.spin.components
    # All counts are of complex numbers.
    wavefunction, density = components * system.mean_waves, system.spin.densities * len(system.grid.lengths)
    dense = (components + 1) * system.mean_waves**2 if system.mean_waves <= DENSE_LIMIT else 0
    workspace = 14 * block_size(size) * wavefunction + 30 * prod(system.grid.shape) + dense
    scf = workspace + 6 * HISTORY * density + channels * ceil(scf_points / ranks) * block_size(size) * wavefunction
    everywhere, on_root = [scf], [scf]
    final, passing = float(density), (STATES_KEPT + 1) * 2.0 * HISTORY * density
    if wannier:
        stencil = find_stencil(system.crystal.lattice, Mesh(wannier.mesh))
        points, pairs = stencil.mesh.size, len(stencil.steps)
        states, functions = system.functional.poles * size, len(problem.trial_orbitals)
        stored = pairs * states**2 + states * (functions + size) + 5 * size**2
        held = size * wavefunction + states * (states + functions) + 5 * size**2
        model = channels * MODEL_OPERATORS * CELLS_PER_POINT * points * functions**2
        descent = (2 * MEMORY + 1) * points * functions**2

        # A checkpoint may copy all that a rank holds.
        overlaps = workspace + ceil(points / ranks) * (held + max(held, stored))
        everywhere += [overlaps, 2.5 * model]
        gauge = max(descent + (4 * pairs + 6) * points * functions**2, 2 * model) + pairs * points * states**2 / 2
        # The allocator does not hand back the room of the many small wavefunctions.
        gathered = channels * points * stored + ceil(points / ranks) * held
        on_root += [*everywhere, overlaps + (channels - 1) * points * stored, gathered + gauge]
        final += channels * points * (stored + states * functions) + model
        passing = max(passing, points * held, (STATES_KEPT + 1) * descent)
    return Resources(
        root_memory=INTERPRETER_BYTES + COMPLEX_BYTES * max(on_root),
        other_memory=INTERPRETER_BYTES + COMPLEX_BYTES * max(everywhere),
        final_disk=COMPLEX_BYTES * final,
        peak_disk=COMPLEX_BYTES * (final + passing),
    )
