"""What the stages need from a plane-wave deck: its fingerprints, its self-consistency, its adapter and its sizes."""

from dataclasses import dataclass, replace
from math import ceil, prod
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mlsmwf_hpc.arrays import Real, direction_text
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.orbitals import Orbitals
from mlsmwf_hpc.crystal.spin import Spin
from mlsmwf_hpc.crystal.symmetry import find_symmetry
from mlsmwf_hpc.deck.sections import values_for
from mlsmwf_hpc.mixing import HISTORY_LENGTH
from mlsmwf_hpc.needs import COMPLEX, STATES_KEPT, Need
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.eigenstates import block_size
from mlsmwf_hpc.planewave.filling import distinct_channels
from mlsmwf_hpc.planewave.scf import held_states
from mlsmwf_hpc.planewave.system import PlaneWaveSystem
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.pseudopotentials.dojo import credit_for
from mlsmwf_hpc.runtime.checkpoints import Stage, fingerprint
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.planewave.adapter import PlaneWaveAdapter
from mlsmwf_hpc.sources.planewave.keys import PlaneWaveKeys
from mlsmwf_hpc.sources.planewave.moment_keys import PlaneWaveMoments, Potential
from mlsmwf_hpc.sources.planewave.self_consistency import PlaneWaveScf, ScfOutput
from mlsmwf_hpc.sources.planewave.sizes import header_of
from mlsmwf_hpc.sources.planewave.trial_orbitals import TrialSite, atomic_trials
from mlsmwf_hpc.sources.shared.capabilities import ComputesAnywhere, GivesWavefunctions, SelfConsistent, TurnsMoment
from mlsmwf_hpc.sources.shared.iteration import SCF_STEP
from mlsmwf_hpc.sources.shared.problem import Footprint, GroundState
from mlsmwf_hpc.units import RYDBERG

# The eigensolver's states, their images and their corrections, in blocks of states.
SOLVER_BLOCKS = 8
BASIS_KEYS = ("moments.basis_states", "source.cutoff")


@dataclass(frozen=True)
class PlaneWaveProblem(GivesWavefunctions, ComputesAnywhere, SelfConsistent, TurnsMoment):
    """A plane-wave deck whose pseudopotentials have been read, with its grid, symmetry and trial orbitals."""

    settings: PlaneWaveKeys
    system: PlaneWaveSystem
    converged_system: PlaneWaveSystem
    """The system that is made self-consistent. It may have another axis, or lack spin-orbit coupling."""
    trial_sites: list[TrialSite]
    pseudo_digests: dict[str, str]
    potential_identity: Potential | None
    """The keys of `moments.potential` for fingerprints, with digests in place of the names of files."""
    is_averaged: bool
    """Whether the self-consistency takes a relativistic file without its spin-orbit coupling."""

    @property
    def identity(self) -> tuple[Any, ...]:
        return ()

    @property
    def trial_identity(self) -> list[Any]:
        return [
            (site.position.tolist(), site.shell or (site.mixtures.round(8) + 0.0).tolist()) for site in self.trial_sites
        ]

    @property
    def collinear_orbitals(self) -> Orbitals:
        crystal, components = self.system.crystal, self.system.spin.components
        symmetry = find_symmetry(crystal, None)
        matrices = atomic_trials(crystal, Spin(1), self.trial_sites, symmetry).matrices
        spins = [np.roll(np.eye(components), int(swaps), axis=0) for swaps in symmetry.swaps_spins]
        return replace(self.orbitals, symmetry=symmetry, matrices=np.array(list(map(np.kron, matrices, spins))))

    @property
    def finds_symmetry(self) -> bool:
        return self.settings.symmetry

    @property
    def moment_keys(self) -> PlaneWaveMoments:
        """The keys of `moments` on which the self-consistency depends."""
        return self.deck.settings.group(PlaneWaveMoments)

    def scf_stage(self) -> Stage[ScfOutput]:
        settings = self.deck.settings
        source = values_for(replace(self.settings, pseudopotentials=self.pseudo_digests), "scf")
        functional = replace(self.moment_keys, potential=self.potential_identity)
        moments = values_for(replace(settings.moments, poles=self.header.poles).with_group(functional), "moments")
        crystal = self.system.crystal
        family = fingerprint(crystal.elements, self.pseudo_digests, self.system.spin.densities)
        # Version 0.1.0 had another average over j, and its checkpoints lack this mark.
        average = ("all projectors",) * self.is_averaged
        return Stage("scf", ScfOutput, (settings.structure, source, moments, *average), family)

    def converge(self, runner: Runner, stage: Stage[ScfOutput], report: Report) -> GroundState:
        scf = PlaneWaveScf(runner, self.deck, stage, self.converged_system, self.settings.scf)
        output = runner.everywhere(stage, scf.compute)
        scf.report(output, report)
        return GroundState(output.last.fermi_level, output.last)

    def adapter(self, ground_state: GroundState) -> PlaneWaveAdapter:
        potentials = EffectivePotentials(self.converged_system, ground_state.state.density)
        is_completed = self.header.exact_states is not None
        return PlaneWaveAdapter(self.system, potentials, ground_state.state.exponent, self.trial_sites, is_completed)

    def turned(self, angles: Real) -> "PlaneWaveProblem":
        spin = Spin(2, Rotation.from_rotvec(angles).apply(self.header.axis))
        symmetry = self.system.symmetry
        if self.settings.symmetry:
            symmetry = find_symmetry(self.system.crystal, spin.spinor_axis).shared_with(symmetry)
        system = replace(self.system, spin=spin, symmetry=symmetry)
        points, is_completed = (self.header.stencil, self.header.check_points), self.header.exact_states is not None
        header = header_of(system, self.settings.spin, self.trial_sites, points, is_completed)
        return replace(self, header=replace(header, left_out=self.header.left_out), system=system, turn=tuple(angles))

    def describe(self, log: Messages) -> None:
        system, axis = self.system, self.header.axis
        coupling = f"{'with' if self.settings.spin_orbit else 'without'} spin-orbit coupling"
        coupling += " after the self-consistency" * (self.settings.spin_orbit and not self.settings.scf.spin_orbit)
        pseudos = list(system.pseudos.values())
        log.item("pseudopotentials", f"{', '.join(pseudo.name for pseudo in pseudos)} ({pseudos[0].functional})")
        if credit := credit_for(pseudo.name for pseudo in pseudos):
            log.item("please cite", credit)
        log.item(
            "spin", self.settings.spin if axis is None else f"spinors {coupling}, moment along {direction_text(axis)}"
        )
        log.item("plane waves", f"about {system.mean_waves:.0f} per spin at {system.grid.cutoff / RYDBERG:g} Ry")
        log.item("FFT grid", "×".join(map(str, system.grid.shape)))
        log.item("self-consistency mesh", f"{Mesh(self.settings.scf.mesh)}, {self._scf_points} irreducible k-points")
        if count := system.functional.semicore_states:
            log.item("semicore", f"{count} states with {system.electrons - system.electrons_in_basis:g} electrons")

    def footprint(self) -> Footprint:
        system, waves = self.system, self.system.mean_waves
        wavefunction = system.spin.components * waves
        solver = self._hamiltonian_size + SOLVER_BLOCKS * block_size(system.functional.eigenstates) * wavefunction
        return Footprint(
            workspace=self._grid_size + solver,
            solver=solver,
            functions=self.header.basis_states * wavefunction + 1.5 * waves,
            basis_keys=BASIS_KEYS,
            orbital_keys=("wannier.projections",),
        )

    def scf_need(self, ranks: int) -> Need:
        system, waves = self.system, self.system.mean_waves
        density = system.spin.densities * len(system.grid.lengths)
        block, share = held_states(system) * system.spin.components * waves, self._scf_points / ranks
        solver, per_point = (
            self._hamiltonian_size + SOLVER_BLOCKS * block,
            distinct_channels(system) * block + 5 * waves,
        )
        memory = COMPLEX * (self._grid_size + 6 * HISTORY_LENGTH * density + solver + ceil(share) * per_point)
        return Need(
            SCF_STEP,
            tuple(key for key in ("source.scf.mesh", *BASIS_KEYS, "moments.poles") if key in self.deck.lines),
            memory,
            memory,
            idle=COMPLEX * (max(1 - share, 0) * solver + (ceil(share) - share) * per_point),
            checkpoint=COMPLEX * (2 * density + 1.5 * len(system.grid.lengths)),
            passing=COMPLEX * (STATES_KEPT + 1) * 2 * HISTORY_LENGTH * density,
        )

    @property
    def _grid_size(self) -> int:
        """The complex numbers of the densities and potentials on the FFT grid."""
        system = self.system
        return (6 + (5 + system.functional.poles) * system.spin.densities) * prod(system.grid.shape)

    @property
    def _hamiltonian_size(self) -> float:
        """The complex numbers of the projectors and the first guess at one k-point, and of the Fourier transforms."""
        system, waves = self.system, self.system.mean_waves
        projectors = [beta for element in system.crystal.elements for beta in system.pseudos[element].projectors]
        transforms = 2 * (1 + system.spin.components) * prod(system.grid.shape)
        return transforms + 4 * waves * sum(2 * beta.angular_momentum + 1 for beta in projectors)

    @property
    def _scf_points(self) -> int:
        return len(Wedge(Mesh(self.settings.scf.mesh), self.system.symmetry).points_and_weights()[0])
