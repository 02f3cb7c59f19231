"""The sections of the deck. Energies are stored in Ha, and lengths in the structure's unit."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.moment_keys import Moments
from mlsmwf_hpc.deck.property_keys import Properties
from mlsmwf_hpc.deck.sections import Section, Sections, key
from mlsmwf_hpc.deck.source_keys import SOURCES, AnySource
from mlsmwf_hpc.deck.values import COARSE_MESH, STEPS, MeshShape, Vector, Window


@dataclass(frozen=True)
class Atom:
    element: str = key(lambda entry: read.text(entry).capitalize(), "The chemical symbol.")
    position: Vector = key(read.vector, "Three fractional coordinates.")
    moment: float = key(read.number, "The starting moment in μB, along the magnetisation axis.", "0")


@dataclass(frozen=True)
class Structure:
    unit: str = key(read.choice(*read.LENGTH_UNITS), "The unit of all lengths in the deck: `bohr` or `angstrom`.")
    cell: tuple[Vector, ...] = key(read.list_of(read.vector, 3), "Three lattice vectors, one per row.")
    atoms: tuple[Atom, ...] | None = key(Sections(Atom), "A list of the atoms in the cell. Plane waves need it.", None)


@dataclass(frozen=True)
class Wannier:
    mesh: MeshShape | None = key(
        COARSE_MESH, "The k-point mesh on which the functions are built. A moment file has its own.", None
    )
    projections: dict[str, tuple[str, ...]] | None = key(
        read.by_element(
            read.checked(
                read.list_of(read.choice("s", "p", "d", "f")),
                lambda shells: len(set(shells)) == len(shells),
                "name each shell once",
            )
        ),
        "Plane waves need it: the shells of trial orbitals on each element, such as `{Ni: [s, p, d]}`.",
        None,
    )
    frozen_window: Window | None = key(read.window, "States in `[lower, upper]` are kept exactly.", None)
    outer_window: Window | None = key(read.window, "Only states in `[lower, upper]` are used. Without it, all.", None)
    symmetry: bool = key(
        read.boolean,
        "Whether the functions keep the symmetry of their trial orbitals. Otherwise they may turn into hybrids.",
        "true",
    )
    tolerance: float = key(
        read.positive(read.number),
        "Each minimisation ends when five steps together gain less than this fraction of the spread.",
        "1e-7",
    )
    max_steps: int = key(STEPS, "After this many steps a minimisation ends with a warning.", "1000")
    check_points: int = key(
        read.integer(1, 100_000), "How many k-points off the mesh are diagonalised directly, as a check.", "40"
    )


@dataclass(frozen=True)
class Xsf:
    functions: tuple[int, ...] | None = key(
        read.list_of(read.integer(1, 100_000)), "A list of their numbers in the log. Without it, all.", None
    )
    cells: MeshShape = key(
        read.mesh(100, 1e4), "The size of the box around each centre, in cells, up to `wannier.mesh`.", "[3, 3, 3]"
    )
    spacing: float | None = key(read.positive(read.number), "The most between grid points. Without it, 0.3 bohr.", None)


@dataclass(frozen=True)
class Export:
    moment_file: bool = key(read.boolean, "Whether to write `moments.h5`, which a `moment_file` source reads.", "false")
    xsf: Xsf | None = key(Section(Xsf), "From plane waves, the Wannier functions in real space, by component.", None)


@dataclass(frozen=True)
class Run:
    checkpoint_interval: float = key(read.not_negative(read.duration), "The most work that a kill may lose.", "10 min")
    walltime: float | None = key(
        read.positive(read.duration), "Stop, resumably, before this invocation has taken so long.", None
    )


@dataclass(frozen=True)
class Settings:
    structure: Structure | None = key(
        Section(Structure), "The crystal. A `_tb.dat` and a moment file have their own.", None
    )
    source: AnySource = key(SOURCES, "Where the moments come from.")
    moments: Moments = key(Section(Moments), "The moments beyond the first.", "{}")
    wannier: Wannier | None = key(
        Section(Wannier), "The Wannier functions. With plane waves, every property needs them.", None
    )
    properties: Properties = key(Section(Properties), "What is interpolated.", "{}")
    export: Export = key(Section(Export), "Files for other programs, written to the output folder.", "{}")
    run: Run = key(Section(Run), "Checkpoints and the time limit. No result depends on them.", "{}")
