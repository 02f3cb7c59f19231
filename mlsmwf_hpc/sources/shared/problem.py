"""A deck that has been read and checked: what the stages need from each kind of source."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.integration.crystal_model import Material
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.sources.shared.adapter import Adapter
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy
from mlsmwf_hpc.wannier.real_space import ModelForm
from mlsmwf_hpc.wannier.states import MeshStates

if TYPE_CHECKING:
    from mlsmwf_hpc.workflow.job import Job


@dataclass(frozen=True)
class GroundState:
    """What a source needs to give moments."""

    fermi_level: float | None
    state: Any = None
    """The output of its self-consistency, if it has one."""


@dataclass(frozen=True)
class Footprint:
    """A source's own needs, in complex numbers."""

    workspace: float = 0
    """On each rank, to give the moments at one k-point."""
    solver: float = 0
    """The part of that which a rank without a k-point does not need."""
    functions: float = 0
    """Kept at each k-point of the Wannier mesh until the overlaps are done."""
    reading: float = 0
    """On rank 0, to read its stored states or its hoppings."""
    scf_memory: float = 0
    scf_idle: float = 0
    """By how much the mean over the ranks is lower, because the k-points do not divide evenly among them."""
    scf_disk: float = 0
    scf_passing_disk: float = 0
    cells: int = 0
    """The R vectors of its exact model."""
    plane_cells: int = 0
    """The most places in a plane that those vectors span, whether they fill them or not."""


@dataclass(frozen=True)
class WannierDefaults:
    """How a source wants its functions built, where the deck is silent."""

    outer_window: Window | None = None
    """On the source's own scale, like the next."""
    frozen_window: Window | str = "auto"
    disentangles: bool = True
    localises: bool = True
    keeps_orbitals: bool = False
    """Whether to stay where the descents from the projections end, because a self-energy is given for those."""
    knows_centres: bool = True
    form: ModelForm = field(default_factory=ModelForm)
    sites: Real | None = None
    """Cartesian points (n, 3) beside which to place the centres, if the source does not know those."""


@dataclass(frozen=True)
class Problem(ABC):
    deck: Deck
    header: Header
    notices: list[str]
    turn: tuple[float, ...] = field(default=(), kw_only=True)
    """The rotation vector by which the moment has been turned from the deck's axis."""
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    gauge_files: tuple[Path, ...] = field(default=(), kw_only=True)
    """A .chk for each channel, in place of the minimisation."""
    gauge_digests: tuple[str, ...] = field(default=(), kw_only=True)
    late_self_energy: SelfEnergy | None = field(default=None, kw_only=True)
    """Added to the finished one-pole model."""

    has_exact_model: ClassVar[bool] = False
    can_unfold: ClassVar[bool] = False
    """Whether its source is a `SymmetricSource`."""
    has_stored_states: ClassVar[bool] = False

    @property
    def wannier(self) -> Wannier | None:
        return self.deck.settings.wannier

    @property
    def poles(self) -> int:
        """Of the model from which the properties come."""
        return (self.late_self_energy or self.header).poles

    @property
    def material(self) -> Material:
        """What a property may know of the crystal before its model is built."""
        header = self.header
        filling = header.electrons, header.fermi_level
        return Material(
            header.crystal, header.spin, header.axis, self.poles, header.operators, *filling, header.symmetry
        )

    def sample_bands(self) -> tuple[Real, float] | None:
        """The energies (k, band) at a few k-points and the Fermi level, in Ha, if they are cheap to have beforehand."""
        return None

    @property
    def has_energies(self) -> bool:
        """Without them there are spreads, but no model to keep."""
        return True

    @property
    def wannier_defaults(self) -> WannierDefaults:
        return WannierDefaults()

    @property
    @abstractmethod
    def identity(self) -> tuple[Any, ...]:
        """What the moments depend on, besides the self-consistency and the turn. Files count by content."""

    @property
    def trial_identity(self) -> Any:
        """What the projections depend on besides."""
        return None

    def scf_stage(self) -> Stage[Any] | None:
        return None

    def converge(self, job: "Job", stage: Stage[Any]) -> GroundState:
        """Run, or reuse, and report the stage of `scf_stage`."""
        raise NotImplementedError

    def source(self, ground: GroundState) -> Adapter:
        """Unless it has `read_states` and no check points."""
        raise NotImplementedError

    def of_channel(self, channel: int) -> "Problem":
        """The problem with the windows and sites of one spin channel, where the source gives each its own."""
        return self

    def read_states(self, log: Log, channel: int) -> MeshStates:
        """The states of one spin channel from the source's files, if `has_stored_states`. Rank 0 calls it."""
        raise NotImplementedError

    def examine(self, channels: list[MeshStates]) -> list[str]:
        """Refuses states whose files do not belong together, and gives warnings where that is only likely."""
        return []

    def projection_origin(self, channel: int) -> str:
        """The file or key that a message on the projections names."""
        return self.deck.where("source")

    def exact_model(self, ground: GroundState) -> ChannelModel:
        """If `has_exact_model`."""
        raise NotImplementedError

    def turned(self, angles: Real) -> "Problem":
        """With the moment turned by a rotation vector. If its `scf_stage` is the same, so is its `GroundState`."""
        raise NotImplementedError

    @abstractmethod
    def describe(self, log: Log) -> None: ...

    @abstractmethod
    def footprint(self, ranks: int) -> Footprint: ...
