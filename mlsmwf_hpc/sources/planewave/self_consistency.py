"""The plane-wave self-consistency, with the irreducible k-points spread over the ranks."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.errors import NotConvergedError
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.sampling import Sampling
from mlsmwf_hpc.output.report import Report, Result, ScanColumn
from mlsmwf_hpc.planewave.deformation_density import DeformationDensity
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.filling import EXPONENT_LIMIT, MOMENT_TOLERANCE
from mlsmwf_hpc.planewave.magnetic_order import atom_moments, has_same_order
from mlsmwf_hpc.planewave.scf import ScfState, ScfStep, iterate_scf
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.planewave.adapter import PlaneWaveAdapter
from mlsmwf_hpc.sources.planewave.keys import PlaneWaveScfKeys
from mlsmwf_hpc.sources.planewave.moment_keys import ExponentFit, PlaneWaveMoments
from mlsmwf_hpc.sources.planewave.scf_messages import advice_after, recovery_note
from mlsmwf_hpc.sources.shared.iteration import NON_MAGNETIC, Iteration, warn_of_lost_moment
from mlsmwf_hpc.sources.shared.scf_results import COMMON_SCF_RESULTS
from mlsmwf_hpc.units import EV

FIRST_EXPONENT = -0.5
# More than this in the top basis state means that states beyond it would hold electrons too.
LARGEST_TOP_OCCUPATION = 1e-4
# Below this residual the occupations have nearly their final values.
SETTLED_RESIDUAL = 1e-3
KEPT_MAGNETISM = 0.1

PLANEWAVE_SCF_RESULTS = (
    *COMMON_SCF_RESULTS,
    Result(
        "free_energy_eV",
        "Of plane waves with one pole: the free energy, with the smearing term.",
        scan=ScanColumn(10, is_drawn=False),
    ),
    Result(
        "spin_exponent",
        "Of plane waves: the exponent t, as given or as fitted. It is zero with one pole.",
        scan=ScanColumn(40, is_drawn=False),
    ),
    Result("energy_zero_eV", "Of plane waves beyond one pole: the energy zero E0 of the moments."),
    Result(
        "atom_moments_muB",
        "`[atom]`, of plane waves with spin: the moment along the axis, with its sign, in a sphere that reaches "
        "halfway to the atom's nearest neighbour.",
    ),
    Result("residuals", "`[step]`, of plane waves: the residual of each step, if stored.", shows_convergence=True),
    Result("functional", "Of plane waves: the exchange-correlation functional, which is that of the pseudopotentials."),
)


@dataclass(frozen=True)
class ScfOutput:
    """What the stage `scf` of plane waves stores: the last step, the spectrum at Γ and a start for related runs."""

    last: ScfStep
    gamma_energies: Real
    """The energies (channel, state) of all states at Γ in Ha, ascending."""
    gamma_weights: Real
    bonding: DeformationDensity
    residuals: Real | None = None
    """The residual (step,) of each step."""


@dataclass(frozen=True)
class PlaneWaveScf:
    """The self-consistency of a plane-wave density. All ranks call each method together."""

    runner: Runner
    deck: Deck
    stage: Stage[ScfOutput]
    system: PlaneWaveSystem
    controls: PlaneWaveScfKeys

    def compute(self) -> ScfOutput | None:
        """Converge the density. The output is given on rank 0."""
        last, residuals = self._converge()
        return self.runner.world.only_root(
            lambda: ScfOutput(last, *self._at_gamma(last), DeformationDensity.of(self.system, last.density), residuals)
        )

    def _at_gamma(self, last: ScfStep) -> tuple[Real, Real]:
        source, gamma = (
            PlaneWaveAdapter(self.system, EffectivePotentials(self.system, last.density), last.exponent),
            np.zeros(3),
        )
        channels = []
        for channel in range(self.system.spin.channels):
            states = source.states(gamma, channel)
            poles = solve_poles(source.moments_in(states), gamma)
            energies = np.concatenate([states.semicore_energies, poles.energies])
            weights = np.concatenate([np.ones(len(states.semicore_energies)), poles.weights])
            channels.append(np.array([energies, weights])[:, np.argsort(energies, kind="stable")])
        energies, weights = np.swapaxes(channels, 0, 1)
        return energies, weights

    def _first_state(self) -> ScfState:
        """The density of a related run, or else overlapping atoms."""
        runner, system = self.runner, self.system
        wish = self.deck.settings.group(PlaneWaveMoments).spin_exponent
        exponent = FIRST_EXPONENT if isinstance(wish, ExponentFit) else wish
        for path, output in runner.checkpoints.relatives(self.stage):
            if not output.bonding.suits(system.crystal):
                continue
            last, density = output.last, output.bonding.density_in(system)
            if self._has_starting_order(density):
                runner.log.item("starting density", path)
                if isinstance(wish, ExponentFit) and last.exponent:
                    exponent = last.exponent
                return ScfState.starting_at(density, exponent)
        return ScfState.starting_at(system.ions.starting_density, exponent)

    def _has_starting_order(self, density: Complex) -> bool:
        """Collapsed, reversed or reordered moments would stay so, and make the result depend on an earlier deck."""
        crystal, grid = self.system.crystal, self.system.grid
        started, moments = (atom_moments(crystal, grid, n) for n in (self.system.ions.starting_density, density))
        return bool(started @ moments >= KEPT_MAGNETISM * started @ started) and has_same_order(
            crystal.moments, moments
        )

    def _converge(self) -> tuple[ScfStep, Real | None]:
        runner, system, controls = self.runner, self.system, self.controls
        wish = self.deck.settings.group(PlaneWaveMoments).spin_exponent
        target = wish.fit_moment * np.sign(system.crystal.moments.sum()) if isinstance(wish, ExponentFit) else None
        iteration = Iteration(runner, self.stage, controls, ScfState, self._first_state)
        points, weights = Wedge(Mesh(controls.mesh), system.symmetry).points_and_weights()
        sampling = Sampling(
            points, weights, runner.world.share(len(points)), runner.world.add_up, controls.smearing, iteration.visit
        )
        one_pole = system.functional.poles == 1
        iteration.begin("free energy (eV)" if one_pole else "t")
        for step, following in iterate_scf(system, sampling, iteration.state, controls.mixing, target):
            if step.residual < SETTLED_RESIDUAL or step.number >= controls.max_steps:
                self._require_empty_top_state(step)
            column = step.free_energy / EV if one_pole else step.exponent
            if iteration.has_converged(step, following, column, advice_after(system, following)):
                break
            if note := recovery_note(following, controls.mixing):
                runner.log.line(f"  {note}")
        self._require_empty_top_state(step)
        if target is not None and abs(step.moment - target) > MOMENT_TOLERANCE:
            raise NotConvergedError(
                f"No spin exponent within ±{EXPONENT_LIMIT:g} was found that gives {abs(target):g} μB. "
                f"The last, t = {step.exponent:.3f}, gave {abs(step.moment):.3f} μB."
            )
        return step, following.residuals

    def _require_empty_top_state(self, step: ScfStep) -> None:
        if step.highest_occupation > LARGEST_TOP_OCCUPATION and self.system.functional.edge_width:
            raise self.deck.error(
                "moments.edge_width", "the edge reaches down to occupied states. Narrow it, or raise basis_states."
            )
        if step.highest_occupation > LARGEST_TOP_OCCUPATION:
            raise self.deck.error(
                "moments.basis_states",
                f"the highest state has an occupation of {step.highest_occupation:.2g}, so states beyond it are "
                f"needed. Try {self.system.functional.basis_states * 5 // 4 + 2}.",
            )

    def report(self, output: ScfOutput, report: Report) -> None:
        """Add the results of the stage to the report in users' units, log them, and warn of a lost moment."""
        log, system, last = report.log, self.system, output.last
        majority_first = slice(None, None, -1 if last.moment < -NON_MAGNETIC else 1)
        report.add(
            fermi_energy_eV=last.fermi_level / EV,
            moment_muB=abs(last.moment),
            absolute_moment_muB=last.absolute_moment,
            spin_exponent=last.exponent if system.functional.poles > 1 else 0.0,
            functional=next(iter(system.pseudos.values())).functional,
            steps=last.number,
            residual=last.residual,
            gamma_energies_eV=output.gamma_energies[majority_first] / EV,
            gamma_weights=output.gamma_weights[majority_first],
        )
        log.item("Fermi level", f"{last.fermi_level / EV:.4f} eV")
        log.item("moment", f"{abs(last.moment):.4f} μB, and ∫|m| = {last.absolute_moment:.4f} μB")
        if system.functional.poles == 1:
            report.add(free_energy_eV=last.free_energy / EV)
            log.item("free energy", f"{last.free_energy / EV:.5f} eV")
        else:
            report.add(energy_zero_eV=last.energy_zero / EV)
            log.item("spin exponent t", f"{last.exponent:.5f}")
            log.item("energy zero", f"{last.energy_zero / EV:.4f} eV")
        if output.residuals is not None and np.isfinite(output.residuals).all():
            report.add(residuals=output.residuals)
        if system.spin.densities == 2:
            self._report_magnetic_order(last, report)

    def _report_magnetic_order(self, last: ScfStep, report: Report) -> None:
        crystal, log = self.system.crystal, report.log
        moments = atom_moments(crystal, self.system.grid, last.density)
        report.add(atom_moments_muB=moments)
        listed = ", ".join(
            f"{element} {moment:+z.3f}" for element, moment in zip(crystal.elements, moments, strict=True)
        )
        log.item("atoms' moments", f"{listed} μB")
        warn_of_lost_moment(log, crystal.moments, last.moment, last.absolute_moment)
        if last.absolute_moment >= NON_MAGNETIC and not has_same_order(crystal.moments, moments):
            log.warning(
                f"The magnetic order is not that of the starting moments: the atoms have ended with {listed} μB. "
                "Larger starting moments may hold the order, if it is stable at all."
            )
