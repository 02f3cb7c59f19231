"""What a model in memory is made of. With any properties it gives a problem, which is then run like that of a deck."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.requests import turning_moment
from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.formats.hdf5 import record_digest
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.model_filling import counted_level, dressed
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.sources.shared.finished import FinishedProblem
from mlsmwf_hpc.sources.shared.from_deck import checked_deck, checked_problem
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.sources.shared.self_energy import read_self_energy, self_energy_warnings
from mlsmwf_hpc.sources.shared.shells import GivenShells
from mlsmwf_hpc.sources.tight_binding.hoppings_checks import Remarks
from mlsmwf_hpc.sources.tight_binding.hoppings_input import GivenHoppings
from mlsmwf_hpc.sources.tight_binding.reading import tight_binding_problem
from mlsmwf_hpc.tightbinding.hoppings import Hoppings, has_spin_orbit
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy
from mlsmwf_hpc.workflow.reading import request_faults
from mlsmwf_hpc.workflow.schema import read_deck

Sections = Mapping[str, Any]
"""Sections of a deck by name, as Python values."""

# Every deck has a source. That of a finished model is never read, and only has to admit a self-energy.
UNREAD_SOURCE = {"source": {"kind": "tight_binding"}}
# A function is its orbital if their amplitudes differ by less than this.
SAME_FUNCTION = 1e-3
MIXED_FUNCTIONS = (
    "The shells act on the localised functions, which may have mixed the orbitals and spins that they started as. "
    "Check centres_A and hamiltonian_eV. A deck with moments.shells by site keeps the orbitals."
)


def deck_of(sections: Sections) -> Deck:
    """The deck of these sections, as its source would get it."""
    return checked_deck(read_deck(sections))


@dataclass(frozen=True)
class ModelDefinition(ABC):
    """All that a model in memory depends on. Once it is made, it reads no file."""

    shells: GivenShells | None = field(default=None, kw_only=True)
    """With their files read and fitted."""

    @abstractmethod
    def problem(self, sections: Sections) -> Problem:
        """The checked problem of the model with further sections of a deck, such as `properties`."""

    @abstractmethod
    def with_self_energy(self, moments: Sections) -> "ModelDefinition":
        """The definition of this one-pole model with the self-energy of a deck's `moments` section."""

    def with_shells(self, moments: Sections) -> "ModelDefinition":
        """The definition of this one-pole model with the shells of a deck's `moments` section."""
        return replace(self, shells=self.problem({"moments": moments}).shells)

    def _checked(self, problem: Problem) -> Problem:
        if self.shells:
            warnings = (text for file in self.shells.files.values() for text in file.warnings)
            problem = replace(problem, shells=self.shells, warnings=(*problem.warnings, *warnings))
        problem = checked_problem(problem)
        refuse(problem.deck, request_faults(problem))
        return problem


@dataclass(frozen=True)
class HoppingsDefinition(ModelDefinition):
    """A tight-binding source whose hoppings have been read."""

    sections: Sections
    """Those of its deck that describe the source."""
    given: GivenHoppings
    remarks: Remarks
    """What the reading of the hoppings has found to say."""

    @classmethod
    def of(cls, sections: Sections, given: GivenHoppings, remarks: Remarks) -> "HoppingsDefinition":
        """The definition of these hoppings, whose content then stands for them in fingerprints."""
        return cls(deepcopy(sections), replace(given, digests=[record_digest(given.hoppings)]), remarks)

    def problem(self, sections: Sections) -> Problem:
        deck = deck_of({**self.sections, **sections})
        return self._checked(tight_binding_problem(deck, self.given, deepcopy(self.remarks)))

    def with_self_energy(self, moments: Sections) -> "HoppingsDefinition":
        return replace(self, sections={**self.sections, "moments": deepcopy(moments)})


@dataclass(frozen=True)
class FinishedDefinition(ModelDefinition):
    """A real-space model without its source."""

    model: CrystalModel
    warnings: tuple[str, ...] = ()
    mesh: Mesh | None = field(default=None, kw_only=True)
    """The mesh on which its functions were built, if that is known."""

    def problem(self, sections: Sections) -> Problem:
        deck = deck_of({**UNREAD_SOURCE, **sections})
        for name in turning_moment(deck.settings.properties):
            raise deck.error(
                f"properties.{name}",
                "this builds a model for each direction of the moment, and a finished one cannot be turned. "
                "Run a deck, or take the model from its hoppings.",
            )
        problem = self._checked(replace(FinishedProblem.of(deck, self.model, self._digest), warnings=self.warnings))
        if problem.shells is None:
            return problem
        assert isinstance(problem, FinishedProblem)
        material = replace(problem.material, electrons=self.model.electrons, fermi_level=self.model.fermi_level)
        return replace(problem, model=replace(self.model, **vars(material)))

    def with_shells(self, moments: Sections) -> ModelDefinition:
        """The functions are finished, so they cannot become the projections of the orbitals as in a run."""
        model = self.model if self.model.orbitals else replace(self.model, symmetry=Symmetry.identity())
        problem = replace(self, model=model).problem({"moments": moments})
        assert problem.shells is not None
        if not problem.pins_functions or all(map(_has_orbitals_as_functions, model.channels)):
            return replace(self, model=model, shells=problem.shells)
        for shell in (shell for shell in problem.shells.shells if shell.keys.site):
            raise problem.deck.error(
                f"{shell.key}.site",
                "the localisation has mixed the orbitals of this model. Give the numbers of its 'functions', "
                "or run a deck with moments.shells, which keeps the orbitals.",
            )
        orbitals = replace(
            problem.orbitals, symmetry=Symmetry.identity(), matrices=np.eye(problem.header.functions)[None]
        )
        model = replace(model, symmetry=orbitals.symmetry, orbitals=orbitals)
        return replace(self, model=model, shells=problem.shells, warnings=(*self.warnings, MIXED_FUNCTIONS))

    def with_self_energy(self, moments: Sections) -> "FinishedDefinition":
        bare, notices = self.model, list[str]()
        deck = deck_of({**UNREAD_SOURCE, "moments": moments})
        self_energy = read_self_energy(deck, len(bare.channels[0].centres), bare.spin == "spinor", notices)
        channels = [_with_static_part(channel, self_energy.terms[0]) for channel in bare.channels]
        model = dressed(replace(bare, channels=channels), self_energy)
        model = replace(
            model,
            operators=tuple(name for name in bare.operators if name != "torque" or name in channels[0].operators),
            symmetry=Symmetry.identity() if self_energy.tells_orbitals_apart else bare.symmetry,
        )
        if model.electrons is not None:
            model = model.with_level(counted_level(model, self.mesh))
        doubts = (*_mixing_warnings(bare, self_energy), *_spin_basis_warnings(bare, self_energy))
        warnings = (*notices, *self_energy_warnings(self_energy), *doubts)
        return replace(self, model=model, warnings=(*self.warnings, *warnings))

    @cached_property
    def _digest(self) -> str:
        return record_digest(self.model)


def _has_orbitals_as_functions(channel: ChannelModel) -> bool:
    if channel.amplitudes is None:
        return True
    return bool(np.abs(channel.amplitudes.on_mesh - np.eye(len(channel.centres))).max() < SAME_FUNCTION)


def _with_static_part(channel: ChannelModel, static: Complex) -> ChannelModel:
    """With Σ0 (W, W) in its velocity, and without a torque that would lack the spin-orbit coupling in Σ0."""
    operators = dict(channel.operators)
    if "velocity" in operators:
        hoppings = Hoppings(channel.lattice, channel.cells, channel.centres, channel.hamiltonian, channel.position)
        operators["velocity"] = operators["velocity"] + channel.gradient(hoppings.local(static))
    if "torque" in operators and len(static) % 2 == 0 and has_spin_orbit(static[None]):
        del operators["torque"]
    return replace(channel, operators=operators)


def _mixing_warnings(model: CrystalModel, self_energy: SelfEnergy) -> list[str]:
    was_minimised = model.quality is not None and model.quality.converged is not None
    if not (model.has_cut_bands and was_minimised and self_energy.tells_orbitals_apart):
        return []
    return [
        "The self-energy differs between the functions, which were minimised without it and may have mixed their "
        "projections. Check centres_A and hamiltonian_eV. A deck with moments.self_energy keeps the projections."
    ]


def _spin_basis_warnings(model: CrystalModel, self_energy: SelfEnergy) -> list[str]:
    terms = self_energy.terms
    if model.spin != "spinor" or not model.is_from_hoppings or np.all(terms == np.kron(terms[:, ::2, ::2], np.eye(2))):
        return []
    return [
        "The self-energy depends on spin. A loaded model's functions are pairs ↑, ↓, with σ = −1 and +1 along the "
        "magnetisation axis, whereas spinor hoppings are given with σ_z = +1 and −1. Check it against hamiltonian_eV, "
        "or add it to the model of the hoppings."
    ]
