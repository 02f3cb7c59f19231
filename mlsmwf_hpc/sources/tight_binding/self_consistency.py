"""The Fermi level of a model, and its Hubbard correlators, with the k-points spread over the ranks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.deck.source_keys import ModelScf
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.sampling import Sampling
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.sources.shared.iteration import Iteration, warn_of_lost_moment
from mlsmwf_hpc.sources.tight_binding.adapter import TightBindingAdapter
from mlsmwf_hpc.tightbinding.closure import Correlators, HubbardInteraction
from mlsmwf_hpc.tightbinding.density_matrix import Gap, Reservoir, fill_model
from mlsmwf_hpc.tightbinding.hoppings import Hoppings
from mlsmwf_hpc.tightbinding.hubbard_loop import HubbardState, HubbardStep, iterate_hubbard
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.job import Job

# Points per axis, by the number of axes along which there are hoppings.
USUAL_POINTS = (1, 4096, 64, 16)
# A full or empty start is a solution of its own, stable or not.
UNSATURATED = 0.005
NEARLY_FILLED = 0.25  # electrons
LARGE_TRANSVERSE_MOMENT = 0.02  # μB


@dataclass(frozen=True)
class ModelScfOutput:
    self_energy: SelfEnergy
    fermi_level: float
    occupations: Real
    """(N,)."""
    gap: Gap | None
    last: HubbardStep | None


def scf_mesh(hoppings: Hoppings, controls: ModelScf) -> Mesh:
    is_periodic = hoppings.periodic_axes
    n1, n2, n3 = np.where(is_periodic, USUAL_POINTS[is_periodic.sum()], 1).tolist()
    return Mesh(controls.mesh or (n1, n2, n3))


@dataclass(frozen=True)
class ModelSelfConsistency:
    job: Job
    stage: Stage[ModelScfOutput]
    hoppings: Hoppings
    correlation: SelfEnergy | HubbardInteraction
    controls: ModelScf

    def compute(self) -> ModelScfOutput:
        header = self.job.problem.header
        reservoir = Reservoir(header.electrons, header.fermi_level, header.degeneracy)
        if isinstance(self.correlation, SelfEnergy):
            filled = fill_model(self.hoppings, self.correlation, self._sampling(self.job.pacer.paced), reservoir)
            occupations = header.degeneracy * filled.density[self.hoppings.home].diagonal().real
            return ModelScfOutput(self.correlation, filled.fermi_level, occupations, filled.gap, None)

        iteration = Iteration(self.job, self.stage, self.controls, HubbardState, self._first_state)
        sampling, mixing = self._sampling(iteration.visit), self.controls.mixing
        iteration.begin("mean ⟨n↑ n↓⟩")
        for step, following in iterate_hubbard(
            self.hoppings, self.correlation, sampling, reservoir, iteration.state, mixing
        ):
            if iteration.has_converged(step, following, float(step.double_occupancies.mean())):
                break
        return ModelScfOutput(step.self_energy, step.fermi_level, step.occupations.ravel(), step.gap, step)

    def _sampling(self, visit: Callable[[range], Iterable[int]]) -> Sampling:
        mesh, world = scf_mesh(self.hoppings, self.controls), self.job.world
        weights = np.full(mesh.size, 1 / mesh.size)
        return Sampling(mesh.points(), weights, world.share(mesh.size), world.add_up, self.controls.smearing, visit)

    @property
    def _starting_moments(self) -> Real:
        hubbard = self.job.problem.deck.settings.moments.hubbard
        return np.broadcast_to(hubbard.moment if hubbard else 0.0, self.hoppings.size // 2)

    def _first_state(self) -> HubbardState:
        size = self.hoppings.size
        filling = (self.job.problem.header.electrons or size / 2) / size
        occupations = np.clip(
            filling + np.outer(self._starting_moments, [0.5, -0.5]).ravel(), UNSATURATED, 1 - UNSATURATED
        )
        return HubbardState.starting_at(Correlators.uncorrelated(self.hoppings, occupations))

    def report(self, output: ModelScfOutput) -> None:
        job, gamma = self.job, np.zeros(3)
        poles = solve_poles(TightBindingAdapter(self.hoppings, output.self_energy).moments(gamma, 0), gamma)
        job.results.add_values(
            "scf",
            fermi_energy_eV=output.fermi_level / EV,
            occupations=output.occupations,
            gamma_energies_eV=poles.energies[None] / EV,
            gamma_weights=poles.weights[None],
        )
        job.log.item("Fermi level", f"{output.fermi_level / EV:.4f} eV, with {output.occupations.sum():.6f} electrons")
        electrons, gap = job.problem.header.electrons or 0.5, output.gap
        if gap and electrons.is_integer() and 1e-4 < abs(gap.electrons - electrons) < NEARLY_FILLED:
            job.log.warning(
                f"The weights below the gap from {gap.lower / EV:.3f} to {gap.upper / EV:.3f} eV add up to "
                f"{gap.electrons:.4f} electrons, so the count puts the Fermi level into a band. For the insulator, "
                "give source.fermi_energy in place of source.electrons."
            )
        if self.hoppings.pauli is None:
            return
        moments = output.occupations.reshape(-1, 2) @ [1, -1]
        moment, absolute = float(moments.sum()), float(np.abs(moments).sum())
        job.results.add_values("scf", moment_muB=abs(moment), absolute_moment_muB=absolute)
        job.log.item("moment", f"{abs(moment):.4f} μB, and Σ|m| = {absolute:.4f} μB")
        if last := output.last:
            job.results.add_values(
                "scf", steps=last.number, residual=last.residual, double_occupancies=last.double_occupancies
            )
            warn_of_lost_moment(job, self._starting_moments, moment, absolute)
            if last.transverse_moment > LARGE_TRANSVERSE_MOMENT:
                job.log.warning(
                    f"An orbital has {last.transverse_moment:.2f} μB across source.magnetization_axis. "
                    "The Hubbard moments leave that part out."
                )
