"""The sections of the deck that all sources share. Energies are stored in Ha, and lengths in the structure's unit."""

from dataclasses import dataclass
from typing import Any, TypeVar

from mlsmwf_hpc.arrays import Window
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.moment_keys import MomentKeys
from mlsmwf_hpc.deck.requests import Request
from mlsmwf_hpc.deck.sections import Choices, KeyGroup, OpenSection, Section, Sections, Variants, defaults_of, key
from mlsmwf_hpc.deck.values import COARSE_MESH, STEPS, Auto, MeshShape, Vector

Group = TypeVar("Group", bound=KeyGroup)


@dataclass(frozen=True)
class Atom:
    """One item of `structure.atoms`."""

    element: str = key(lambda entry: read.text(entry).capitalize(), "The chemical symbol.")
    position: Vector = key(read.vector, "Three fractional coordinates.")
    moment: float = key(read.number, "The starting moment in μB, along the magnetisation axis.", "0")


def _moments(entry: read.Entry) -> object:
    return (read.by_element if entry.is_mapping else read.list_of)(read.number)(entry)


@dataclass(frozen=True)
class Structure:
    """The section `structure`: a cell with its atoms, or the file that has them."""

    unit: str | None = key(
        read.choice(*read.LENGTH_UNITS),
        "The unit of all lengths in the deck: `bohr` or `angstrom`. A cell needs it.",
        None,
    )
    cell: tuple[Vector, ...] | None = key(read.list_of(read.vector, 3), "Three lattice vectors, one per row.", None)
    atoms: tuple[Atom, ...] | None = key(Sections(Atom), "A list of the atoms in the cell. Plane waves need it.", None)
    file: str | None = key(read.text, "A CIF, POSCAR or pw.x input, in place of `cell` and `atoms`.", None)
    moments: dict[str, float] | tuple[float, ...] | None = key(
        _moments, "With a file, the starting moments: by element, or a list by atom. Without it, the file's.", None
    )

    @property
    def length_unit(self) -> float:
        """The unit of the deck's lengths, in bohr."""
        return read.LENGTH_UNITS[self.unit or "angstrom"]


WINDOW_FORMS = "[lower, upper], auto or none"


def _frozen_window(entry: read.Entry) -> object:
    if entry.is_list:
        return read.window(entry)
    if (word := entry.text(WINDOW_FORMS).lower()) not in ("auto", "none"):
        raise entry.unexpected(WINDOW_FORMS)
    return word


@dataclass(frozen=True)
class Wannier(OpenSection):
    """The section `wannier`: how the Wannier functions are built and checked."""

    mesh: MeshShape | Auto | None = key(
        read.or_auto(COARSE_MESH),
        "The k-point mesh on which the functions are built, or with plane waves `auto`. Imported files have their own.",
        None,
        only_for="overlaps",
    )
    frozen_window: Window | str | None = key(
        _frozen_window,
        "States in `[lower, upper]` are kept exactly. Also `auto` or `none`. Without it, `auto`, or that of a .win.",
        None,
        only_for="gauge",
    )
    outer_window: Window | None = key(
        read.window, "Only states in `[lower, upper]` are used. Without it, all.", None, only_for="gauge"
    )
    symmetry: bool = key(
        read.boolean,
        "Whether the functions keep the symmetry of their trial orbitals. Otherwise they may turn into hybrids.",
        "true",
        only_for="gauge",
    )
    tolerance: float = key(
        read.positive(read.number),
        "A descent ends where the gradient is small and five steps gain less than this fraction of the spread.",
        "1e-7",
        only_for="gauge",
    )
    max_steps: int = key(STEPS, "After this many steps a descent ends with a warning.", "1000", only_for="gauge")
    check_points: int = key(
        read.integer(1, 100_000),
        "How many k-points off the mesh are diagonalised directly, as a check.",
        "40",
        only_for="direct",
    )
    accuracy: float | None = key(
        read.positive(read.quantity("an energy with its unit, such as '15 meV'", read.ENERGY_UNITS, None)),
        "The rms error off the mesh above which a model is rebuilt with other `auto` choices, and in the end gets a "
        "warning. Without it, 15 meV if the deck leaves any such choice, and else 30 meV.",
        None,
        only_for="report",
    )
    replicas: bool | None = key(
        read.boolean,
        "Whether to use minimal-distance replicas. Without it, yes, or as a .win file says.",
        None,
        only_for="model",
    )
    gauge_file: tuple[str, ...] | None = key(
        read.one_or_list(read.text),
        "The .chk that Wannier90 made from `export.wannier90`, in place of the minimisation. `[↑, ↓]` if collinear.",
        None,
        only_for="gauge",
    )

    @property
    def given_frozen_window(self) -> Window | None:
        """The frozen window in Ha from the Fermi level, or None unless the deck gives its bounds."""
        return None if isinstance(self.frozen_window, str) else self.frozen_window


@dataclass(frozen=True)
class Run:
    """The section `run`, on which no fingerprint depends."""

    checkpoint_interval: float = key(read.not_negative(read.duration), "The most work that a kill may lose.", "10 min")
    minimise_on: str = key(
        read.choice("root", "all"),
        "`root`: rank 0 minimises the spread, with the cores of its node's waiting ranks. `all`: all ranks share it.",
        "root",
    )
    walltime: float | None = key(
        read.positive(read.duration), "Stop, resumably, before this invocation has taken so long.", None
    )
    ignore_limits: bool | None = key(
        read.boolean, "With `true`, a run that seems too large for the memory or the disk starts with a warning.", None
    )


@dataclass(frozen=True)
class Settings:
    """The values of a whole deck. The registries give the keys of each source, property and export."""

    structure: Structure | None = key(
        Section(Structure), "The crystal. Imported files other than a `_hr.dat` have their own.", None
    )
    source: Any = key(Variants({}), "Where the moments come from.")
    moments: MomentKeys = key(Section(MomentKeys), "The moments beyond the first.", "{}")
    wannier: Wannier | None = key(
        Section(Wannier), "The Wannier functions. With plane waves, every property needs them.", None
    )
    observables: tuple[str, ...] | None = key(
        read.one_or_list(read.text),
        "A list of Python files with your own observables, whose names become keys of `properties`. "
        "Reading the deck runs their code.",
        None,
    )
    properties: dict[str, Request] = key(Choices({}), "What is interpolated.", "{}")
    export: dict[str, Any] = key(Choices({}), "Files for other programs, written to the output folder.", "{}")
    run: Run = key(
        Section(Run), "Checkpoints, ranks and the time limit. Results depend on them by rounding only.", "{}"
    )

    def group(self, group_type: type[Group]) -> Group:
        """The values of a group of keys that a source adds to a section. They are its defaults without the section."""
        section = getattr(self, group_type.section)
        found = [group for group in (section.groups if section else ()) if isinstance(group, group_type)]
        return found[0] if found else defaults_of(group_type)
