"""Hoppings as Python users write them, checked and gathered into one matrix for each lattice vector."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlsmwf_hpc.arrays import Complex, Integer, dagger
from mlsmwf_hpc.deck.matrices import LARGEST
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90.matrix_elements import MOST_ELEMENTS
from mlsmwf_hpc.sources.shared.deck_matrices import TYPED
from mlsmwf_hpc.units import EV

Cell = tuple[int, ...]
HoppingsInput = Mapping[Any, ArrayLike] | Iterable[tuple[ArrayLike, int, int, ArrayLike]]
"""The matrices ⟨0 i|H|R j⟩ in eV by R, or their elements as (amplitude, i, j, R)."""

ARGUMENT = "hoppings_eV"
FARTHEST_CELL = 1000
# Hoppings that were read from a file with six decimals may differ by this from their conjugates.
LAST_DECIMAL = 2e-6  # eV
FORMS = "a dictionary {R: matrix}, or a list of (amplitude, i, j, R)"


def hopping_matrices(hoppings: HoppingsInput, sites: int, spins: int) -> tuple[Integer, Complex]:
    """The lattice vectors (R, 3), each with its opposite, and the Hamiltonian (R, N, N) on them in Ha.

    Each of the `sites` has one orbital, or two neighbouring spinors if `spins` is 2.
    """
    if isinstance(hoppings, Mapping):
        matrices = _from_matrices(hoppings, sites, spins)
    elif isinstance(hoppings, Iterable) and not isinstance(hoppings, str):
        matrices = _from_elements(hoppings, sites, spins)
    else:
        raise InputError(f"{ARGUMENT}: expected {FORMS}.")
    if not matrices:
        raise InputError(f"{ARGUMENT}: there are none. Give {FORMS}.")
    return np.array(list(matrices)), np.array(list(matrices.values())) * EV


def _from_matrices(hoppings: Mapping[Any, ArrayLike], sites: int, spins: int) -> dict[Cell, Complex]:
    """H(−R) = H(R)† is implied where it is missing, and checked where it is given."""
    _require_modest_size(len(hoppings), sites * spins)
    given = {}
    for vector, value in hoppings.items():
        where = f"{ARGUMENT}[{vector!r}]"
        given[_cell(vector, where)] = _matrix(value, sites, spins, where)
    for cell, matrix in given.items():
        partner, tolerance = given.get(_opposite(cell)), max(TYPED * np.abs(matrix).max(), LAST_DECIMAL)
        if partner is not None and np.abs(matrix - dagger(partner)).max() > tolerance:
            raise InputError(
                f"{ARGUMENT}[{cell}] must be the conjugate transpose of {ARGUMENT}[{_opposite(cell)}]. "
                "Give the whole matrix at both, or at one only."
                if any(cell)
                else f"{ARGUMENT}[{cell}] must be Hermitian. Give both triangles, and a real diagonal."
            )
    return {_opposite(cell): dagger(matrix) for cell, matrix in given.items()} | given


def _from_elements(hoppings: Iterable[Any], sites: int, spins: int) -> dict[Cell, Complex]:
    """The conjugate of each element is implied, and must not be given."""
    matrices: dict[Cell, Complex] = {}
    givers: dict[tuple[Cell, int, int], int] = {}
    for index, hopping in enumerate(hoppings):
        where = f"{ARGUMENT}[{index}]"
        try:
            amplitude, i, j, vector = hopping
        except (TypeError, ValueError):
            raise InputError(f"{where}: expected (amplitude, i, j, R).") from None
        if not all(isinstance(site, int | np.integer) and 0 <= site < sites for site in (i, j)):
            raise InputError(f"{where}: i and j count the centres from 0 to {sites - 1}, and are {i!r} and {j!r}.")
        cell, block = _cell(vector, where), _matrix(amplitude, 1, spins, where)
        opposite = _opposite(cell)
        if (earlier := givers.get((cell, i, j))) is not None:
            raise InputError(
                f"{where}: {ARGUMENT}[{earlier}] has set this element already. "
                "Give each once: the conjugate, from j to i at −R, is implied."
            )
        givers[cell, i, j] = givers[opposite, j, i] = index
        if cell not in matrices:
            _require_modest_size(len(matrices) // 2 + 1, sites * spins)
            matrices |= {end: np.zeros((sites * spins,) * 2, dtype=complex) for end in (cell, opposite)}
        rows, columns = (slice(spins * site, spins * (site + 1)) for site in (i, j))
        if i == j and not any(cell) and np.abs(block - dagger(block)).max() > TYPED * np.abs(block).max():
            raise InputError(f"{where}: an on-site energy must be real, or between spinors Hermitian.")
        matrices[opposite][columns, rows] = dagger(block)
        matrices[cell][rows, columns] = block
    return matrices


def _cell(vector: Any, where: str) -> Cell:
    numbers = _numbers(vector)
    if numbers is None or numbers.shape != (3,) or np.any(numbers != numbers.real.round()):
        raise InputError(f"{where}: R is three whole numbers, also for a layer or a chain, and not {vector!r}.")
    if np.abs(numbers).max() > FARTHEST_CELL:
        raise InputError(f"{where}: R counts lattice vectors, up to {FARTHEST_CELL} along each.")
    return tuple(numbers.real.astype(int).tolist())


def _opposite(cell: Cell) -> Cell:
    return tuple(-step for step in cell)


def _matrix(value: Any, sites: int, spins: int, where: str) -> Complex:
    """The matrix between all spins of so many sites. One between the sites alone holds for both spins."""
    numbers = _numbers(value)
    if numbers is None:
        raise InputError(f"{where}: expected finite numbers in eV.")
    if numbers.shape == (sites * spins,) * 2:
        return numbers
    if numbers.shape == (sites, sites) or (sites == 1 and numbers.shape == ()):
        return np.kron(numbers, np.eye(spins))
    shapes = dict.fromkeys("a number" if size == 1 else f"a {size} × {size} matrix" for size in (sites * spins, sites))
    hint = ' For spin matrices, give spin="spinor".' * (spins == 1 and numbers.shape == (2 * sites,) * 2)
    raise InputError(f"{where}: expected {' or '.join(shapes)}, found the shape {numbers.shape}.{hint}")


def _numbers(value: Any) -> Complex | None:
    """A complex copy, or None unless the value is an array of finite numbers."""
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return array.astype(complex) if array.dtype.kind in "iufc" and np.all(np.abs(array) <= LARGEST) else None


def _require_modest_size(cells: int, orbitals: int) -> None:
    if cells * orbitals**2 > MOST_ELEMENTS:
        raise InputError(f"{ARGUMENT}: a model can have {MOST_ELEMENTS:.0e} elements in its matrices.")
