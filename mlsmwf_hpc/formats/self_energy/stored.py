"""A self-energy as a file holds it, whichever code has written it."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.errors import InputError

MATSUBARA, REAL = "matsubara", "real"
UP, DOWN = "↑", "↓"


@dataclass(frozen=True)
class ReadingOptions:
    """What the user says about a file, where the file does not say it itself."""

    axis: str | None = None
    dataset: str | None = None
    impurity: int | None = None
    """Counted from 1."""
    error_columns: int = 0
    """How many standard errors follow each pair of plain columns."""
    is_matrix: bool = False
    """Whether the pairs of plain columns are all elements of a matrix, row by row."""

    def impurity_among(self, count: int) -> int:
        """The index, from 0, of the chosen one among a file's impurities. Raises InputError if the choice is open."""
        if (self.impurity or count) > count or (self.impurity is None and count > 1):
            raise InputError(f"it holds the impurities 1 to {count}. Name one with the key 'impurity'.")
        return (self.impurity or 1) - 1


@dataclass(frozen=True)
class StoredSelfEnergy:
    """Some elements of Σ between a file's m entries, in the file's unit of energy. The other elements are zero."""

    form: str
    """The kind of file, in a few words."""
    axis: str | None
    """None if the file does not say."""
    frequencies: Real
    """ω, or ω_n of iω_n, from the chemical potential: (frequency,), rising."""
    elements: Integer
    """The row and the column (element, 2) of each element, from 0."""
    values: Complex
    """The whole Σ (frequency, element), from which no double counting has been subtracted."""
    errors: Real | None = None
    """The standard errors (frequency, element) of the real and of the imaginary part."""
    has_spin_blocks: bool = False
    """Whether the file says that the first half of its entries are ↑, and the second half ↓."""
    has_spinors: bool = False
    """Whether the file says that its entries are the spinors of a run with spin-orbit coupling."""
    double_counting: Complex | None = None
    """(element,)."""
    chemical_potential: float | None = None
    """From the zero of energy of the run's Hamiltonian."""
    uncorrelated_level: float | None = None
    """The chemical potential of that Hamiltonian without a self-energy."""
    beta: float | None = None
    details: dict[str, str] = field(default_factory=dict)
    """What else has been taken from the file, as items for the log."""
    warnings: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        """The number m of entries."""
        return int(self.elements.max()) + 1

    @property
    def is_matrix(self) -> bool:
        """Whether it has elements off the diagonal, even if they are zero."""
        return len(self.elements) > self.size

    def scaled(self, unit: float) -> Self:
        """The same with all energies multiplied by `unit`."""
        names = "frequencies", "values", "errors", "double_counting", "chemical_potential", "uncorrelated_level"
        energies = {name: unit * value for name in names if (value := getattr(self, name)) is not None}
        return replace(self, beta=self.beta and self.beta / unit, **energies)


def diagonal_elements(size: int) -> Integer:
    """The rows and columns (size, 2) of a diagonal."""
    return np.repeat(np.arange(size)[:, None], 2, axis=1)


def all_elements(size: int) -> Integer:
    """The rows and columns (size², 2) of a whole matrix, row by row."""
    return np.indices((size, size)).reshape(2, -1).T
