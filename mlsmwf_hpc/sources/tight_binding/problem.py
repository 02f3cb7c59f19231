"""What the stages need from a tight-binding deck: its fingerprints, its filling, its model and its sizes."""

from dataclasses import dataclass, replace
from math import ceil, prod
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mlsmwf_hpc.arrays import Real, dagger, direction_text
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.orbitals import Orbitals
from mlsmwf_hpc.deck.sections import listed_values_for, values_for
from mlsmwf_hpc.interpolation.fourier import FourierSeries
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.mixing import HISTORY_LENGTH
from mlsmwf_hpc.moments.occupations import rough_fermi_level
from mlsmwf_hpc.needs import COMPLEX, STATES_KEPT, Need
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.capabilities import ComputesAnywhere, HasExactModel, SelfConsistent, TurnsMoment
from mlsmwf_hpc.sources.shared.iteration import SCF_STEP
from mlsmwf_hpc.sources.shared.problem import Footprint, GroundState
from mlsmwf_hpc.sources.tight_binding.adapter import TightBindingAdapter
from mlsmwf_hpc.sources.tight_binding.keys import HubbardKeys, TightBindingKeys
from mlsmwf_hpc.sources.tight_binding.self_consistency import ModelScfOutput, ModelSelfConsistency, scf_mesh
from mlsmwf_hpc.tightbinding.closure import HubbardInteraction
from mlsmwf_hpc.tightbinding.density_matrix import POINTS_AT_ONCE
from mlsmwf_hpc.tightbinding.hoppings import Hoppings
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy, block_hoppings

# The text of an element, and its unsorted numbers, in complex numbers: 34 for a _hr.dat, and 54 for a _tb.dat.
PARSING_PER_ELEMENT = 42
SAMPLE = Mesh((4, 4, 4))
# A larger model takes too long to sample.
MOST_SAMPLED_BANDS = 200
# So many keys of the model entered the fingerprints of version 0.1.0.
RELEASED_KEYS = 6


@dataclass(frozen=True)
class TightBindingProblem(ComputesAnywhere, HasExactModel, SelfConsistent, TurnsMoment):
    """A tight-binding deck whose hoppings have been read. With spin, they are in pairs ↑, ↓ along the axis."""

    settings: TightBindingKeys
    hoppings: Hoppings
    correlation: SelfEnergy | HubbardInteraction
    file_digests: list[str]
    corrections: tuple[str, ...] = ()
    """The ways in which the model differs from what the user gave, for the fingerprints."""

    @property
    def identity(self) -> tuple[Any, ...]:
        settings = self.deck.settings
        model = listed_values_for(replace(self.settings, file=tuple(self.file_digests)), "moments", RELEASED_KEYS)
        moments = values_for(replace(settings.moments, poles=self.header.poles), "moments")
        return settings.structure, *model, moments, *self.corrections

    @property
    def orbitals(self) -> Orbitals:
        orbitals, source = super().orbitals, self.settings
        if source.spin == "spinor" and source.file:
            assert self.given_orbitals is not None
            return replace(orbitals, numbered=dagger(self.given_orbitals)[..., None])
        # The user has counted orbitals, and not their spins.
        if source.spin == "collinear":
            return replace(orbitals, numbered=orbitals.columns[:, 0, :, None])
        return replace(orbitals, numbered=orbitals.numbered.reshape(self.hoppings.size, len(orbitals.names), -1))

    def scf_stage(self) -> Stage[ModelScfOutput] | None:
        if self.header.electrons is None and isinstance(self.correlation, SelfEnergy):
            return None
        controls = values_for(self.settings.scf, "scf")
        # The Hubbard correlators hold spin-orbit coupling of their own, so they cannot simply turn with the moment.
        turn = self.turn if isinstance(self.correlation, HubbardInteraction) else ()
        level = (self.header.electrons, self.header.fermi_level)
        return Stage("scf", ModelScfOutput, (*self.identity, controls, *level, turn))

    def converge(self, runner: Runner, stage: Stage[ModelScfOutput], report: Report) -> GroundState:
        hubbard = self.deck.settings.group(HubbardKeys).hubbard
        moments = np.broadcast_to(hubbard.moment if hubbard else 0.0, self.hoppings.size // 2)
        scf = ModelSelfConsistency(
            runner, self.header, stage, self.hoppings, self.correlation, self.settings.scf, moments
        )
        output = runner.everywhere(stage, scf.compute)
        scf.report(output, report)
        return GroundState(output.fermi_level, output)

    def adapter(self, ground_state: GroundState) -> TightBindingAdapter:
        self_energy = self.correlation if isinstance(self.correlation, SelfEnergy) else ground_state.state.self_energy
        return TightBindingAdapter(self.hoppings, self_energy)

    def exact_model(self, ground_state: GroundState) -> ChannelModel:
        return self.adapter(ground_state).exact_model()

    def turned(self, angles: Real) -> "TightBindingProblem":
        header = replace(self.header, axis=Rotation.from_rotvec(angles).apply(self.header.axis))
        return replace(self, header=header, hoppings=self.hoppings.turned(angles), turn=tuple(angles))

    def sample_bands(self) -> tuple[Real, float] | None:
        header = self.header
        if not isinstance(self.correlation, SelfEnergy) or header.channels * header.functions > MOST_SAMPLED_BANDS:
            return None
        series = FourierSeries(self.hoppings.cells, block_hoppings(self.hoppings, self.correlation))
        # Shells have the Fermi surface of their Σ(0).
        shift = self.correlations.by_channel[0].at_fermi_level if self.correlations else 0
        energies, states = np.linalg.eigh(series.at(SAMPLE.points()) + shift)
        if header.electrons is None or header.electrons >= header.capacity:
            return energies, header.fermi_level or 0.0
        weights = np.sum(np.abs(states[:, : self.hoppings.size]) ** 2, axis=1)
        return energies, rough_fermi_level(energies, header.spin_factor * weights / SAMPLE.size, header.electrons)

    def describe(self, log: Messages) -> None:
        axis, origin = self.header.axis, " and ".join(self.settings.file or ["the deck"])
        log.item("hoppings", f"{self.hoppings.size} orbitals and {len(self.hoppings.cells)} R vectors, from {origin}")
        order = f" in {self.settings.spin_order}" * (self.settings.spin == "spinor" and bool(self.settings.file))
        log.item(
            "spin", self.settings.spin + order + ("" if axis is None else f", moment along {direction_text(axis)}")
        )
        if self.scf_stage():
            log.item("self-consistency mesh", scf_mesh(self.hoppings, self.settings.scf))

    def footprint(self) -> Footprint:
        operator = self.hoppings.hamiltonian.size
        reading = PARSING_PER_ELEMENT * operator * bool(self.settings.file)
        _, *spans = sorted(len(set(axis)) for axis in self.hoppings.cells.T)
        return Footprint(14 * operator, reading=reading, cells=len(self.hoppings.cells), plane_cells=prod(spans))

    def scf_need(self, ranks: int) -> Need:
        operator, states = self.hoppings.hamiltonian.size, self.header.states
        points = scf_mesh(self.hoppings, self.settings.scf).size
        held = ceil(points / ranks) * self.hoppings.size * states + 3 * points * states
        batch = 4 * min(POINTS_AT_ONCE, points / ranks) * (states**2 + len(self.hoppings.cells))
        history = HISTORY_LENGTH * operator * isinstance(self.correlation, HubbardInteraction)
        memory = COMPLEX * (held + batch + 9 * history + (6 + 4 * self.header.poles**2) * operator)
        return Need(
            SCF_STEP,
            tuple(key for key in ("source.scf.mesh", "moments.poles") if key in self.deck.lines),
            memory,
            memory,
            checkpoint=COMPLEX * history / HISTORY_LENGTH,
            passing=COMPLEX * (STATES_KEPT + 1) * 2 * history,
        )
