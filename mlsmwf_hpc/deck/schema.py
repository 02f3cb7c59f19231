"""Every key of the deck. Energies are stored in Ha, and lengths in the structure's unit."""

from dataclasses import dataclass
from typing import Literal

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import Section, Sections, key

Vector = tuple[float, float, float]
MeshShape = tuple[int, int, int]
Window = tuple[float, float]

COARSE_MESH = read.mesh(1000, 1e6)
FINE_MESH = read.mesh(100_000, 1e11)
STEPS = read.integer(1, 1_000_000)


@dataclass(frozen=True)
class Atom:
    element: str = key(lambda entry: read.text(entry).capitalize(), "The chemical symbol.")
    position: Vector = key(read.vector, "Three fractional coordinates.")
    moment: float = key(read.number, "The starting moment in μB, along the magnetisation axis.", "0")


@dataclass(frozen=True)
class Structure:
    unit: str = key(read.choice(*read.LENGTH_UNITS), "The unit of all lengths in the deck: `bohr` or `angstrom`.")
    cell: tuple[Vector, ...] = key(read.list_of(read.vector, 3), "Three lattice vectors, one per row.")
    atoms: tuple[Atom, ...] = key(Sections(Atom), "A list of the atoms in the cell.")


@dataclass(frozen=True)
class Scf:
    mesh: MeshShape = key(COARSE_MESH, "The k-point mesh, such as `[8, 8, 8]`.")
    smearing: float = key(read.positive(read.energy), "k_B·T of the Fermi-Dirac occupations.", "0.005 Ry")
    tolerance: float = key(
        read.checked(read.number, lambda value: 1e-10 <= value <= 1e-2, "must lie between 1e-10 and 0.01"),
        "Converged when √(V ∫ Δn² + Δm²) per electron is below this.",
        "1e-6",
    )
    mixing: float = key(
        read.checked(read.number, lambda value: 0 < value <= 1, "must be above 0 and at most 1"),
        "The fraction of the residual that Pulay mixing adds. Lower it if the residual does not fall.",
        "0.7",
    )
    max_steps: int = key(STEPS, "After this many steps the run ends with exit status 3.", "100")


@dataclass(frozen=True)
class Source:
    kind: str = key(read.choice("planewave"), "Where the moments come from: `planewave`.")
    pseudopotentials: dict[str, str] = key(
        read.by_element(read.text),
        "A norm-conserving UPF file for each element: a path, or `builtin:NAME` for one that is shipped.",
    )
    cutoff: float = key(read.positive(read.energy_with_unit), "The wavefunction cutoff with its unit, such as `70 Ry`.")
    spin: str = key(read.choice("none", "collinear", "spinor"), "`none`, `collinear` or `spinor`.", "none")
    spin_orbit: bool = key(
        read.boolean, "Whether spinors feel spin-orbit coupling, which needs fully relativistic files.", "true"
    )
    magnetization_axis: Vector = key(
        read.checked(read.vector, lambda axis: max(map(abs, axis)) > 1e-12, "must not be zero"),
        "With spinors, the Cartesian direction of the magnetic moment, which is opposite to the majority spin.",
        "[0, 0, 1]",
    )
    symmetry: bool = key(read.boolean, "Whether to use the magnetic space group, in any stage.", "true")
    scf: Scf = key(Section(Scf), "The self-consistency.")


@dataclass(frozen=True)
class Potential:
    form: str = key(read.choice("correlation"), "`correlation`: V_I+ = d_I · V_c(r_s)^I.", "correlation")
    d2: float = key(read.not_negative(read.number), "The coefficient of the second moment.")
    d3: float = key(read.number, "The coefficient of the third moment.", "0")


@dataclass(frozen=True)
class ExponentFit:
    fit_moment: float = key(read.positive(read.number), "Choose t so that the cell has this moment, in μB.")


@dataclass(frozen=True)
class EnergyZero:
    reference: str = key(
        read.choice("interstitial", "absolute"),
        "`interstitial`: the mean potential of M1 between the atoms. `absolute`: the zero of the source's scale.",
        "interstitial",
    )
    radius: float | None = key(
        read.positive(read.number),
        "The interstitial region begins this far from the atoms. Without it, at 0.48 of the shortest bond.",
        None,
    )
    offset: float = key(read.energy, "Added to the reference.", "0 eV")


@dataclass(frozen=True)
class Moments:
    poles: int = key(read.integer(1, 2), "P: 1 is Kohn-Sham theory, and 2 uses four moments.", "1")
    basis_states: int = key(
        read.integer(1, 10_000),
        "N_S, the number of eigenstates of M1 that are kept, per spin channel if `spin` is `collinear`.",
    )
    potential: Potential | None = key(Section(Potential), "The moment potentials. Two poles need them.", None)
    spin_exponent: float | ExponentFit = key(
        Section(ExponentFit, read.checked(read.number, lambda t: abs(t) <= 10, "must lie between -10 and 10")),
        "t in the factor ζ^t of V_2+: a number, or a mapping that asks for a fit.",
        "0",
    )
    energy_zero: EnergyZero = key(Section(EnergyZero), "The energy from which the powers of M1 are taken.", "{}")


@dataclass(frozen=True)
class Wannier:
    mesh: MeshShape = key(COARSE_MESH, "The k-point mesh on which the functions are built, such as `[8, 8, 8]`.")
    projections: dict[str, tuple[str, ...]] = key(
        read.by_element(
            read.checked(
                read.list_of(read.choice("s", "p", "d", "f")),
                lambda shells: len(set(shells)) == len(shells),
                "name each shell once",
            )
        ),
        "The shells of trial orbitals on each element, such as `{Ni: [s, p, d]}`.",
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
class Corner:
    label: str = key(read.text, "The name on the plot.")
    point: Vector = key(read.vector, "Three fractional coordinates.")


@dataclass(frozen=True)
class Bands:
    path: tuple[Corner, ...] | None = key(
        Sections(Corner), "A list of corners. Without it, the standard path of the Bravais lattice.", None
    )
    count: int = key(read.integer(2, 100_000), "About how many k-points the path has.", "400")
    window: Window = key(read.window, "The range of the plot. The table holds all bands.", "[-12 eV, 6 eV]")


@dataclass(frozen=True)
class Dos:
    mesh: MeshShape = key(FINE_MESH, "The fine k-point mesh, such as `[48, 48, 48]`.")
    window: Window = key(read.window, "The range of energies.", "[-12 eV, 6 eV]")
    broadening: float = key(read.positive(read.energy), "The standard deviation of the Gaussian.", "0.05 eV")


@dataclass(frozen=True)
class EnergyRange:
    from_: float = key(read.energy, "The first shift.")
    to: float = key(read.energy, "The last shift.")
    count: int = key(read.integer(2, 100_000), "The number of evenly spaced shifts.")


@dataclass(frozen=True)
class Ahc:
    mesh: MeshShape = key(FINE_MESH, "The fine k-point mesh, such as `[144, 144, 144]`.")
    temperature: float = key(read.not_negative(read.energy), "k_B·T of the occupations, such as `300 K`.", "0 K")
    fermi_energy: float | None = key(
        read.energy, "The Fermi level on the source's scale. Without it, the electron count on `mesh` sets it.", None
    )
    fermi_shifts: EnergyRange | tuple[float, ...] | None = key(
        Section(EnergyRange, read.list_of(read.energy)),
        "Shifts of the Fermi level at which σ is also given: a list, or a mapping for a range.",
        None,
    )
    velocity: Literal["first_moment", "direct", "berry"] | None = key(
        read.choice("first_moment", "direct", "berry"),
        "`first_moment`, `direct` or `berry`. Without it, `berry` at one pole and `first_moment` at two.",
        None,
    )
    symmetry: bool = key(read.boolean, "Whether to sum over the irreducible wedge only.", "true")


@dataclass(frozen=True)
class Properties:
    points: tuple[Vector, ...] | None = key(
        read.list_of(read.vector), "A list of fractional k-points at which energies and weights are reported.", None
    )
    bands: Bands | None = key(Section(Bands), "The band structure with spectral weights.", None)
    dos: Dos | None = key(Section(Dos), "The weighted, spin-resolved density of states.", None)
    ahc: Ahc | None = key(Section(Ahc), "The anomalous Hall conductivity.", None)


@dataclass(frozen=True)
class Run:
    checkpoint_interval: float = key(read.not_negative(read.duration), "The most work that a kill may lose.", "10 min")
    walltime: float | None = key(
        read.positive(read.duration), "Stop, resumably, before this invocation has taken so long.", None
    )


@dataclass(frozen=True)
class Settings:
    structure: Structure = key(Section(Structure), "The crystal.")
    source: Source = key(Section(Source), "Where the moments come from.")
    moments: Moments = key(Section(Moments), "The moment functional.")
    wannier: Wannier | None = key(Section(Wannier), "The Wannier functions. Every property needs them.", None)
    properties: Properties = key(Section(Properties), "What is interpolated.", "{}")
    run: Run = key(Section(Run), "Checkpoints and the time limit. No result depends on them.", "{}")
