"""One _hr.dat or _tb.dat, in the layouts that Wannier90 and other programs give it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.lines import NumberLines, is_single_number
from mlsmwf_hpc.formats.text import read_text
from mlsmwf_hpc.formats.wannier90.matrix_elements import COLUMNS, ListedMatrices, read_loose_elements, read_matrices

# A list of the non-zero elements that is fuller than this may be a whole one that has lost some lines.
NEARLY_WHOLE = 0.9


@dataclass(frozen=True)
class HamiltonianFile:
    """What a _hr.dat or _tb.dat holds, in eV and Å, with the degeneracies not yet divided out."""

    numbers: NumberLines
    """The file's numbers, which know its path, its heading and their lines."""
    blocks: ListedMatrices
    """H, and where the file has them also x, y and z."""
    degeneracies: Integer
    """(R,): how many equivalent points on the boundary of the Wigner-Seitz supercell share each matrix."""
    lattice_vectors: Real | None = None
    """The rows (3, 3) of a _tb.dat."""
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Counts:
    """The number of orbitals, and the degeneracy (R,) of each lattice vector, that a file announces."""

    size: int
    degeneracies: Integer
    listed: int | None = None
    """The number of lines, where the heading announces it."""

    @property
    def elements(self) -> int:
        """The number of elements in all matrices, zeros included."""
        return len(self.degeneracies) * self.size**2


def read_hamiltonian(path: Path) -> HamiltonianFile:
    """Read a _hr.dat or a _tb.dat. The content tells which of the two it is, not the name."""
    content = read_text(path)
    numbers = NumberLines(path, content)
    if is_single_number(content[:4096].partition(b"\n")[0]):
        without_heading = NumberLines(path, content, heading_lines=0)
        numbers = without_heading if _is_whole(without_heading) else numbers
    require_last_number(numbers)
    return _read_tb(numbers) if numbers.words_on_first_line == 3 else _read_hr(numbers)


def require_last_number(numbers: NumberLines) -> None:
    """Raise InputError if the file ends in the middle of its last number."""
    if numbers.last_number_is_cut:
        raise numbers.error(len(numbers.values) - 1, "the file ends within its last number. It is cut short")


def _read_tb(numbers: NumberLines) -> HamiltonianFile:
    for line, width in enumerate(numbers.widths[:3]):
        if width < 3:
            raise numbers.short_line(numbers.starts[line], "the three components of a lattice vector")
    vectors = numbers.take(9, "the cell").reshape(3, 3)
    counts = _read_counts(numbers)
    count, size = len(counts.degeneracies), counts.size
    blocks = read_matrices(numbers, count, size, 1, cell_in_every_line=False)
    if numbers.left:
        blocks = with_position(numbers, blocks, read_matrices(numbers, count, size, 3, cell_in_every_line=False))
    return HamiltonianFile(numbers, blocks, counts.degeneracies, vectors)


def with_position(numbers: NumberLines, hamiltonian: ListedMatrices, position: ListedMatrices) -> ListedMatrices:
    """The Hamiltonian's matrices with x, y and z added as further operators, for the same R vectors.

    `position` has just been taken from `numbers`, which must end there.
    """
    if (differs := (position.cells != hamiltonian.cells).any(axis=1)).any():
        raise numbers.error(
            position.places[differs.argmax()],
            "the position matrix must have the Hamiltonian's R vectors, in the same order",
        )
    numbers.require_end()
    return replace(hamiltonian, matrices=np.concatenate([hamiltonian.matrices, position.matrices], axis=1))


def _read_hr(numbers: NumberLines) -> HamiltonianFile:
    is_whole = _is_whole(numbers)
    counts = _read_counts(numbers, by_lines=False) if is_whole else _sparse_counts(numbers) or _read_counts(numbers)
    count, size, surplus = len(counts.degeneracies), counts.size, 0
    if not is_whole and len(widths := numbers.widths) == counts.elements and widths.min() == widths.max() > COLUMNS:
        surplus = int(widths[0]) - COLUMNS
    elif numbers.left != COLUMNS * counts.elements:
        _require_columns(numbers)
        return _read_loose(numbers, counts)
    first_cells = numbers.values[numbers.place :].reshape(-1, COLUMNS + surplus)[: size**2, :3]
    if not surplus and np.any(first_cells != first_cells[0]):
        return _read_loose(numbers, counts)
    blocks = read_matrices(numbers, count, size, 1, cell_in_every_line=True, surplus=surplus)
    read = HamiltonianFile(numbers, blocks, counts.degeneracies)
    left_out = f"{numbers.path} has {COLUMNS + surplus} columns, of which only the first {COLUMNS} are read."
    if surplus > 1:
        read.warnings.append(f"{left_out} If the others are overlaps, the orbitals must be made orthogonal first.")
    elif surplus:
        read.notices.append(left_out)
    return read


def _is_whole(numbers: NumberLines) -> bool:
    """Whether the file has just the numbers of a full _hr.dat, in whatever lines."""
    size, count = [*numbers.values[:2], 0, 0][:2]
    return bool(min(size, count) >= 1 and len(numbers.values) == 2 + count * (1 + COLUMNS * size**2))


def _read_counts(numbers: NumberLines, by_lines: bool = True, listed: int | None = None) -> _Counts:
    def end_of_record() -> None:
        if by_lines:
            numbers.skip_rest_of_line()

    size = numbers.take_count("the number of orbitals")
    end_of_record()
    count = numbers.take_count("the number of R vectors")
    end_of_record()
    is_element = np.any(numbers.values[numbers.place :][:COLUMNS] < 1)
    if is_element and numbers.left == COLUMNS * (listed or count * size**2) and count <= numbers.left:
        return _Counts(size, np.ones(count, dtype=int), listed)
    degeneracies = numbers.take_integers(count, "a degeneracy of 1 or more", lowest=1)
    end_of_record()
    return _Counts(size, degeneracies, listed)


def _sparse_counts(numbers: NumberLines) -> _Counts | None:
    """WannierTools puts the number of lines before the other counts, where it lists only the non-zero elements."""
    if numbers.widths[:3].tolist() != [1, 1, 1] or numbers.values[2] < 2:
        return None
    try:
        counts = _read_counts(numbers, listed=numbers.take_count("the number of lines"))
        if len(numbers.widths) == counts.listed:
            return counts
    except InputError:
        pass
    numbers.place = 0
    return None


def _require_columns(numbers: NumberLines) -> None:
    widths = numbers.widths
    if not len(widths) or (widths[-1] < COLUMNS and np.all(widths[:-1] == COLUMNS) and len(widths) > 1):
        raise numbers.error(len(numbers.values) - 1, "the file ends within the matrices. It may be cut short")
    if (wrong := widths != COLUMNS).any():
        raise numbers.short_line(
            numbers.place + int(widths[: wrong.argmax()].sum()),
            f"an R vector, two orbitals, and a real and an imaginary part, found {widths[wrong.argmax()]} numbers",
        )


def _read_loose(numbers: NumberLines, counts: _Counts) -> HamiltonianFile:
    """Some programs list only the non-zero elements. That must not be taken for a file that has lost lines."""
    lines, announced = numbers.values[numbers.place :].reshape(-1, COLUMNS), len(counts.degeneracies)
    last, is_unit = len(numbers.values) - 1, bool(np.all(counts.degeneracies == 1))
    has_no_count = announced == 1 and is_unit and lines[:, :3].any()
    if counts.listed is None and not has_no_count:
        if len(lines) > counts.elements:
            raise numbers.error(
                numbers.place + COLUMNS * counts.elements, "the file goes on beyond what its counts announce"
            )
        if len(lines) < counts.elements and _lists_all_elements(lines, counts.size):
            raise numbers.error(
                last,
                f"the file ends within the matrices, after {len(lines)} of the {counts.elements} elements that its "
                "counts announce. It may be cut short, or have lost a line. If it is whole, correct the counts",
            )
    blocks = read_loose_elements(numbers, counts.size)
    found = len(blocks.cells)
    miscount = f"the file announces {announced} R vectors, and has {found}"
    if found != announced and not (is_unit and (found < announced or has_no_count)):
        raise numbers.error(last, f"{miscount}. Correct the count and the degeneracies")
    read = HamiltonianFile(numbers, blocks, counts.degeneracies if found == announced else np.ones(found, dtype=int))
    sparse = f"{numbers.path} lists {len(lines)} of {blocks.matrices.size} elements. The others are taken for zero."
    if counts.listed is None and found != announced:
        read.warnings.append(f"{numbers.path}: {miscount}. These are used. Make sure that it is whole.")
    elif counts.listed is None and NEARLY_WHOLE * counts.elements < len(lines) < counts.elements:
        read.warnings.append(f"{sparse} Make sure that no line is lost.")
    elif len(lines) < blocks.matrices.size:
        read.notices.append(sparse)
    return read


def _lists_all_elements(lines: Real, size: int) -> bool:
    """Whether the writer of these lines lists zeros too: they hold a zero hopping, or whole blocks up to the last."""
    is_level = ~lines[:, :3].any(axis=1) & (lines[:, 3] == lines[:, 4])
    if np.any(~lines[:, 5:].any(axis=1) & ~is_level):
        return True
    changes = np.flatnonzero(np.diff(lines[:, :3], axis=0).any(axis=1)) + 1
    return bool(np.array_equal(changes, np.arange(size**2, len(lines), size**2)))
