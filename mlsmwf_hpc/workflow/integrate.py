"""Sums over a fine mesh, and the Fermi level on it."""

from functools import cache
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh, Shape, Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.property_keys import FilledStates
from mlsmwf_hpc.interpolation.blocks import Blocks
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.properties.count import ElectronCount
from mlsmwf_hpc.properties.observable import Observable
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.wannier.check import checked_window
from mlsmwf_hpc.wannier.windows import EVERYTHING, within
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput
from mlsmwf_hpc.workflow.sums import Sums


class Integrals:
    """The sums of one stage over the irreducible wedge, or the whole mesh where the model lacks the symmetry."""

    def __init__(self, job: Job, stage: Stage[Any], model: ModelOutput, mesh: Shape, use_symmetry: bool = True) -> None:
        self._job, self._model = job, model
        use_symmetry = use_symmetry and model.is_symmetric
        self.wedge = Wedge(Mesh(mesh), job.problem.outline.symmetry if use_symmetry else Symmetry.identity())
        job.log.item("mesh", f"{self.wedge.mesh}, of which about 1/{self.wedge.order} is computed")
        self._sums = Sums(job, stage)

    @property
    def coarse_wedge(self) -> Wedge:
        """On a mesh half as fine, for an estimate of the error."""
        n1, n2, n3 = ((n + 1) // 2 for n in self.wedge.mesh.shape)
        return Wedge(Mesh((n1, n2, n3)), self.wedge.symmetry)

    def integrate(self, observable: Observable, wedge: Wedge, what: str) -> Real:
        """The sum over the wedge and the spins, on all ranks. It is not yet symmetrised."""
        blocks = Blocks(wedge)

        @cache
        def interpolators() -> list[Interpolator]:
            return [observable.interpolator(channel) for channel in self._model.channels]

        def of_block(number: int) -> Real | float:
            addresses, weights = blocks[number]
            needed = interpolators() if len(addresses) else []
            return sum(observable.summed(own.in_plane(wedge.mesh, addresses), weights) for own in needed)

        return self._job.problem.outline.degeneracy * self._sums.add_up(observable.zero(), len(blocks), of_block, what)

    def fermi_level(self, settings: FilledStates) -> float:
        """The one that the property gives, or else that of the electron count on its mesh, or else the source's."""
        model, electrons = self._model, self._job.problem.outline.electrons
        if settings.fermi_energy is not None:
            return settings.fermi_energy
        if electrons is None:
            return model.origin
        count = ElectronCount(model.origin, settings.temperature)
        histogram = self.integrate(count, self.wedge, "Fermi level")
        return self._job.world.from_root(lambda: count.fermi_level(histogram, electrons - model.outside.electrons))


def report_level(
    job: Job, name: str, settings: FilledStates, model: ModelOutput, level: float, shifts: Real | float = 0.0
) -> None:
    """Log the Fermi level of the property `name`, and warn where the model does not hold at it or its shifts."""
    offset = level - model.origin
    against = "" if model.fermi_level is None else f", {offset / MEV:+z.1f} meV from the source's"
    job.log.item("Fermi level", f"{level / EV:.4f} eV{against}")
    if model.quality is None or job.problem.has_exact_model:
        return
    subject, gap, frozen = f"The Fermi level of properties.{name}", model.quality.gap, model.quality.frozen_window
    if frozen and not within(np.append(0, shifts) + level, frozen).all():
        job.log.warning(f"{subject} is outside the frozen window, where the model's bands are not the crystal's.")
    if model.fermi_level is None:
        return
    lower, upper = checked_window(gap, EVERYTHING)
    if len(model.quality.errors) and not lower <= offset <= upper:
        job.log.warning(
            f"{subject} is {offset / EV:+.2f} eV from the source's, beyond where the bands were checked. "
            "Its fermi_energy is on the source's own scale."
        )
    elif settings.fermi_energy is None and any(gap) and not gap[0] <= offset <= gap[1]:
        job.log.warning(
            f"{subject} follows from the weighted electron count, which puts it outside the gap of the bands. "
            f"For the insulator, set its fermi_energy: {(model.origin + sum(gap) / 2) / EV:.4f} eV."
        )
