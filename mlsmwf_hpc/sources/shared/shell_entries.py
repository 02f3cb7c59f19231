"""Which entry of a self-energy's file goes to which orbital and spin of a shell."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.self_energy.stored import StoredSelfEnergy
from mlsmwf_hpc.units import EV

# Elements that differ by less are equal. Rotations and printing leave errors of this size.
NEGLIGIBLE = 1e-7 * EV
NO_ENTRY = -1

Columns = tuple[tuple[int, ...], ...]
"""The deck's key `columns`: one or two lists of entries that count from 1."""


@dataclass(frozen=True)
class ShellLayout:
    """The n orbitals that a file's self-energy is put on. Matrices between them have all ↑ first, and then all ↓."""

    names: list[str]
    spins: int
    """2 if the model has two collinear channels or spinors, or else 1."""
    listed: Complex | None
    """If the deck lists functions of a spinor model, the unitary (2n, 2n) whose columns are these spinors, in order."""
    counts_spinors: bool = True
    """Whether each number of that list is one spinor, and not an orbital with both its spins."""


@dataclass(frozen=True)
class Assignment:
    """The entries of a file that N = n or 2n states of a shell take. Where there are two spins, all ↑ come first."""

    file: StoredSelfEnergy
    entries: Integer
    """(N,), from 0, or NO_ENTRY."""
    names: list[str]
    basis: Complex | None = None
    """If the states are the source's own spinors, their columns (N, N) over the shell's ↑ and ↓."""

    @classmethod
    def of(cls, file: StoredSelfEnergy, layout: ShellLayout, columns: Columns | None) -> "Assignment":
        """The assignment by `columns`, or else by the file's order. Raises InputError if the sizes do not fit."""
        count, lists = len(layout.names), _checked(file, layout, columns or _in_order(file, layout))
        entries = np.concatenate(lists) - 1
        is_as_listed = len(lists) == 1 and len(entries) == 2 * count and not file.has_spin_blocks
        is_as_listed &= layout.counts_spinors or file.is_matrix
        if len(entries) == count and (layout.spins == 2 or file.has_spin_blocks):
            entries = np.tile(entries, 2)
        if file.has_spin_blocks:
            entries[count:] += file.size // 2 * (entries[count:] != NO_ENTRY)
        if layout.listed is not None and (is_as_listed or (file.has_spinors and file.has_spin_blocks)):
            order = np.arange(2 * count) if is_as_listed else _by_spin(layout.listed)
            return cls(file, entries, _spinor_names(layout.names, layout.listed[:, order]), layout.listed[:, order])
        spins = ("",) if len(entries) == count else (" ↑", " ↓")
        assignment = cls(file, entries, [name + spin for spin in spins for name in layout.names])
        mixes_spins = np.abs(assignment.matrices(file.values)[:, :count, count:]).max(initial=0) > NEGLIGIBLE
        if mixes_spins or (file.has_spinors and len(lists) == 1):
            raise InputError(
                "it is between the spinors of a run with spin-orbit coupling, so their order and phases matter. "
                "Use a source with spinors, and list them as 'functions' in the file's order."
            )
        return assignment

    def matrices(self, of_elements: Complex) -> Complex:
        """The matrices (..., N, N) between the states, from a quantity (..., element) of the file's elements."""
        padded = np.concatenate([of_elements, np.zeros_like(of_elements[..., :1])], axis=-1)
        places = {(row, column): place for place, (row, column) in enumerate(self.file.elements.tolist())}
        index = [[places.get((row, column), -1) for column in self.entries] for row in self.entries]
        return padded[..., np.where(self._may_couple, index, -1)]

    @property
    def largest_lost(self) -> float:
        """The largest element, in Ha, that joins an entry which is taken to one which is not."""
        is_taken = np.isin(self.file.elements, self.entries)
        return float(np.abs(self.file.values[:, is_taken[:, 0] != is_taken[:, 1]]).max(initial=0))

    @property
    def is_off_axis(self) -> bool:
        """Whether the states are spinors that are not ↑ and ↓ along the magnetisation axis."""
        return self.basis is not None and not _are_along_axis(self.basis)

    @property
    def text(self) -> str:
        """Each entry with the states that take it, for the log."""
        half = self.file.size // 2
        takers: dict[str, list[str]] = {}
        for entry, name in zip(self.entries.tolist(), self.names, strict=True):
            label = f"{('up', 'down')[entry >= half]} {entry % half + 1}" if self.file.has_spin_blocks else entry + 1
            takers.setdefault("none" if entry == NO_ENTRY else str(label), []).append(name)
        return "; ".join(f"{label} → {', '.join(names)}" for label, names in takers.items())

    @property
    def _may_couple(self) -> Mask:
        """(N, N). Entries that serve both spins give each its own copy, and no entry couples to itself."""
        size = len(self.entries)
        copies = np.zeros(size)
        if self.basis is None and self.names[-1].endswith(" ↓"):
            up, down = np.split(self.entries, 2)
            copies[size // 2 :] = np.isin(up[up != NO_ENTRY], down).any()
        return np.eye(size, dtype=bool) | ((self.entries[:, None] != self.entries) & (copies[:, None] == copies))


def _holding(file: StoredSelfEnergy) -> str:
    """What the file holds, in the words of a message."""
    count = _numbered(file)
    entries = f"{count} {'spinors' if file.has_spinors and not file.has_spin_blocks else 'entries'}"
    return f"it holds {'1 entry' if count == 1 else entries}{' for each spin' * file.has_spin_blocks}"


def _numbered(file: StoredSelfEnergy) -> int:
    """How many entries `columns` can name. They count within each spin if the file tells the spins apart."""
    return file.size // 2 if file.has_spin_blocks else file.size


def _in_order(file: StoredSelfEnergy, layout: ShellLayout) -> Columns:
    """The entries that the orbitals take without the key `columns`."""
    count, held = len(layout.names), _numbered(file)
    fitting = [count] if file.has_spin_blocks else [2 * count] if file.has_spinors else [count, 2 * count]
    if held in fitting:
        return (tuple(range(1, held + 1)),)
    if held == 1:
        return ((1,) * count,)
    remedy = "Say which entry each orbital takes with 'columns'"
    if file.form == "plain columns":
        remedy += ", or what else the pairs are with 'matrix' or 'error_columns'"
    raise InputError(
        f"{_holding(file)}, and the shell has {count} orbital{'s' * (count > 1)}: {', '.join(layout.names)}. {remedy}."
    )


def _checked(file: StoredSelfEnergy, layout: ShellLayout, columns: Columns) -> Columns:
    count, lengths = len(layout.names), [len(entries) for entries in columns]
    if lengths not in ([count], [2 * count], [count, count]):
        raise InputError(
            f"'columns' needs {count} numbers, for {', '.join(layout.names)}, or as many for each spin. "
            f"It has {' and '.join(map(str, lengths))}."
        )
    if not 1 <= (highest := max(map(max, columns))) <= _numbered(file):
        raise InputError(f"{_holding(file)}, counted from 1, and the highest in 'columns' is {highest}.")
    return columns


def _by_spin(listed: Complex) -> Integer:
    """The places (2n,) in a list of spinors of each orbital's first, and then of each orbital's second."""
    return np.argsort(_owners(listed), kind="stable").reshape(-1, 2).T.ravel()


def _owners(spinors: Complex) -> Integer:
    """The orbital (2n,) of each of the spinors (2n, 2n)."""
    return np.sum(np.abs(spinors.reshape(2, -1, len(spinors))) ** 2, axis=0).argmax(axis=0)


def _are_along_axis(spinors: Complex) -> bool:
    return bool(np.allclose(np.abs(spinors).max(axis=0), 1))


def _spinor_names(names: list[str], spinors: Complex) -> list[str]:
    """The orbital of each of the spinors (2n, 2n), with its spin, or else with which of that orbital's two it is."""
    owners = _owners(spinors).tolist()
    if _are_along_axis(spinors):
        spins = ["↑↓"[row // len(names)] for row in np.abs(spinors).argmax(axis=0)]
    else:
        spins = [f"(spinor {owners[: place + 1].count(owner)})" for place, owner in enumerate(owners)]
    return [f"{names[owner]} {spin}" for owner, spin in zip(owners, spins, strict=True)]
