"""What a source can do beyond what every `Problem` must. A problem inherits from each class that it can fulfil.

To give properties it needs one of `ComputesMoments`, `StoresStates` and `HasExactModel`. The stages ask with
`isinstance`, and never for a particular source.
"""

from abc import abstractmethod
from typing import Any, Self

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.adapter import Adapter, SymmetricAdapter, WavefunctionAdapter
from mlsmwf_hpc.sources.shared.problem import GroundState, Problem
from mlsmwf_hpc.sources.shared.spinor_pairs import Pairing
from mlsmwf_hpc.wannier.diagnosis import Remedy
from mlsmwf_hpc.wannier.states import MeshStates


class ComputesMoments(Problem):
    """It gives the moments k-point by k-point, so that the ranks can share the Wannier mesh and the check points."""

    @abstractmethod
    def adapter(self, ground_state: GroundState) -> Adapter:
        """What gives the moments and the overlaps of this ground state. Each rank makes one."""


class ComputesAnywhere(ComputesMoments):
    """Its adapter gives the moments at any k-point, so that its bands can be drawn beside the interpolated ones."""


class UnfoldsStates(ComputesMoments):
    """Symmetry takes its states at the irreducible k-points to all others, so that only those are computed."""

    @abstractmethod
    def adapter(self, ground_state: GroundState) -> SymmetricAdapter: ...


class GivesWavefunctions(UnfoldsStates):
    """Its states are known in real space, so that the Wannier functions can be drawn."""

    @abstractmethod
    def adapter(self, ground_state: GroundState) -> WavefunctionAdapter: ...


class StoresStates(Problem):
    """Its files hold the states and overlaps of the whole Wannier mesh, and of no other k-point."""

    @abstractmethod
    def read_states(self, log: Messages, channel: int) -> MeshStates:
        """The states of one spin channel, from the files. Rank 0 calls it."""

    @property
    def has_trials(self) -> bool:
        """Whether the states come with projections on trial orbitals. If not, a model's functions are its orbitals."""
        return True

    def examine(self, channels: list[MeshStates]) -> list[str]:
        """Refuse states whose files do not belong together, and return warnings where that is only likely."""
        return []

    def read_pairing(self) -> Pairing | None:
        """How the spinors pair, if only the large files tell. Rank 0 calls it, and it stays with the model."""
        return None

    def with_pairing(self, pairing: Pairing | None) -> Self:
        """The same problem, with the orbitals that follow from what `read_pairing` has given."""
        return self

    def orbital_doubts(self, channels: list[MeshStates]) -> list[str]:
        """Warnings where the states do not bear out what the header says of the orbitals. They stay with the model."""
        return []

    def model_warnings(self, channels: list[ChannelModel]) -> list[str]:
        """Warnings on the one-pole models that have been built from the states, one model for each spin channel."""
        return []


class HasExactModel(Problem):
    """Its orbitals are Wannier functions already, so that a deck needs no `wannier` section."""

    @abstractmethod
    def exact_model(self, ground_state: GroundState) -> ChannelModel:
        """The real-space model of this ground state, with all poles."""


class SelfConsistent(Problem):
    """Its moments, or its Fermi level, may have to be converged before anything else."""

    @abstractmethod
    def scf_stage(self) -> Stage[Any] | None:
        """The stage `scf` with all that its output depends on, or None if this deck needs none."""

    @abstractmethod
    def converge(self, runner: Runner, stage: Stage[Any], report: Report) -> GroundState:
        """Run or reuse the stage, and add the source's declared results to the report. All ranks call it."""

    @abstractmethod
    def scf_need(self, ranks: int) -> Need:
        """The memory and the disk in which so many ranks compute the stage."""


class TurnsMoment(Problem):
    """Its magnetic moment can be turned, as the anisotropy needs."""

    @abstractmethod
    def turned(self, angles: Real) -> Self:
        """The problem with the moment turned by a rotation vector (3,) in radians.

        If its stage `scf` is the same as before, so is its ground state.
        """


class MakesChoices(SelfConsistent):
    """It can choose its bands, orbitals and mesh from a survey of its states, and choose better ones on demand.

    Only a deck that leaves some choice open gives such a problem. It `is_provisional` until it is `settled`.
    """

    @property
    @abstractmethod
    def surveyed(self) -> Self:
        """The problem in whose ground state the survey is made: this one, or a simpler one."""

    @abstractmethod
    def survey_stage(self, scf: Stage[Any]) -> Stage[Any]:
        """The stage `survey`, which builds on the stage `scf` of the surveyed problem."""

    @abstractmethod
    def settled(self, runner: Runner, stage: Stage[Any], ground_state: GroundState) -> Self:
        """Run or reuse the survey, and give the problem with the first choices. All ranks call it."""

    @abstractmethod
    def repaired(self, remedy: Remedy, excess: float) -> Self | str:
        """The problem with a remedy for an error of `excess` times the accuracy, or a sentence on what prevents it.

        A remedy leaves the self-consistency as it is.
        """

    @abstractmethod
    def checked_anew(self, attempt: int) -> Self:
        """The same problem with the check points of this attempt, which no other attempt has."""

    @abstractmethod
    def report_choices(self, report: Report) -> None:
        """Log the choices, and add them to the section `choices`."""


def scf_stage_of(problem: Problem) -> Stage[Any] | None:
    """The stage `scf` of any problem, or None if it needs no self-consistency."""
    return problem.scf_stage() if isinstance(problem, SelfConsistent) else None
