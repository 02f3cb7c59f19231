"""The Fermi level of a model, and its Hubbard correlators, with the k-points spread over the ranks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.sampling import Sampling
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.iteration import Iteration, warn_of_lost_moment
from mlsmwf_hpc.sources.shared.scf_results import COMMON_SCF_RESULTS
from mlsmwf_hpc.sources.tight_binding.adapter import TightBindingAdapter
from mlsmwf_hpc.sources.tight_binding.keys import ModelScfKeys
from mlsmwf_hpc.tightbinding.closure import Correlators, HubbardInteraction
from mlsmwf_hpc.tightbinding.density_matrix import Gap, Reservoir, fill_model
from mlsmwf_hpc.tightbinding.hoppings import Hoppings
from mlsmwf_hpc.tightbinding.hubbard_loop import HubbardState, HubbardStep, iterate_hubbard
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy
from mlsmwf_hpc.units import EV

# Points per axis, by the number of axes along which there are hoppings.
USUAL_POINTS = (1, 4096, 64, 16)
# A full or empty start is a solution of its own, stable or not.
UNSATURATED = 0.005
NEARLY_FILLED = 0.25  # electrons
LARGE_TRANSVERSE_MOMENT = 0.02  # μB

MODEL_SCF_RESULTS = (
    *COMMON_SCF_RESULTS,
    Result("occupations", "Of a model: the electrons by orbital, with ↑ and ↓ side by side."),
    Result("double_occupancies", "Of a model with U: ⟨n↑ n↓⟩ by orbital."),
)


@dataclass(frozen=True)
class ModelScfOutput:
    """What the stage `scf` of a tight-binding model stores. `last` is the last step of the Hubbard loop, if any."""

    self_energy: SelfEnergy
    fermi_level: float
    occupations: Real
    """The electrons (N,) in each orbital."""
    gap: Gap | None
    last: HubbardStep | None


def scf_mesh(hoppings: Hoppings, controls: ModelScfKeys) -> Mesh:
    """The mesh on which a model is filled: the deck's, or about 4096 points along the axes that have hoppings."""
    is_periodic = hoppings.periodic_axes
    n1, n2, n3 = np.where(is_periodic, USUAL_POINTS[is_periodic.sum()], 1).tolist()
    return Mesh(controls.mesh or (n1, n2, n3))


@dataclass(frozen=True)
class ModelSelfConsistency:
    """Fills a model with electrons, and converges its Hubbard correlators. All ranks call each method together."""

    runner: Runner
    header: Header
    stage: Stage[ModelScfOutput]
    hoppings: Hoppings
    correlation: SelfEnergy | HubbardInteraction
    controls: ModelScfKeys
    starting_moments: Real
    """The moment (orbital,) in μB from which the Hubbard loop starts."""

    def compute(self) -> ModelScfOutput:
        """The Fermi level, the occupations and the self-energy, on all ranks."""
        header = self.header
        reservoir = Reservoir(header.electrons, header.fermi_level, header.spin_factor)
        if isinstance(self.correlation, SelfEnergy):
            sampling = self._sampling(
                lambda parts: self.runner.pacer.paced(self.runner.log.progress(parts, "k-points"))
            )
            filled = fill_model(self.hoppings, self.correlation, sampling, reservoir)
            occupations = header.spin_factor * filled.density[self.hoppings.home].diagonal().real
            return ModelScfOutput(self.correlation, filled.fermi_level, occupations, filled.gap, None)

        iteration = Iteration(self.runner, self.stage, self.controls, HubbardState, self._first_state)
        sampling, mixing = self._sampling(iteration.visit), self.controls.mixing
        iteration.begin("mean ⟨n↑ n↓⟩")
        for step, following in iterate_hubbard(
            self.hoppings, self.correlation, sampling, reservoir, iteration.state, mixing
        ):
            if iteration.has_converged(step, following, float(step.double_occupancies.mean())):
                break
        return ModelScfOutput(step.self_energy, step.fermi_level, step.occupations.ravel(), step.gap, step)

    def _sampling(self, visit: Callable[[range], Iterable[int]]) -> Sampling:
        mesh, world = scf_mesh(self.hoppings, self.controls), self.runner.world
        weights = np.full(mesh.size, 1 / mesh.size)
        return Sampling(mesh.points(), weights, world.share(mesh.size), world.add_up, self.controls.smearing, visit)

    def _first_state(self) -> HubbardState:
        size = self.hoppings.size
        filling = (self.header.electrons or size / 2) / size
        occupations = np.clip(
            filling + np.outer(self.starting_moments, [0.5, -0.5]).ravel(), UNSATURATED, 1 - UNSATURATED
        )
        return HubbardState.starting_at(Correlators.uncorrelated(self.hoppings, occupations))

    def report(self, output: ModelScfOutput, report: Report) -> None:
        """Add the results of the stage to the report in users' units, log them, and warn where they mislead."""
        log, gamma = report.log, np.zeros(3)
        poles = solve_poles(TightBindingAdapter(self.hoppings, output.self_energy).moments(gamma, 0), gamma)
        report.add(
            fermi_energy_eV=output.fermi_level / EV,
            occupations=output.occupations,
            gamma_energies_eV=poles.energies[None] / EV,
            gamma_weights=poles.weights[None],
        )
        log.item("Fermi level", f"{output.fermi_level / EV:.4f} eV, with {output.occupations.sum():.6f} electrons")
        electrons, gap = self.header.electrons or 0.5, output.gap
        if gap and electrons.is_integer() and 1e-4 < abs(gap.electrons - electrons) < NEARLY_FILLED:
            log.warning(
                f"The weights below the gap from {gap.lower / EV:.3f} to {gap.upper / EV:.3f} eV add up to "
                f"{gap.electrons:.4f} electrons, so the count puts the Fermi level into a band. For the insulator, "
                "give source.fermi_energy in place of source.electrons."
            )
        if self.hoppings.pauli is None:
            return
        moments = output.occupations.reshape(-1, 2) @ [1, -1]
        moment, absolute = float(moments.sum()), float(np.abs(moments).sum())
        report.add(moment_muB=abs(moment), absolute_moment_muB=absolute)
        log.item("moment", f"{abs(moment):.4f} μB, and Σ|m| = {absolute:.4f} μB")
        if last := output.last:
            report.add(steps=last.number, residual=last.residual, double_occupancies=last.double_occupancies)
            warn_of_lost_moment(log, self.starting_moments, moment, absolute)
            if last.transverse_moment > LARGE_TRANSVERSE_MOMENT:
                log.warning(
                    f"An orbital has {last.transverse_moment:.2f} μB across source.magnetization_axis. "
                    "The Hubbard moments leave that part out."
                )
