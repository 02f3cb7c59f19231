"""The keys of a shell whose self-energy comes from a file."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.formats.self_energy.stored import MATSUBARA, REAL
from mlsmwf_hpc.units import EV, MEV

USUAL_TOLERANCE = 5 * MEV

_ENTRIES = read.one_or_list(read.integer(0, 10_000))
_ENERGY = read.checked(read.energy, lambda value: abs(value) <= 1e4 * EV, "must lie within ±10000 eV")
_TOLERANCE = read.checked(
    read.energy,
    lambda value: 1e-6 * MEV <= value <= EV,
    "must lie between 1e-6 meV and 1 eV. A bare number is in eV, so add the unit",
)


def _unit(entry: read.Entry) -> float:
    return MEV if entry.text("eV, meV, Ry or Ha") == "meV" else read.energy_unit(entry)


def _entries_by_spin(entry: read.Entry) -> tuple[tuple[int, ...], ...]:
    """Read one list of entries, or a list for each spin."""
    is_nested = entry.is_list and any(item.is_list for item in entry.items("a list"))
    return read.list_of(_ENTRIES, 2)(entry) if is_nested else (_ENTRIES(entry),)


@dataclass(frozen=True)
class ShellFileKeys:
    """The keys of one item of `moments.shells` that say how its file is read and fitted. Those not given are None."""

    file: str | None = key(
        read.text, "In place of `poles`: a [self-energy from a DMFT code](self_energy_files.md).", None
    )
    axis: str | None = key(read.choice(MATSUBARA, REAL), "`matsubara` or `real`. Plain columns need it.", None)
    tolerance: float | None = key(
        _TOLERANCE, "The largest error of the fit on the Matsubara axis. Without it, 5 meV.", None
    )
    double_counting: tuple[float, ...] | None = key(
        read.per_spin(_ENERGY),
        "What is subtracted from the file's whole Σ: one energy, or `[↑, ↓]`. Without it, the file's own, or zero.",
        None,
    )
    chemical_potential: float | None = key(
        _ENERGY,
        "The DMFT run's chemical potential, measured from `source.fermi_energy`. Without it, the file's own, or zero.",
        None,
    )
    columns: tuple[tuple[int, ...], ...] | None = key(
        _entries_by_spin,
        "For each orbital the number of its entry in the file, from 1, or 0 for none: one list, or one for each spin.",
        None,
    )
    unit: float | None = key(_unit, "That of the file: `eV`, `meV`, `Ry` or `Ha`. Without it, eV.", None)
    highest_frequency: float | None = key(
        read.positive(read.energy), "The data beyond this |ω| are left out, such as a tail that was joined on.", None
    )
    error_columns: int | None = key(
        read.integer(0, 2), "How many standard errors follow each pair of plain columns: 1, or 2 for Re and Im.", None
    )
    matrix: bool | None = key(read.boolean, "Whether the pairs of plain columns are a whole matrix, row by row.", None)
    dataset: str | None = key(read.text, "The path of Σ in an archive. Without it, that of the last iteration.", None)
    impurity: int | None = key(
        read.integer(1, 10_000), "Which correlated shell of an archive or of DCore's file is meant, from 1.", None
    )
