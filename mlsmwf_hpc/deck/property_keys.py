"""The keys of the deck's `properties` section."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import Section, Sections, key
from mlsmwf_hpc.deck.values import MeshShape, Vector
from mlsmwf_hpc.interpolation.velocity import Velocity
from mlsmwf_hpc.units import AMPERE_PER_METRE_KELVIN, ANGSTROM, EV, SIEMENS_PER_CM

FINE_MESH = read.mesh(100_000, 1e11)
WINDOW = "Without it, `[-12 eV, 6 eV]`, or all bands if there is no Fermi level."


@dataclass(frozen=True)
class Corner:
    label: str = key(read.text, "The name on the plot.")
    point: Vector = key(read.vector, "Three fractional coordinates.")


@dataclass(frozen=True)
class OnPath:
    path: tuple[Corner, ...] | None = key(
        Sections(Corner), "A list of corners. Without it, the standard path of the Bravais lattice.", None
    )
    count: int = key(read.integer(2, 100_000), "About how many k-points the path has.", "400")


@dataclass(frozen=True)
class AlongPath(OnPath):
    window: Window | None = key(read.window, f"The range of energies that is drawn. {WINDOW}", None)


@dataclass(frozen=True)
class Bands(AlongPath):
    colour: str = key(
        read.choice("axis", "x", "y", "z"),
        "`axis` colours the bands from ↓ to ↑. With spinors, `x`, `y` or `z` colours them by that ⟨σ⟩.",
        "axis",
    )


@dataclass(frozen=True)
class SpectralFunction(AlongPath):
    broadening: float = key(read.positive(read.energy), "The half width of the Lorentzian.", "0.05 eV")


def tolerance_key(what: str, unit: str, size: float, *spellings: str) -> Any:
    reader = read.positive(read.quantity(f"a number, in {unit}", dict.fromkeys((unit, *spellings), size), size))
    return key(reader, f"In place of `mesh`: refine until the error of {what} is below this, in {unit}.", None)


@dataclass(frozen=True)
class ZoneIntegral:
    mesh: MeshShape | None = key(FINE_MESH, "The fine k-point mesh, such as `[96, 96, 96]`.", None)
    tolerance: float | None = tolerance_key("each component", "S/cm", SIEMENS_PER_CM)
    symmetry: bool = key(read.boolean, "Whether to sum over the irreducible wedge only.", "true")


@dataclass(frozen=True)
class Dos(ZoneIntegral):
    tolerance: float | None = tolerance_key("each spin at each energy", "states/eV", 1 / EV)
    window: Window | None = key(read.window, f"The range of energies. {WINDOW}", None)
    broadening: float = key(read.positive(read.energy), "The standard deviation of the Gaussian.", "0.05 eV")


@dataclass(frozen=True)
class AtLevel:
    fermi_energy: float | None = key(
        read.energy,
        "The Fermi level on the source's scale. Without it, the electrons are counted, or else it is the source's.",
        None,
    )

    def level_or(self, default: float) -> float:
        return default if self.fermi_energy is None else self.fermi_energy


@dataclass(frozen=True)
class Thermal(AtLevel):
    temperature: float = key(read.not_negative(read.energy), "k_B·T of the occupations, such as `300 K`.", "0 K")


@dataclass(frozen=True)
class FilledStates(Thermal, ZoneIntegral):
    """A sum over the occupied states."""


@dataclass(frozen=True)
class SpinMoment(FilledStates):
    tolerance: float | None = tolerance_key("each component", "μB", 1.0, "muB")


@dataclass(frozen=True)
class Torque(FilledStates):
    tolerance: float | None = key(
        read.positive(read.energy), "In place of `mesh`: refine until the error of the torque is below this.", None
    )


@dataclass(frozen=True)
class EnergyRange:
    from_: float = key(read.energy, "The first.")
    to: float = key(read.energy, "The last.")
    count: int = key(read.integer(2, 100_000), "How many there are, evenly spaced.")

    @property
    def values(self) -> Real:
        return np.linspace(self.from_, self.to, self.count)


@dataclass(frozen=True)
class Response(AtLevel):
    """To an electric field."""

    velocity: Velocity | None = key(
        read.choice("first_moment", "direct", "berry"),
        "`first_moment`, `direct` or `berry`. Without it, `berry` at one pole and `first_moment` at more.",
        None,
    )


@dataclass(frozen=True)
class SharpResponse(Response):
    """Of states without a width, so that it diverges where two bands meet."""

    degeneracy_threshold: float | None = key(
        read.positive(read.energy),
        "Two bands begin to count as degenerate below this gap. Without it, 1 meV, or less in a narrow spectrum.",
        None,
    )


@dataclass(frozen=True)
class Ahc(SharpResponse, FilledStates):
    fermi_shifts: EnergyRange | tuple[float, ...] | None = key(
        Section(EnergyRange, read.list_of(read.energy)),
        "Shifts of the Fermi level at which σ is also given: a list, or a mapping for a range.",
        None,
    )

    @property
    def shifts(self) -> Real:
        shifts = self.fermi_shifts
        return shifts.values if isinstance(shifts, EnergyRange) else np.array(shifts or [0.0])


@dataclass(frozen=True)
class SpinHall(Ahc):
    """Its tolerance is in (ħ/e) S/cm."""


@dataclass(frozen=True)
class Nernst(SharpResponse, FilledStates):
    tolerance: float | None = tolerance_key("each component", "A/(m K)", AMPERE_PER_METRE_KELVIN, "A/mK")
    temperature: float = key(read.positive(read.energy), "k_B·T.", "300 K")


@dataclass(frozen=True)
class Optical(SharpResponse, FilledStates):
    photon_energies: EnergyRange = key(Section(EnergyRange), "The range of ħω.", "{from: 0, to: 6, count: 121}")
    broadening: float = key(read.positive(read.energy), "The half width of each transition.", "0.1 eV")


@dataclass(frozen=True)
class SpinOrbitTorque(Response, ZoneIntegral):
    tolerance: float | None = tolerance_key("each component", "eÅ", ANGSTROM, "e·Å", "eA")
    broadening: float = key(read.positive(read.energy), "The half width Γ of each state.", "25 meV")


@dataclass(frozen=True)
class Curvature(SharpResponse, Thermal):
    """The Berry curvature of the occupied states."""


@dataclass(frozen=True)
class BerryPath(Curvature, OnPath):
    """Along a path."""


@dataclass(frozen=True)
class BerryPlane(Curvature):
    edges: tuple[Vector, ...] = key(read.list_of(read.vector, 2), "The two fractional vectors that span the plane.")
    origin: Vector = key(read.vector, "Its first corner.", "[0, 0, 0]")
    count: tuple[int, ...] = key(read.list_of(read.integer(2, 1000), 2), "The points along each edge.", "[101, 101]")


@dataclass(frozen=True)
class FermiSurface(AtLevel):
    mesh: MeshShape = key(read.mesh(1000, 4e6), "The k-point mesh.", "[48, 48, 48]")


@dataclass(frozen=True)
class Anisotropy(Torque):
    to: Vector = key(read.direction, "The Cartesian direction to which the moment turns from `magnetization_axis`.")
    count: int = key(read.integer(3, 361), "The number of evenly spaced axes, both ends included.", "7")


@dataclass(frozen=True)
class Properties:
    points: tuple[Vector, ...] | None = key(
        read.list_of(read.vector), "A list of fractional k-points at which energies and weights are reported.", None
    )
    bands: Bands | None = key(Section(Bands), "The band structure with spectral weights.", None)
    spectral_function: SpectralFunction | None = key(Section(SpectralFunction), "A(k, ω) along a path.", None)
    dos: Dos | None = key(Section(Dos), "The weighted, spin-resolved density of states.", None)
    ahc: Ahc | None = key(Section(Ahc), "The anomalous Hall conductivity.", None)
    spin: SpinMoment | None = key(Section(SpinMoment), "The spin moment.", None)
    torque: Torque | None = key(Section(Torque), "The anisotropy torque on the moment.", None)
    anisotropy: Anisotropy | None = key(Section(Anisotropy), "That torque as the axis turns, and its integral.", None)
    torkance: SpinOrbitTorque | None = key(Section(SpinOrbitTorque), "The spin-orbit torque per field.", None)
    spin_hall: SpinHall | None = key(Section(SpinHall), "The spin Hall conductivity, in (ħ/e) S/cm.", None)
    optical: Optical | None = key(Section(Optical), "The interband optical conductivity.", None)
    nernst: Nernst | None = key(Section(Nernst), "The anomalous Nernst coefficient.", None)
    berry_path: BerryPath | None = key(Section(BerryPath), "The Berry curvature along a path.", None)
    berry_plane: BerryPlane | None = key(Section(BerryPlane), "The Berry curvature on a plane.", None)
    fermi_surface: FermiSurface | None = key(Section(FermiSurface), "The Fermi surface with its weights.", None)

    @property
    def at_level(self) -> dict[str, AtLevel]:
        """Those that need a Fermi level, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, AtLevel)}
