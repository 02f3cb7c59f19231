"""Sums over a fine mesh: its blocks are scattered over the ranks, and the parts meet in an Allreduce."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Mask, Real
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.interpolation.blocks import Blocks
from mlsmwf_hpc.properties.observable import Observable
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.world import spread_evenly
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import LARGEST_ASYMMETRY, ModelOutput


@dataclass(frozen=True)
class PartialSum:
    total: Real
    is_done: Mask
    """(block,)."""


def choose_wedge(job: Job, mesh: Mesh, model: ModelOutput, use_symmetry: bool = True) -> Wedge:
    """The irreducible wedge, or the whole mesh where the model lacks the crystal's symmetry."""
    use_symmetry = use_symmetry and model.asymmetry <= LARGEST_ASYMMETRY
    wedge = Wedge(mesh, job.problem.system.symmetry if use_symmetry else Symmetry.identity())
    job.log.item("mesh", f"{mesh}, of which about 1/{wedge.order} is computed")
    return wedge


class Integrals:
    """The sums of one stage. It asks for them in the same order every time, so stored ones are matched by place."""

    def __init__(self, job: Job, stage: Stage[Any], model: ModelOutput) -> None:
        self._job, self._stage, self._model = job, stage, model
        stored = job.world.only_root(lambda: job.checkpoints.load_state(stage, list[PartialSum]))
        self._sums = stored or []
        self._begun = 0

    def integrate(self, observable: Observable, wedge: Wedge, what: str) -> Real:
        """The sum over the wedge and the spins, on all ranks. It is not yet symmetrised."""
        job, world, blocks = self._job, self._job.world, Blocks(wedge)
        place, self._begun = self._begun, self._begun + 1
        if world.is_root and place == len(self._sums):
            self._sums.append(PartialSum(observable.zero(), np.zeros(len(blocks), dtype=bool)))
        missing = np.flatnonzero(~self._sums[place].is_done) if world.is_root else np.zeros(0, dtype=int)
        # The wedge fills the first planes. Taking blocks from all over keeps the estimate of the time left fair.
        own = spread_evenly(world.scatter_in_turn(missing).tolist())
        interpolators = [observable.interpolator(channel) for channel in self._model.channels] if own else []
        unsaved_total = observable.zero()
        unsaved_blocks: list[int] = []

        def collect() -> None:
            """Move the ranks' new parts into rank 0's sum."""
            total, numbers = world.add_up(unsaved_total), world.gather_rows(np.array(unsaved_blocks, dtype=np.int64))
            unsaved_total[...] = 0
            unsaved_blocks.clear()
            if world.is_root:
                self._sums[place].total[...] += total
                self._sums[place].is_done[numbers] = True

        def save() -> None:
            collect()
            world.only_root(lambda: self._save(place, what))

        is_stored = world.from_root(lambda: len(missing) == 0)
        for number in () if is_stored else job.pacer.paced(job.log.progress(own, what), save):
            addresses, weights = blocks[number]
            for interpolator in interpolators if len(addresses) else ():
                unsaved_total[...] += observable.summed(interpolator.in_plane(wedge.mesh, addresses), weights)
            unsaved_blocks.append(number)
        collect()
        return job.problem.system.spin.degeneracy * world.from_root(lambda: self._sums[place].total)

    def _save(self, place: int, what: str) -> None:
        is_done = self._sums[place].is_done
        progress = f"sum {place + 1} ({what}), {is_done.sum()} of {len(is_done)} blocks"
        self._job.checkpoints.save_state(self._stage, self._sums, progress)
