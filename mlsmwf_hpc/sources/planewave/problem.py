"""The plane-wave source as a problem."""

from dataclasses import dataclass, replace
from math import ceil, prod
from typing import Any, ClassVar

from scipy.spatial.transform import Rotation

from mlsmwf_hpc.arrays import Real, direction_text
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.spin import Spin
from mlsmwf_hpc.crystal.symmetry import find_symmetry
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.moment_keys import Potential
from mlsmwf_hpc.deck.source_keys import PlaneWaves
from mlsmwf_hpc.mixing import HISTORY_LENGTH
from mlsmwf_hpc.needs import STATES_KEPT
from mlsmwf_hpc.planewave.basis import DENSE_LIMIT
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.eigenstates import block_size
from mlsmwf_hpc.planewave.scf import held_states
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.runtime.checkpoints import Stage, fingerprint
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.sources.planewave.adapter import PlaneWaveAdapter
from mlsmwf_hpc.sources.planewave.self_consistency import PlaneWaveScf, ScfOutput
from mlsmwf_hpc.sources.planewave.trial_orbitals import TrialSite, atomic_trials
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Footprint, GroundState, Problem
from mlsmwf_hpc.sources.shared.reading import wannier_points
from mlsmwf_hpc.units import RYDBERG
from mlsmwf_hpc.workflow.job import Job

# The search space of the eigensolver, its images and the residuals, in blocks of states.
SOLVER_BLOCKS = 16


@dataclass(frozen=True)
class PlaneWaveProblem(Problem):
    settings: PlaneWaves
    system: PlaneWaveSystem
    converged_system: PlaneWaveSystem
    """The one that is made self-consistent. It may have another axis, or lack spin-orbit coupling."""
    trial_sites: list[TrialSite]
    pseudo_digests: dict[str, str]
    potential_identity: Potential | None
    """With digests in place of the names of files."""
    is_averaged: bool
    """Whether the self-consistency takes a relativistic file without its spin-orbit coupling."""

    can_unfold: ClassVar[bool] = True

    @property
    def identity(self) -> tuple[Any, ...]:
        return ()

    @property
    def trial_identity(self) -> list[Any]:
        return [(site.position.tolist(), (site.mixtures.round(8) + 0.0).tolist()) for site in self.trial_sites]

    def scf_stage(self) -> Stage[ScfOutput]:
        structure, moments = self.deck.settings.structure, self.deck.settings.moments
        # A converged density does not depend on the way to it.
        controls = replace(self.settings.scf, mixing=0, max_steps=0)
        source = replace(self.settings, pseudopotentials=self.pseudo_digests, scf=controls)
        moments = replace(moments, poles=self.header.poles, potential=self.potential_identity)
        crystal = self.system.crystal
        family = fingerprint(crystal.elements, source.pseudopotentials, self.system.spin.densities)
        # Version 0.1.0 had another average over j, and its checkpoints lack this mark.
        average = ("all projectors",) * self.is_averaged
        return Stage("scf", ScfOutput, (structure, source, moments, *average), family)

    def converge(self, job: Job, stage: Stage[ScfOutput]) -> GroundState:
        scf = PlaneWaveScf(job, stage, self.converged_system, self.settings.scf)
        output = job.everywhere(stage, scf.compute)
        scf.report(output)
        return GroundState(output.last.fermi_level, output.last)

    def source(self, ground: GroundState) -> PlaneWaveAdapter:
        potentials = EffectivePotentials(self.converged_system, ground.state.density)
        return PlaneWaveAdapter(self.system, potentials, ground.state.exponent, self.trial_sites)

    def turned(self, angles: Real) -> "PlaneWaveProblem":
        spin = Spin(2, Rotation.from_rotvec(angles).apply(self.header.axis))
        symmetry = self.system.symmetry
        if self.settings.symmetry:
            symmetry = find_symmetry(self.system.crystal, spin.spinor_axis).shared_with(symmetry)
        system = replace(self.system, spin=spin, symmetry=symmetry)
        return replace(
            self,
            header=header_of(self.deck, self.settings, system, self.trial_sites),
            system=system,
            turn=tuple(angles),
        )

    def describe(self, log: Log) -> None:
        system, axis = self.system, self.header.axis
        coupling = f"{'with' if self.settings.spin_orbit else 'without'} spin-orbit coupling"
        coupling += " after the self-consistency" * (self.converged_system is not system)
        pseudos = list(system.pseudos.values())
        log.item("pseudopotentials", f"{', '.join(pseudo.name for pseudo in pseudos)} ({pseudos[0].functional})")
        log.item(
            "spin", self.settings.spin if axis is None else f"spinors {coupling}, moment along {direction_text(axis)}"
        )
        log.item("plane waves", f"about {system.mean_waves:.0f} per spin at {system.grid.cutoff / RYDBERG:g} Ry")
        log.item("FFT grid", "×".join(map(str, system.grid.shape)))
        log.item("self-consistency mesh", f"{Mesh(self.settings.scf.mesh)}, {self._scf_points} irreducible k-points")
        if count := system.functional.semicore_states:
            log.item("semicore", f"{count} states with {system.electrons - system.electrons_in_basis:g} electrons")

    def footprint(self, ranks: int) -> Footprint:
        system, components, waves = self.system, self.system.spin.components, self.system.mean_waves
        wavefunction, density = components * waves, system.spin.densities * len(system.grid.lengths)
        dense = (components + 1) * waves**2 if waves <= DENSE_LIMIT else 0
        projectors = [beta for element in system.crystal.elements for beta in system.pseudos[element].projectors]
        on_grid = (6 + (5 + system.functional.poles) * system.spin.densities) * prod(system.grid.shape)
        hamiltonian = dense + 3 * waves * sum(2 * beta.angular_momentum + 1 for beta in projectors)
        solver = hamiltonian + SOLVER_BLOCKS * block_size(system.functional.eigenstates) * wavefunction
        block, share = held_states(system) * wavefunction, self._scf_points / ranks
        scf_solver, per_point = hamiltonian + SOLVER_BLOCKS * block, system.spin.channels * block + 5 * waves
        return Footprint(
            workspace=on_grid + solver,
            solver=solver,
            functions=system.functional.basis_states * wavefunction + 1.5 * waves,
            scf_memory=on_grid + 6 * HISTORY_LENGTH * density + scf_solver + ceil(share) * per_point,
            scf_idle=max(1 - share, 0) * scf_solver + (ceil(share) - share) * per_point,
            scf_disk=2 * density + 1.5 * len(system.grid.lengths),
            scf_passing_disk=(STATES_KEPT + 1) * 2 * HISTORY_LENGTH * density,
        )

    @property
    def _scf_points(self) -> int:
        return len(Wedge(Mesh(self.settings.scf.mesh), self.system.symmetry).points_and_weights()[0])


def header_of(deck: Deck, settings: PlaneWaves, system: PlaneWaveSystem, sites: list[TrialSite]) -> Header:
    stencil, check_points = wannier_points(deck, system.crystal.lattice)
    return Header(
        crystal=system.crystal,
        spin=settings.spin,
        axis=system.spin.spinor_axis,
        poles=system.functional.poles,
        basis_states=system.functional.basis_states,
        operators=("velocity", "pauli", "torque") if settings.spin == "spinor" else ("velocity",),
        electrons=system.electrons_in_basis,
        fermi_level=None,
        symmetry=system.symmetry,
        trials=atomic_trials(system.crystal, system.spin, sites, system.symmetry),
        stencil=stencil,
        check_points=check_points,
    )
