"""The keys of a plane-wave deck in the sections `source` and `wannier`."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.orbital_keys import ORBITALS, read_site
from mlsmwf_hpc.deck.sections import KeyGroup, Section, Sections, key
from mlsmwf_hpc.deck.values import COARSE_MESH, STEPS, Auto, MeshShape, Vector
from mlsmwf_hpc.sources.shared.keys import SCF_MIXING, SCF_SMEARING, SCF_TOLERANCE


@dataclass(frozen=True)
class PlaneWaveScfKeys:
    """The section `source.scf` of plane waves."""

    mesh: MeshShape = key(COARSE_MESH, "The k-point mesh, such as `[8, 8, 8]`.")
    smearing: float = key(SCF_SMEARING, "k_B·T of the Fermi-Dirac occupations.", "0.005 Ry")
    tolerance: float = key(SCF_TOLERANCE, "Converged when √(V ∫ Δn² + Δm²) per electron is below this.", "1e-6")
    # A converged density does not depend on the way to it.
    mixing: float = key(
        SCF_MIXING,
        "The fraction of the residual that Pulay mixing adds. Lower it if the residual does not fall.",
        "0.7",
        only_for="iteration",
        stand_in=0,
    )
    max_steps: int = key(
        STEPS, "After this many steps the run ends with exit status 3.", "100", only_for="iteration", stand_in=0
    )
    spin_orbit: bool = key(
        read.boolean, "With `false`, spin-orbit coupling is added only once the density has converged.", "true"
    )


@dataclass(frozen=True)
class PlaneWaveKeys:
    """The section `source` of a plane-wave calculation."""

    pseudopotentials: dict[str, str] = key(
        read.by_element(read.text),
        "A norm-conserving UPF file for each element: a path, `dojo:TABLE/ELEMENT`, or `builtin:NAME`.",
    )
    cutoff: float = key(read.positive(read.energy_with_unit), "The wavefunction cutoff with its unit, such as `70 Ry`.")
    spin: str = key(read.choice("none", "collinear", "spinor"), "`none`, `collinear` or `spinor`.", "none")
    spin_orbit: bool = key(
        read.boolean, "Whether spinors feel spin-orbit coupling, which needs fully relativistic files.", "true"
    )
    magnetization_axis: Vector = key(
        read.direction,
        "With spinors, the Cartesian direction of the magnetic moment, which is opposite to the majority spin.",
        "[0, 0, 1]",
    )
    symmetry: bool = key(read.boolean, "Whether to use the magnetic space group, in any stage.", "true")
    scf: PlaneWaveScfKeys = key(Section(PlaneWaveScfKeys), "The self-consistency.")


@dataclass(frozen=True)
class Projection:
    """One item of `wannier.projections`: trial orbitals on a site, with their local axes."""

    site: str | Vector = key(
        read_site, "An element, one atom such as `Fe2` for the second of all, or a fractional position."
    )
    orbitals: tuple[str, ...] = key(ORBITALS, "A list of shells, single orbitals and hybrids, such as `[sp3d2, t2g]`.")
    z_axis: Vector = key(read.direction, "The Cartesian direction of the orbitals' z.", "[0, 0, 1]")
    x_axis: Vector | None = key(
        read.direction, "The direction of the orbitals' x. Without it, as near to x as can be.", None
    )


@dataclass(frozen=True)
class ProjectionKeys(KeyGroup):
    """The key of `wannier` that names the trial orbitals of plane waves."""

    section, follows = "wannier", "mesh"

    projections: dict[str, tuple[str, ...]] | tuple[Projection, ...] | Auto | None = key(
        Sections(Projection, read.or_auto(read.by_element(ORBITALS))),
        "Plane waves need it: the trial orbitals by element or atom, such as `{Ni: [s, p, d]}`, a list of sites, or "
        "`auto`.",
        None,
        only_for="overlaps",
    )
