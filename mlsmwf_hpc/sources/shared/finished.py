"""A model that is finished already, such as that of a model.h5, as the problem from which properties are computed."""

from dataclasses import dataclass, fields, replace
from math import prod
from typing import Any

import numpy as np

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.sources.shared.capabilities import HasExactModel
from mlsmwf_hpc.sources.shared.header import Header, Trials
from mlsmwf_hpc.sources.shared.problem import Footprint, Problem


@dataclass(frozen=True)
class FinishedProblem(Problem):
    """A problem that has its model, so that only the stages of its properties remain. No deck can name it."""

    model: CrystalModel
    model_digest: str
    """It stands for the whole content of the model in fingerprints."""

    @classmethod
    def of(cls, deck: Deck, model: CrystalModel, digest: str) -> "FinishedProblem":
        """The problem of a model with this digest. The deck gives the properties."""
        count = len(model.orbitals.columns) if model.orbitals else len(model.channels[0].centres) // model.poles
        trials = Trials.without_symmetry([f"function {n + 1}" for n in range(count)], model.channels[0].centres[:count])
        material = {entry.name: getattr(model, entry.name) for entry in fields(Material)}
        header = Header(**material, basis_states=count, trials=trials, stencil=None, check_points=np.zeros((0, 3)))
        return cls(deck, header, [], model, digest)

    @property
    def identity(self) -> tuple[Any, ...]:
        return (self.model_digest,)

    @property
    def material(self) -> Material:
        return super().material if self.shells else replace(super().material, orbitals=self.model.orbitals)

    @property
    def functions(self) -> int:
        return super().functions if self.shells else len(self.model.channels[0].centres)

    def describe(self, log: Messages) -> None:
        log.item("model", f"finished, with {self.functions} functions in each spin channel")

    def footprint(self) -> Footprint:
        cells = max((channel.cells for channel in self.model.channels), key=len)
        _, *spans = sorted(len(set(axis)) for axis in cells.T)
        return Footprint(cells=len(cells), plane_cells=prod(spans))


def leads_to_model(problem: Problem) -> bool:
    """Whether a problem leads to a real-space model, and does not end with its self-consistency."""
    return problem.wannier is not None or isinstance(problem, HasExactModel | FinishedProblem)
