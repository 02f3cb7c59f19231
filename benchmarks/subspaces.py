"""The filtered subspace beside that of least Ω_I, projectability disentanglement, hydrogenic orbitals and SCDM.

All share a self-consistency, a mesh and the check points. It runs on one core, and needs
PseudoDojo's files, in the cache or through MLSMWF_DOJO_MIRROR.
"""

import subprocess
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from crystal_structures import STANDARD, write_structure
from harness import SILENT, Report, parse_options
from published_subspaces import (
    BANDS_PER_ORBITAL,
    FROZEN_ABOVE,
    GOOD_ENOUGH_MEV,
    PublishedOrbitals,
    scdm_filter,
    scdm_points,
    select_by_projectability,
)

from mlsmwf_hpc.api.computing import _runner_in_memory
from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.planewave.basis import Basis
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.eigenstates import FirstMomentStates, solve_states
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.planewave.adapter import COMPLETED_RESIDUAL, PlaneWaveAdapter
from mlsmwf_hpc.sources.planewave.choosing_problem import ChoosingProblem
from mlsmwf_hpc.sources.planewave.trial_orbitals import TrialSite, atomic_trials
from mlsmwf_hpc.sources.shared.problem import GroundState
from mlsmwf_hpc.units import ANGSTROM, MEV
from mlsmwf_hpc.wannier.band_errors import band_errors
from mlsmwf_hpc.wannier.descent import Landscape
from mlsmwf_hpc.wannier.gauge import GaugeRules, find_gauge
from mlsmwf_hpc.wannier.localise import Localisation, SmoothLocalisation
from mlsmwf_hpc.wannier.minimum import Descents, Minimum
from mlsmwf_hpc.wannier.quality import rms
from mlsmwf_hpc.wannier.real_space import build_model
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import Selection
from mlsmwf_hpc.workflow.construction import Construction
from mlsmwf_hpc.workflow.ground_states import converge
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.windows import filter_of, selections

CRYSTALS = ("Al", "Si", "Na", "Cu")
# Each model is held against the bands of the same potential, so that need not be converged.
OVERRIDES = ["source.scf.mesh=[6, 6, 6]", "source.scf.tolerance=1e-3", "wannier.check_points=100"]


class PlainDescents(Descents):
    """Descents that end where the gradient vanishes, as Wannier90's do, with no test for a saddle point."""

    def nearest(self, landscape: Landscape, start: Complex) -> Minimum:
        # The gauge of SCDM can be rough, and a descent from it would stick at a jump of Ω.
        if isinstance(landscape, Localisation) and not landscape.keeps_symmetry:
            smooth = SmoothLocalisation(landscape.overlaps, landscape.share, landscape.guides)
            start = self.descend(smooth, start, is_rough=True).point
        return self.descend(landscape, start)


class BandsAdapter(PlaneWaveAdapter):
    """Gives true bands only, three for each of the product's functions, and projects them on its `functions`."""

    functions: Callable[[Real], Complex]
    """The coefficients (function, G) at Cartesian k + G. They may be replaced, and the bands are not solved again."""

    def __init__(self, problem: ChoosingProblem, ground_state: GroundState) -> None:
        potentials = EffectivePotentials(problem.converged_system, ground_state.state.density)
        super().__init__(problem.system, potentials, ground_state.state.exponent)
        self._bands, self._solved = BANDS_PER_ORBITAL * problem.header.functions, cache(self._solve)

    def states(self, k_point: Real, channel: int) -> FirstMomentStates:
        return self._solved(*k_point)

    def trial_functions(self, wavevectors: Real) -> Complex:
        return self.functions(wavevectors)[:, None]

    def _solve(self, *k_point: float) -> FirstMomentStates:
        basis, potential = Basis(self._system.grid, np.array(k_point)), self._potentials.first[0]
        return solve_states(self._system, basis, 0, potential, COMPLETED_RESIDUAL, count=self._bands)


class Comparison:
    """The product's first model of a deck, and the models of the other methods with the same checks."""

    def __init__(self, deck: Path, report: Report) -> None:
        problem, runner = read_problem(deck, OVERRIDES), _runner_in_memory(World.alone(), {})
        plan = plan_stages(problem)
        self.ground_state = converge(problem, runner, plan["scf"], Recorder())
        self.problem = problem.settled(runner, plan["survey"], self.ground_state)
        self.product, self.adapter = self._construction(), BandsAdapter(self.problem, self.ground_state)
        self.report, self.log = report, runner.log

    def with_chosen_orbitals(self) -> None:
        """The product's orbitals, basis and frozen window, with the filter and with the least Ω_I."""
        problem, channels, level = self.problem, self.product.states, self.ground_state.fermi_level
        (selection,) = selections(problem, problem.header.stencil, channels, level)
        rules = self.rules_for(problem.trial_sites)
        filtered = replace(rules, energy_filter=filter_of(problem, channels, level))
        error = self.measure("filter", channels[0], selection, filtered)
        self.report.near("the same, as a run finds it", rms(self.product.model.quality.errors) / MEV, error, 0.01)
        self.measure("least Ω_I", channels[0], selection, rules)

    def with_published_methods(self) -> None:
        """Projectability disentanglement without and with hydrogenic orbitals, and SCDM."""
        survey = self.problem.survey
        shells = self.problem.system, survey.semicore_shells, survey.orbital_sets[0].shells
        orbitals = PublishedOrbitals(*shells, fits_all=False)
        states = self.projected_on(orbitals.orthonormal)
        self.by_projectability("projectability", states, self.rules_for(orbitals.valence))
        self.by_projectability("with hydrogenic", states, self.rules_for(orbitals.valence + orbitals.added))
        self.by_scdm(scdm_filter(states.energies, states.projections))
        if any(site.shell.level for site in orbitals.added):
            states = self.projected_on(PublishedOrbitals(*shells, fits_all=True).orthonormal)
            self.by_projectability("all fitted", states, self.rules_for(orbitals.valence + orbitals.added))

    def by_projectability(self, name: str, states: MeshStates, rules: GaugeRules) -> None:
        """Disentangle with as many orbitals as the rules are for. Thresholds are tried until the error is small."""
        states = replace(states, projections=states.projections[..., : len(rules.guides)])
        energies = states.energies - self.ground_state.fermi_level - self.product.model.quality.gap[1]
        for threshold in FROZEN_ABOVE:
            selection = select_by_projectability(energies, states.projections, threshold)
            if selection is None:
                print(f"  {name}, above {threshold}: too many or too few states")
            elif self.measure(f"{name}, above {threshold}", states, selection, rules) < GOOD_ENOUGH_MEV:
                return

    def by_scdm(self, weight: Callable[[Real], Real]) -> None:
        """Take the span of the filtered states at selected points, with none frozen."""
        header, at_gamma = self.problem.header, self.adapter.states(np.zeros(3), 0)
        points = scdm_points(at_gamma, weight(at_gamma.energies), header.functions) @ header.crystal.lattice.vectors
        states = self.projected_on(lambda wavevectors: np.exp(-1j * points @ wavevectors.T))
        states = replace(states, projections=weight(states.energies)[..., None] * states.projections)
        every = np.ones_like(states.energies, dtype=bool)
        rules = GaugeRules(header.crystal.lattice, points, disentangles=False, keeps_orbitals=True)
        self.measure("SCDM", states, Selection(~every, every), rules)

    def rules_for(self, sites: list[TrialSite]) -> GaugeRules:
        """The rules by which functions start from the orbitals on these sites, and keep their symmetry."""
        system = self.problem.system
        header = replace(self.problem.header, trials=atomic_trials(system.crystal, system.spin, sites, system.symmetry))
        representation = header.representation(header.stencil.mesh)
        return GaugeRules(system.crystal.lattice, header.function_centres, representation, keeps_orbitals=True)

    def projected_on(self, functions: Callable[[Real], Complex]) -> MeshStates:
        """The true bands on the mesh, with their projections on functions (function, G) of the Cartesian k + G."""
        construction, self.adapter.functions = self._construction(), functions
        construction.adapter = self.adapter
        return construction.states[0]

    def measure(self, name: str, states: MeshStates, selection: Selection, rules: GaugeRules) -> float:
        """Find a subspace, localise in it, and report the model. Returns its error off the mesh in meV rms."""
        problem, direct = self.problem, self.product.direct
        lattice, share = problem.header.crystal.lattice, Share(problem.header.stencil)
        descents = PlainDescents(problem.wannier.tolerance, problem.wannier.max_steps)
        gauge = find_gauge(descents, share, states, selection, rules, self.log)
        model = build_model(lattice, share, states, gauge.matrices, gauge.spread.centres, problem.wannier_defaults.form)
        bands = Interpolator(model).at_points(direct.points).energies
        errors = band_errors(direct.energies[:, 0], bands, self.product.model.quality.checked_window) / MEV
        count = len(rules.guides)
        total, invariant = np.array([gauge.spread.total, gauge.spread.invariant]) / count / ANGSTROM**2
        remark = (
            f"largest {np.abs(errors).max():.1f}; {count} functions, each with Ω {total:.2f}, Ω_I {invariant:.2f} Å²"
        )
        self.report.show(f"{name} (meV rms)", rms(errors), remark + ", not converged" * (gauge.converged is False))
        return rms(errors)

    def _construction(self) -> Construction:
        return Construction(self.problem, self.ground_state, _runner_in_memory(World.alone(), {}), Recorder())


def first_deck(name: str, folder: Path) -> Path:
    """The deck that `init` writes for one of the standard crystals."""
    structure, deck = write_structure(STANDARD[name], folder / name), folder / f"{name}.yaml"
    subprocess.run([sys.executable, "-m", "mlsmwf_hpc", "init", structure, "--output", deck], check=True, **SILENT)
    return deck


def main() -> None:
    options, report = parse_options(__doc__, "subspaces", CRYSTALS), Report()
    warnings.filterwarnings("ignore", module="ase.parallel")  # ASE remarks on finding MPI, which it does not need here.
    for name in options.only:
        comparison = Comparison(first_deck(name, options.output.resolve()), report)
        print(f"== {name}, on {comparison.problem.header.stencil.mesh} ==", flush=True)
        comparison.with_chosen_orbitals()
        comparison.with_published_methods()
    report.finish()


if __name__ == "__main__":
    main()
