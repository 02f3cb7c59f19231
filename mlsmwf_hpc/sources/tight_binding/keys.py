"""The keys of a tight-binding deck in the sections `source` and `moments`."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.matrices import Matrix, energy_matrix
from mlsmwf_hpc.deck.sections import KeyGroup, Section, Sections, key
from mlsmwf_hpc.deck.values import COARSE_MESH, STEPS, MeshShape, Vector
from mlsmwf_hpc.sources.shared.keys import SCF_MIXING, SCF_SMEARING, SCF_TOLERANCE, FillingKeys

MOST_ORBITALS = 2000


@dataclass(frozen=True)
class Hopping:
    """One item of `source.hoppings`: matrix elements of H between the home cell and the cell at R."""

    cell: tuple[int, int, int] = key(
        read.list_of(read.integer(-1000, 1000), 3), "R of ⟨0 m|H|R n⟩. The conjugate at −R is implied."
    )
    between: tuple[int, int] | None = key(
        read.list_of(read.integer(1, MOST_ORBITALS), 2),
        "`[m, n]`, places in `orbitals` counted from 1. Without it, `value` is the matrix between all orbitals.",
        None,
    )
    value: Matrix = key(energy_matrix, "An energy, which may be complex, or a matrix. Between spinors, 2×2 in spin.")


@dataclass(frozen=True)
class ModelScfKeys:
    """The section `source.scf` of a tight-binding model."""

    mesh: MeshShape | None = key(
        COARSE_MESH, "The k-point mesh. Without it, about 4096 points in the directions that have hoppings.", None
    )
    smearing: float = key(SCF_SMEARING, "k_B·T of the Fermi-Dirac occupations.", "300 K")
    tolerance: float = key(SCF_TOLERANCE, "Converged when occupations and correlators (in eV) change by less.", "1e-8")
    # Where several solutions are stable, the mixing may choose among them.
    mixing: float = key(SCF_MIXING, "The fraction of the residual that is added in each step.", "0.5")
    max_steps: int = key(
        STEPS, "After this many steps the run ends with exit status 3.", "300", only_for="iteration", stand_in=0
    )


@dataclass(frozen=True)
class TightBindingKeys(FillingKeys):
    """The section `source` of a tight-binding model."""

    file: tuple[str, ...] | None = key(
        read.checked(read.one_or_list(read.text), lambda names: len(names) <= 2, "must be one file, or [UP, DOWN]"),
        "A `_tb.dat` or `_hr.dat`, plain or compressed, or `[UP, DOWN]` for the channels of a collinear calculation.",
        None,
    )
    hoppings: tuple[Hopping, ...] | None = key(Sections(Hopping), "A list of hoppings, in place of `file`.", None)
    orbitals: tuple[Vector, ...] | None = key(
        read.list_of(read.vector),
        "The fractional position of each orbital, or of each pair of spinors. A `_tb.dat` or `_r.dat` has its own.",
        None,
    )
    spin: str = key(
        read.choice("spinless", "none", "collinear", "spinor"),
        "`spinless`: each orbital holds one electron of unknown spin. `none`: it holds two. `collinear`: it is taken "
        "once for each spin, as it is with two files. `spinor`: the orbitals are pairs with σ_z = +1 and −1.",
        "spinless",
    )
    spin_order: str | None = key(
        read.choice("pairs", "blocks"),
        "`pairs`: the two spins of an orbital are neighbours. `blocks`: all σ_z = +1 come first. Without it, pairs, "
        "unless the file is clearly in blocks.",
        None,
    )
    magnetization_axis: Vector = key(
        read.direction, "With spinors, the direction of the model's moment. It defines ↑ and ↓.", "[0, 0, 1]"
    )
    scf: ModelScfKeys = key(
        Section(ModelScfKeys), "The sum that finds the Fermi level and the Hubbard correlators.", "{}", only_for="scf"
    )


@dataclass(frozen=True)
class Hubbard:
    """The section `moments.hubbard`: the interaction, and where its self-consistency starts."""

    u: tuple[float, ...] = key(
        read.one_or_list(read.energy), "U between the two spins of an orbital, or a list of them."
    )
    moment: tuple[float, ...] = key(
        read.one_or_list(read.checked(read.number, lambda moment: abs(moment) <= 1, "must lie between -1 and 1")),
        "The starting moment of each orbital in μB, along the axis, or a list of them.",
        "0",
    )
    intersite: str = key(
        read.choice("factorised", "none"),
        "Two-particle correlators between orbitals: `factorised` by Wick's theorem, or `none`.",
        "factorised",
    )


@dataclass(frozen=True)
class HubbardKeys(KeyGroup):
    """The key of `moments` that gives a model a Hubbard interaction."""

    section, place, is_in_every_fingerprint = "moments", 30, True

    hubbard: Hubbard | None = key(Section(Hubbard), "For tight binding, a self-consistent Hubbard interaction.", None)
