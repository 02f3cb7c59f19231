"""Sums over a fine mesh: its blocks are scattered over the ranks, and the parts meet in one Allreduce."""

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.interpolation.blocks import Blocks
from mlsmwf_hpc.properties.observable import Observable
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import LARGEST_ASYMMETRY, ModelOutput

GOLDEN_RATIO = (1 + 5**0.5) / 2


def choose_wedge(job: Job, mesh: Mesh, model: ModelOutput, use_symmetry: bool = True) -> Wedge:
    """The irreducible wedge, or the whole mesh where the model lacks the crystal's symmetry."""
    use_symmetry = use_symmetry and model.asymmetry <= LARGEST_ASYMMETRY
    wedge = Wedge(mesh, job.problem.system.symmetry if use_symmetry else Symmetry.identity())
    job.log.item("mesh", f"{mesh}, of which about 1/{wedge.order} is computed")
    return wedge


def integrate(job: Job, observable: Observable, model: ModelOutput, wedge: Wedge, what: str) -> Real:
    """The sum over the wedge and the spins, on all ranks. It is not yet symmetrised."""
    blocks = Blocks(wedge)
    # The wedge fills the first planes. Taking blocks from all over keeps the estimate of the time left fair.
    own = sorted(job.world.scatter_in_turn(range(len(blocks))), key=lambda number: number * GOLDEN_RATIO % 1)
    interpolators = [observable.interpolator(channel) for channel in model.channels] if own else []
    total = observable.zero()
    for number in job.log.progress(own, what):
        addresses, weights = blocks[number]
        if len(addresses):
            for interpolator in interpolators:
                total += observable.summed(interpolator.in_plane(wedge.mesh, addresses), weights)
    return job.problem.system.spin.degeneracy * job.world.add_up(total)
