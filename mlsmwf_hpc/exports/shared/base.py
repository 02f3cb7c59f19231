"""What an export is: its key, its checks, its stage, its files and its cost."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar

from mlsmwf_hpc.crystal.stars import Stars
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import Key
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.report import LAST_PLACE, OutputFile, Report, Result
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.adapter import Adapter
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.gauge import GaugeOutput
from mlsmwf_hpc.wannier.reference_bands import ReferenceBands
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import Windows


class BuiltModel(ABC):
    """A model, and all that it is built from. Each part is computed or loaded when it is first asked for.

    So all ranks must ask for `states`, `direct`, `gauges` and `model` together, and in the same order.
    """

    @property
    @abstractmethod
    def adapter(self) -> Adapter:
        """What gives the source's moments and Bloch functions on this rank, if it computes them."""

    @property
    @abstractmethod
    def stars(self) -> Stars:
        """The stars of the Wannier mesh, of each of which the source computes one k-point."""

    @property
    @abstractmethod
    def states(self) -> list[MeshStates]:
        """The pole states of each spin channel on the Wannier mesh. Only rank 0 gets the arrays."""

    @property
    @abstractmethod
    def direct(self) -> ReferenceBands:
        """The source's bands at the check points off the mesh. Only rank 0 gets the arrays."""

    @property
    @abstractmethod
    def gauges(self) -> GaugeOutput:
        """The gauge of each spin channel. Only rank 0 gets the arrays."""

    @property
    @abstractmethod
    def model(self) -> CrystalModel:
        """The finished real-space model, on all ranks."""

    @property
    @abstractmethod
    def fermi_level(self) -> float | None:
        """The level in Ha from which the windows are measured. It is for rank 0, once `states` has been asked for."""

    @property
    @abstractmethod
    def windows(self) -> Windows:
        """The outer and the frozen window on the source's scale. They are for rank 0, once `states` is there."""


@dataclass(frozen=True)
class BuiltSizes:
    """The sizes of what a model is built from, from which an export works out its cost."""

    model: ModelSize
    states: float
    """The bytes of the pole states of all channels. Zero without a Wannier mesh."""
    loaded_states: float
    """The bytes of the pole states that rank 0 holds anyway when the model is there."""
    workspace: float
    """The bytes in which a rank computes the source's states at one k-point."""
    keys: tuple[str, ...]
    """The keys of the deck that make the pole states smaller."""
    stored: Collection[str]
    """The names of the stages that an earlier run has finished."""


@dataclass(frozen=True)
class Export(ABC):
    """One key of the deck's `export` section. The fields are its keys, and one without any is `true` or `false`."""

    name: ClassVar[str]
    """The key in the deck, and the section of the results."""
    meaning: ClassVar[str]
    """The description of the key on the reference page."""
    place: ClassVar[int] = LAST_PLACE
    """Exports are written and listed in this order."""
    results: ClassVar[tuple[Result, ...]] = ()
    files: ClassVar[tuple[OutputFile, ...]]
    """Its files, for the reference page."""
    file_pattern: ClassVar[str]
    """A regular expression for the names of all files that it can write. They may lie in one folder."""
    is_kept: ClassVar[bool]
    """Whether later runs in the output folder leave its files there, as they may read them."""
    needs_states: ClassVar[bool] = False
    """Whether it needs the pole states on the Wannier mesh."""
    needs_gauge: ClassVar[bool] = False
    needs_whole_shells: ClassVar[bool] = False
    """Whether a source that chooses the neighbours of each k-point must take whole shells, as Wannier90 does."""

    @classmethod
    def deck_key(cls) -> Key:
        """Its key in the `export` section, which reads as the export, or as None if that is not wanted."""
        return Key(lambda entry: cls() if read.boolean(entry) else None, cls.meaning, "false")

    def faults(self, problem: Problem) -> Faults:
        """Why this problem cannot give it, by the keys' whole paths."""
        if self.needs_states and problem.header.stencil is None:
            yield "export", "these files are made on the mesh of the Wannier functions. Add a 'wannier' section."

    def stage(self, plan: Plan) -> Stage[Any] | None:
        """The stage that stores its long work, built on the plan of the model. None if it has no such work."""
        return None

    @abstractmethod
    def file_names(self, problem: Problem) -> list[str]:
        """The files that it will write, relative to the output folder."""

    @abstractmethod
    def gather(self, problem: Problem, built: BuiltModel, runner: Runner, plan: Plan) -> Any:
        """All that `write` needs. All ranks call it, and the value on rank 0 counts."""

    @abstractmethod
    def write(self, problem: Problem, gathered: Any, folder: OutputFolder, report: Report) -> None:
        """Write the files, log them, and add any results to the report. Rank 0 calls it."""

    @abstractmethod
    def cost(self, problem: Problem, sizes: BuiltSizes) -> Need:
        """The memory and the disk that it needs."""
