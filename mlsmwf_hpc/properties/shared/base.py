"""What a property is: its keys, its checks, its calculation, its report and its cost."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck.orbital_keys import OrbitalChoice
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import Section, values_for
from mlsmwf_hpc.deck.values import Reader
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.output.citation import BERRY_CURVATURE, Citation, StoredResult
from mlsmwf_hpc.output.figures import Drawer, ResultSection
from mlsmwf_hpc.output.report import LAST_PLACE, OutputFile, Report, Result
from mlsmwf_hpc.protocols import Messages, Work


class Cost(NamedTuple):
    """The bytes that a property needs."""

    computing: Need
    """The memory in which it is computed."""
    interpolation: float
    """The part of that memory which grows with the model."""
    reporting: Need
    """The memory in which rank 0 reports it, and its files. The keys are relative to the property."""


@dataclass(frozen=True)
class Property(ABC):
    """One key of the deck's `properties`. The fields are its keys, in atomic units.

    The first line of a subclass's docstring describes it on the reference page.
    """

    name: ClassVar[str]
    """The key in the deck, the section of the results, and the name of the table and the figure."""
    title: ClassVar[str]
    """The heading in the log."""
    place: ClassVar[int] = LAST_PLACE
    """Properties are computed and listed in this order."""
    results: ClassVar[tuple[Result, ...]]
    files: ClassVar[tuple[OutputFile, ...]] = ()
    """The tables, figures and other files that it can write."""
    output_type: ClassVar[type | None]
    """The dataclass that `compute` returns and a checkpoint stores. None stores nothing."""
    revision: ClassVar[int] = 1
    """Raise it when a correction changes the output, so that stored ones are no longer reused."""
    formula_from: ClassVar[str] = ""
    """The paper to cite for its formula, if that is not common knowledge."""

    # What the source must give, and what it should warn of.
    operators: ClassVar[tuple[str, ...]] = ()
    """The operators that it is built from. Not every source has `spin` and `torque`."""
    is_at_fermi_level: ClassVar[bool] = False
    """Whether it cannot be computed without a Fermi level."""
    needs_true_energies: ClassVar[bool] = False
    """Whether a rigid shift of the empty bands, which is not applied, would change more than a drawing."""
    needs_spin_orbit: ClassVar[bool] = False
    """Whether it vanishes without spin-orbit coupling."""
    sums_filled_states: ClassVar[bool] = False
    """Whether filled states outside the model would add to it."""
    uses_position: ClassVar[bool] = False
    """Whether it may use the position matrix."""
    is_hall_effect: ClassVar[bool] = False
    """Whether it is a Hall response, which postw90 gives without the factor 2 for spin."""
    turns_moment: ClassVar[bool] = False
    """Whether it is an `AxisScan`."""

    @classmethod
    def reader(cls) -> Reader["Property"]:
        """What reads the property's value in the deck."""
        return Section(cls)

    def faults(self) -> Faults:
        """What is wrong among its keys, whatever the source. Keys are relative to the property."""
        yield from ()

    def faults_for(self, material: Material) -> Faults:
        """Why this material cannot give it. Keys are relative to the property."""
        for operator in sorted({"spin", "torque"}.intersection(self.operators), reverse=True):
            yield from lacking_operator("", "pauli" if operator == "spin" else operator, material)

    def orbital_faults(self, material: Material) -> Faults:
        """Which of the orbitals that it names the material lacks. It is not asked while the source may yet choose."""
        yield from ()

    def late_faults(self, model: CrystalModel) -> Faults:
        """The faults that only the finished model shows."""
        yield from ()

    @property
    def takes_standard_path(self) -> bool:
        """Whether it follows the standard path of the Bravais lattice, which a rounded cell can change."""
        return False

    @property
    def orbital_choices(self) -> list[OrbitalChoice]:
        """The orbitals that it chooses among the model's. A source may have to read more to know them."""
        return []

    @property
    def level_temperature(self) -> float | None:
        """k_B·T in Ha of the converged Fermi level that the model must come with. None if it needs no such level."""
        return None

    @property
    def stage_name(self) -> str:
        """The name of its checkpoints. Properties with one name and the same inputs are computed once."""
        return self.name

    def inputs(self, material: Material) -> tuple[Any, ...]:
        """All that the output depends on besides the model, as plain values."""
        return (values_for(self, "compute"),)

    @abstractmethod
    def compute(self, model: CrystalModel, work: Work) -> Any:
        """The output, in atomic units. All ranks call it, and that of rank 0 counts."""

    @abstractmethod
    def report(self, model: CrystalModel, output: Any, report: Report) -> None:
        """Add the results and the table to the report in users' units, and log them. Rank 0 calls it."""

    def warn(self, model: CrystalModel, output: Any, log: Messages) -> None:  # noqa: B027
        """Warn of whatever makes the output less than it seems. Rank 0 calls it after `report`."""

    @property
    def file_names(self) -> list[str]:
        """The files that it will write, its figure included."""
        return [file.name for file in self.files]

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer | None:
        """What draws these results of the property, or None if they make no figure."""
        return None

    @classmethod
    def citations(cls, keys: Mapping[str, Any], stored: StoredResult) -> Iterable[Citation]:
        """What to cite for it, from the texts of its keys in a finished run's deck and from its results."""
        if "berry_curvature" in cls.operators:
            yield BERRY_CURVATURE
        if cls.formula_from:
            yield Citation(cls.title, cls.formula_from)

    @abstractmethod
    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        """The memory and disk that it needs on so many ranks."""


@dataclass(frozen=True)
class AxisOutputs:
    """The outputs of an `AxisScan`, one for each direction of the moment."""

    outputs: list[Any]
    is_potential_fixed: bool
    """Whether all directions share one self-consistency."""


@dataclass(frozen=True)
class AxisScan(Property):
    """A property that is computed for several directions of the moment, each with a model of its own.

    `compute` is called for each direction. `report` and `warn` get the first model and the `AxisOutputs`.
    """

    turns_moment = True

    @abstractmethod
    def turns(self, material: Material) -> Real:
        """The rotation vectors (direction, 3) that take the material's axis to each direction. The first is zero."""

    @abstractmethod
    def report_direction(self, model: CrystalModel, output: Any, log: Messages) -> None:
        """Log what was found for one direction. Rank 0 calls it."""


def lacking_operator(key: str, operator: str, material: Material) -> Faults:
    """A fault of the key if the material's model will not have `velocity`, `pauli` or `torque`."""
    if operator in material.operators:
        return
    if operator != "velocity" and material.spin != "spinor":
        yield key, f"this needs spinors, and the source's spin is '{material.spin}'."
    else:
        yield key, f"this needs the operator {operator}, which the source's files do not have."
