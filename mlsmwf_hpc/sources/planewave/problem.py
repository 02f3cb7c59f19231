"""What the stages need from a plane-wave deck: its fingerprints, its self-consistency, its adapter and its sizes."""

from dataclasses import dataclass, replace
from math import ceil, prod
from typing import Any, Self

from scipy.spatial.transform import Rotation

from mlsmwf_hpc.arrays import Real, direction_text
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge, points_off_mesh
from mlsmwf_hpc.crystal.spin import Spin
from mlsmwf_hpc.crystal.symmetry import find_symmetry
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.deck.sections import defaults_of, values_for
from mlsmwf_hpc.mixing import HISTORY_LENGTH
from mlsmwf_hpc.needs import COMPLEX, STATES_KEPT, Need
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.planewave.effective_potentials import EffectivePotentials
from mlsmwf_hpc.planewave.eigenstates import block_size
from mlsmwf_hpc.planewave.filling import distinct_channels
from mlsmwf_hpc.planewave.scf import held_states
from mlsmwf_hpc.planewave.system import MomentFunctional, PlaneWaveSystem
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.pseudopotentials.dojo import credit_for
from mlsmwf_hpc.runtime.checkpoints import Stage, fingerprint
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.work import StageWork
from mlsmwf_hpc.sources.planewave.adapter import PlaneWaveAdapter
from mlsmwf_hpc.sources.planewave.choice_report import report_choices
from mlsmwf_hpc.sources.planewave.choices import (
    USUAL_ACCURACY,
    OpenKeys,
    Sizes,
    check_points,
    first_choices,
    guessed_shells,
    mesh_of,
    repaired_choices,
    survey_wishes,
    with_counts,
)
from mlsmwf_hpc.sources.planewave.keys import PlaneWaveKeys
from mlsmwf_hpc.sources.planewave.moment_keys import PlaneWaveMoments, Potential
from mlsmwf_hpc.sources.planewave.self_consistency import PlaneWaveScf, ScfOutput
from mlsmwf_hpc.sources.planewave.sizes import count_faults, header_of
from mlsmwf_hpc.sources.planewave.survey import Survey, compute_survey
from mlsmwf_hpc.sources.planewave.trial_orbitals import TrialSite, orbital_count, shell_sites
from mlsmwf_hpc.sources.shared.capabilities import ComputesAnywhere, GivesWavefunctions, MakesChoices, TurnsMoment
from mlsmwf_hpc.sources.shared.iteration import SCF_STEP
from mlsmwf_hpc.sources.shared.problem import Footprint, GroundState, WannierDefaults
from mlsmwf_hpc.sources.shared.reading import stencil_for
from mlsmwf_hpc.units import RYDBERG
from mlsmwf_hpc.wannier.diagnosis import Remedy

# The eigensolver's states, their images and their corrections, in blocks of states.
SOLVER_BLOCKS = 8
BASIS_KEYS = ("moments.basis_states", "source.cutoff")


@dataclass(frozen=True)
class PlaneWaveProblem(GivesWavefunctions, ComputesAnywhere, MakesChoices, TurnsMoment):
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
    choices: Sizes | None = None
    """None unless the deck leaves some choice open. They are guesses until there is a survey."""
    survey: Survey | None = None

    @property
    def identity(self) -> tuple[Any, ...]:
        if self.choices is None:
            return ()
        completing = self.trial_identity if self.header.exact_states else None
        return self.choices.semicore_states, self.choices.eigenstates, completing

    @property
    def trial_identity(self) -> list[Any]:
        return [
            (site.position.tolist(), site.shell or (site.mixtures.round(8) + 0.0).tolist()) for site in self.trial_sites
        ]

    @property
    def check_identity(self) -> tuple[Any, ...]:
        return ((self.header.check_points.round(9) + 0.0).tolist(),) if self.choices else ()

    @property
    def is_provisional(self) -> bool:
        return self.choices is not None and self.survey is None

    @property
    def accuracy(self) -> float:
        return USUAL_ACCURACY if self.choices and self.wannier and not self.wannier.accuracy else super().accuracy

    @property
    def wannier_defaults(self) -> WannierDefaults:
        return WannierDefaults(is_filtered=bool(self.header.exact_states) and OpenKeys.of(self.deck).projections)

    @property
    def finds_symmetry(self) -> bool:
        return self.settings.symmetry

    def scf_stage(self) -> Stage[ScfOutput]:
        settings = self.deck.settings
        source = values_for(replace(self.settings, pseudopotentials=self.pseudo_digests), "scf")
        functional = replace(settings.group(PlaneWaveMoments), potential=self.potential_identity)
        if self.choices and self.header.poles > 1:
            counts = self.choices.eigenstates, self.choices.semicore_states
            functional = replace(functional, basis_states=counts[0], semicore_states=counts[1])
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

    @property
    def surveyed(self) -> Self:
        """Beyond one pole, the basis enters the self-consistency. So it is chosen in Kohn-Sham theory."""
        if self.header.poles == 1:
            return self
        given = self.deck.settings.group(PlaneWaveMoments)
        plain = replace(
            defaults_of(PlaneWaveMoments), basis_states=given.basis_states, semicore_states=given.semicore_states
        )
        moments = replace(self.deck.settings.moments, poles=1).with_group(plain)
        functional = MomentFunctional(self.system.functional.basis_states, self.system.functional.semicore_states)
        return replace(
            self,
            deck=replace(self.deck, settings=replace(self.deck.settings, moments=moments)),
            header=replace(self.header, poles=1),
            system=replace(self.system, functional=functional),
            converged_system=replace(self.converged_system, functional=functional),
            potential_identity=None,
        )

    def survey_stage(self, scf: Stage[Any]) -> Stage[Survey]:
        return Stage("survey", Survey, (scf, survey_wishes(self.deck)))

    def settled(self, runner: Runner, stage: Stage[Survey], ground_state: GroundState) -> Self:
        def compute() -> Survey:
            assert ground_state.fermi_level is not None
            potentials = EffectivePotentials(self.surveyed.converged_system, ground_state.state.density)
            system, work = replace(self.system, functional=MomentFunctional(1)), StageWork(runner, stage)
            return compute_survey(system, potentials, ground_state.fermi_level, survey_wishes(self.deck), work)

        survey = runner.everywhere(stage, compute)
        problem = replace(self, survey=survey)
        orbitals = orbital_count(self.system.spin, problem._sites(0))
        problem = problem.with_choices(first_choices(self.deck, self.system, survey, orbitals))
        runner.world.only_root(lambda: refuse(self.deck, problem._count_faults()))
        return problem

    def repaired(self, remedy: Remedy, excess: float) -> Self | None:
        assert self.survey is not None and self.choices is not None
        choices = repaired_choices(self.deck, self.system, self.survey, self.choices, remedy, excess)
        if choices is None:
            return None
        problem = self.with_choices(choices)
        return None if any(problem._count_faults()) else problem

    def checked_anew(self, attempt: int) -> Self:
        assert self.choices is not None
        return self.with_choices(replace(self.choices, attempt=attempt))

    def with_choices(self, choices: Sizes) -> Self:
        """The problem with these choices in place of its earlier ones."""
        deck, system, sites = self.deck, with_counts(self.system, choices), self._sites(choices.orbital_set)
        stencil, points = None, points_off_mesh(0)
        if self.wannier:
            mesh, count = mesh_of(deck, system, choices), self.wannier.check_points
            stencil, points = stencil_for(deck, system.crystal.lattice, mesh), points_off_mesh(count)
            if self.survey:
                points = check_points(system, self.survey, mesh, count, choices.attempt)
        has_poles = system.functional.poles > 1
        is_completed = OpenKeys.of(deck).basis_states and not has_poles
        return replace(
            self,
            header=header_of(system, self.settings.spin, sites, (stencil, points), is_completed),
            system=system,
            # With one pole the density does not depend on the choices.
            converged_system=with_counts(self.converged_system, choices) if has_poles else self.converged_system,
            trial_sites=sites,
            choices=choices,
        )

    def report_choices(self, report: Report) -> None:
        assert self.survey is not None and self.choices is not None
        report_choices(self.deck, self.header, self.survey, self.choices, report)

    def turned(self, angles: Real) -> "PlaneWaveProblem":
        spin = Spin(2, Rotation.from_rotvec(angles).apply(self.header.axis))
        symmetry = self.system.symmetry
        if self.settings.symmetry:
            symmetry = find_symmetry(self.system.crystal, spin.spinor_axis).shared_with(symmetry)
        system = replace(self.system, spin=spin, symmetry=symmetry)
        points, is_completed = (self.header.stencil, self.header.check_points), self.header.exact_states is not None
        header = header_of(system, self.settings.spin, self.trial_sites, points, is_completed)
        return replace(self, header=header, system=system, turn=tuple(angles))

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

    def _sites(self, orbital_set: int) -> list[TrialSite]:
        """The trial orbitals: those of the deck, a set of the survey, or a guess."""
        if not OpenKeys.of(self.deck).projections:
            return self.trial_sites
        shells = self.survey.orbital_sets[orbital_set].shells if self.survey else guessed_shells(self.system)
        return shell_sites(self.system.crystal, shells)

    def _count_faults(self) -> Faults:
        return count_faults(self.system, 0 if self.header.exact_states else len(self.header.trials.names))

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
