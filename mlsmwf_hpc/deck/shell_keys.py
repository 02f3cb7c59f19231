"""The keys of `moments` that put a self-energy on some orbitals."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.orbital_keys import OrbitalChoice
from mlsmwf_hpc.deck.sections import KeyGroup, Section, Sections, key
from mlsmwf_hpc.deck.shell_file_keys import ShellFileKeys
from mlsmwf_hpc.units import EV, MEV

LARGEST_ENERGY = 1000 * EV
NEAREST_ENERGY = 0.001 * MEV

_ENERGY = read.checked(read.energy, lambda value: abs(value) <= LARGEST_ENERGY, "must lie within ±1000 eV")
_POLE_ENERGY = read.checked(
    _ENERGY, lambda value: abs(value) >= NEAREST_ENERGY, "must not be zero, as Σ is `shift` at the Fermi level"
)


@dataclass(frozen=True)
class PoleKeys:
    """One item of a shell's `poles`, which adds coupling² · [1/(ω − energy) + 1/energy] to Σ(ω)."""

    energy: tuple[float, ...] = key(read.per_spin(_POLE_ENERGY), "From the Fermi level: one energy, or `[↑, ↓]`.")
    coupling: tuple[float, ...] = key(read.per_spin(_ENERGY), "One energy, or `[↑, ↓]`.")


@dataclass(frozen=True)
class ShellKeys(ShellFileKeys, OrbitalChoice):
    """One item of `moments.shells`: some orbitals, and their self-energy."""

    shift: tuple[float, ...] = key(
        read.per_spin(_ENERGY), "Σ at the Fermi level, or what is added to that of a file: one, or `[↑, ↓]`.", "0 eV"
    )
    poles: tuple[PoleKeys, ...] | None = key(Sections(PoleKeys, may_be_empty=True), "A list of the poles of Σ.", None)


@dataclass(frozen=True)
class SolvedShifts:
    """A `moments.solve_shifts` that holds the magnetic moment too."""

    moment: float | None = key(read.number, "The spin moment per cell along the axis, in μB.", None)


def _yes_or_no(entry: read.Entry) -> SolvedShifts | None:
    return SolvedShifts(None) if read.boolean(entry) else None


@dataclass(frozen=True)
class ShellGroup(KeyGroup):
    """The keys of `moments` that add local self-energies to a finished one-pole model."""

    section, place = "moments", 50

    shells: tuple[ShellKeys, ...] | None = key(
        Sections(ShellKeys), "A list of shells of orbitals, each with a local self-energy.", None, only_for="shells"
    )
    solve_shifts: SolvedShifts | None = key(
        Section(SolvedShifts, _yes_or_no),
        "With `true`, the Fermi level stays, and one shift is added to all shells to hold the electrons. "
        "With `{moment: …}`, one is added for each spin.",
        None,
        only_for="shells",
    )
    electron_count: str | None = key(
        read.choice("weighted", "luttinger"),
        "Which count holds the electrons with shells: the spectral weight below the Fermi level, or the volume of "
        "the Fermi sea. Without it, `weighted`.",
        None,
        only_for="shells",
    )
