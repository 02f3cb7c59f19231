"""The matrices between Bloch states: .mmn, .amn, .eig and .spn. All come back in the order of the mesh."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.stencil import Stencil, same_steps, stencil_among
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.lines import without_remarks
from mlsmwf_hpc.formats.fortran.numbers import NumberStream
from mlsmwf_hpc.formats.text import read_bytes, read_start
from mlsmwf_hpc.formats.wannier90.records import open_records
from mlsmwf_hpc.formats.wannier90.win import Win
from mlsmwf_hpc.units import EV

INTEGER_WIDTH = 5
# Overlaps of orthonormal states cannot exceed one. Augmented bases overshoot a little.
LARGEST_MATRIX_ELEMENT = 1.1
TAIL_BYTES = 512
# The end of a larger archive is not worth unpacking all of it. One that is cut short fails to unpack anyway.
SMALL_FILE = 2**22  # bytes


def read_stencil(path: Path, win: Win) -> Stencil:
    """The b vectors and weights, from the neighbours of the first k-point in a .mmn file.

    They must be those of the .nnkp, if there is one.
    """
    stencil = _first_stencil(path, win)
    if win.first_neighbours is not None and not same_steps(stencil.steps, win.first_neighbours):
        raise InputError(f"{path} has other neighbours than the .nnkp, so these files are not of one calculation.")
    return stencil


def _first_stencil(path: Path, win: Win) -> Stencil:
    """Only the start of the file is read, unless its blocks are shuffled."""

    def start(blocks: int) -> NumberStream:
        return _numbers(path, win, content=read_start(path, 2 + blocks * (1 + win.bands**2)))

    neighbours = _neighbour_count(start(0), win)
    numbers = start(neighbours)
    _, steps, _ = _overlap_blocks(numbers, win, _neighbour_count(numbers, win))
    try:
        return stencil_among(win.crystal.lattice, win.mesh, steps, win.offset)[0]
    except InputError:  # Then the blocks may be in another order.
        numbers = _numbers(path, win)
        _, steps, _ = _overlap_blocks(numbers, win, _neighbour_count(numbers, win) * win.mesh.size)
    try:
        return stencil_among(win.crystal.lattice, win.mesh, steps, win.offset)[0]
    except InputError as error:
        raise numbers.error(3, str(error)) from None


def read_overlaps(path: Path, win: Win, stencil: Stencil) -> Complex:
    """The overlaps M_mn = ⟨u_mk|u_n,k+b⟩ (k, b, band, band) in a .mmn file, for the b vectors of the stencil.

    The file's blocks may come in any order.
    """
    numbers = _numbers(path, win)
    count, start = _neighbour_count(numbers, win) * win.mesh.size, numbers.place
    origins, steps, matrices = _overlap_blocks(numbers, win, count)
    numbers.require_end()
    same, opposite = (np.all(steps[:, None] == sign * stencil.steps, axis=2) for sign in (1, -1))
    if (is_foreign := ~np.any(same | opposite, axis=1)).any():
        place = start + int(is_foreign.argmax()) * (5 + 2 * win.bands**2)
        raise numbers.error(place, "this neighbour is not among those of the first k-point")
    places = np.full((win.mesh.size, len(stencil.steps)), -1)
    blocks, b = np.nonzero(same)
    places[origins[blocks], b] = blocks
    if places.min() < 0:
        k, b = np.argwhere(places < 0)[0]
        raise numbers.error(
            2, f"k-point {win.rows[k] + 1} lacks the neighbour {stencil.steps[b].tolist()} mesh steps away"
        )
    return matrices[places]


def read_projections(path: Path, win: Win) -> Complex:
    """The projections A_mn = ⟨ψ_mk|g_n⟩ (k, band, function) of a .amn file, on the orbitals that the .win selects.

    The file's lines may come in any order.
    """
    numbers = _numbers(path, win)
    trials = _third_size(numbers, win, "the number of projections")
    chosen = win.selected_projections or list(range(win.functions))
    if max(chosen) >= trials or (trials > win.functions and not win.selected_projections):
        raise numbers.error(2, f"there are {trials} projections. Check num_wann and select_projections")
    values = _indexed(numbers, (win.bands, trials, win.mesh.size), 2, "the projections")
    return values.view(complex)[..., 0].transpose(2, 0, 1)[win.rows][..., chosen]


def read_energies(path: Path, win: Win) -> Real:
    """The band energies (k, band) of a .eig file, in Ha."""
    numbers = _numbers(path, win, heading_lines=0)
    columns = max(numbers.words_on_first_line - 2, 1)  # Fortran passes over further ones.
    values = _indexed(numbers, (win.bands, win.mesh.size), columns, "the energies")
    return values[..., 0].T[win.rows] * EV


def read_spin(path: Path, win: Win) -> Complex:
    """The Pauli matrices ⟨ψ_mk|σ|ψ_nk⟩ (k, 3, band, band) of a binary or formatted .spn file."""
    file = open_records(path)
    if (sizes := file.take(int, 2, "the sizes").tolist()) != [win.bands, win.mesh.size]:
        raise file.error(f"it has {sizes[0]} bands at {sizes[1]} k-points, and the .win {win.bands} at {win.mesh.size}")
    count = 3 * win.bands * (win.bands + 1) // 2
    triangles = np.array([file.take(complex, count, "the spin matrices") for _ in range(win.mesh.size)])
    triangles = triangles.reshape(win.mesh.size, -1, 3).swapaxes(1, 2)[win.rows]
    columns, rows = np.tril_indices(win.bands)
    matrices = np.empty((win.mesh.size, 3, win.bands, win.bands), dtype=complex)
    matrices[..., columns, rows] = triangles.conj()
    matrices[..., rows, columns] = triangles
    return matrices


def cut_number_warnings(files: Mapping[str, Path]) -> list[str]:
    """A warning for each file that stops inside its last number, which counting the numbers cannot show.

    `files` holds the paths by their ending, such as `mmn`.
    """
    return [
        f"{path} ends without a line end, and its last number is shorter than those above. It may be cut short."
        for ending, path in files.items()
        if ending in ("eig", "amn", "mmn", "spn") and _ends_within_number(path)
    ]


def _ends_within_number(path: Path) -> bool:
    if path.stat().st_size < SMALL_FILE:
        tail = read_bytes(path)[-TAIL_BYTES:]
    else:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - TAIL_BYTES, 0))
            tail = file.read()
    try:
        return NumberStream(path, tail).last_number_is_cut
    except InputError:  # A binary file, or one that will be refused when it is read.
        return False


def _numbers(path: Path, win: Win, heading_lines: int = 1, content: bytes | None = None) -> NumberStream:
    may_touch = 10 ** (INTEGER_WIDTH - 1) <= win.mesh.size < 10**INTEGER_WIDTH

    def rewrite(text: bytes) -> bytes:
        text = _without_words_after_sizes(text) if heading_lines else text
        return _parted(text) if may_touch else text

    return NumberStream(path, content, rewrite, heading_lines)


def _without_words_after_sizes(text: bytes) -> bytes:
    """Fortran leaves the rest of that line unread. Without such words the text, which is large, is not copied."""
    sizes = re.match(rb".*\n(.*[a-zA-Z].*)", text)
    return text[: sizes.start(1)] + without_remarks(sizes[1]) + text[sizes.end(1) :] if sizes else text


def _parted(text: bytes) -> bytes:
    """Whole numbers are written five wide, so from k = 10000 on they touch."""

    def part(run: re.Match[bytes]) -> bytes:
        return b" ".join(
            run[0][max(end - INTEGER_WIDTH, 0) : end] for end in range(len(run[0]), 0, -INTEGER_WIDTH)[::-1]
        )

    return re.sub(rb"(?<!\S)\d{6,}(?!\S)", part, text)


def _third_size(numbers: NumberStream, win: Win, what: str) -> int:
    """Takes the line of sizes, whose first two must be the .win's. The SCDM method adds numbers after the third."""
    sizes = numbers.take_integers(2, "the numbers of bands and k-points").tolist()
    if sizes != [win.bands, win.mesh.size]:
        raise numbers.error(
            0, f"it has {sizes[0]} bands at {sizes[1]} k-points, and the .win {win.bands} at {win.mesh.size}"
        )
    count = numbers.take_count(what)
    numbers.take(max(numbers.words_on_first_line - 3, 0), "the first line")
    return count


def _neighbour_count(numbers: NumberStream, win: Win) -> int:
    return _third_size(numbers, win, "the number of neighbours")


def _overlap_blocks(numbers: NumberStream, win: Win, count: int) -> tuple[Integer, Integer, Complex]:
    """For each block, the number of its k in the mesh, its step (3,) and its matrix."""
    start, width = numbers.place, 5 + 2 * win.bands**2
    blocks = numbers.take(count * width, "the overlaps").reshape(count, width)
    heads = blocks[:, :5]
    faults = {
        "expected two k-points and a reciprocal lattice vector": np.any(heads != np.rint(heads), axis=1)
        | np.any((heads[:, :2] < 1) | (heads[:, :2] > win.mesh.size), axis=1)
        | np.any(np.abs(heads[:, 2:]) > 1000, axis=1),
        "this block has an overlap above one": np.maximum(blocks[:, 5:].max(axis=1), -blocks[:, 5:].min(axis=1))
        > LARGEST_MATRIX_ELEMENT,
    }
    if first := min(((int(wrong.argmax()), problem) for problem, wrong in faults.items() if wrong.any()), default=None):
        raise numbers.error(start + first[0] * width, first[1])
    here, there = heads[:, :2].astype(int).T - 1
    steps = np.rint((win.k_points[there] + heads[:, 2:] - win.k_points[here]) * win.mesh.shape).astype(int)
    matrices = blocks[:, 5:].view(complex).reshape(count, win.bands, win.bands).swapaxes(1, 2)
    return np.argsort(win.rows)[here], steps, matrices


def _indexed(numbers: NumberStream, shape: tuple[int, ...], values: int, what: str) -> Real:
    """An array (*shape, values) from lines that begin with their indices, counted from 1."""
    start, width, count = numbers.place, len(shape) + values, int(np.prod(shape, dtype=object))
    available = min(count, numbers.left // width)
    lines = numbers.values[start : start + available * width].reshape(available, width)
    indices = lines[:, : len(shape)] - 1
    if (wrong := np.any((indices != np.rint(indices)) | (indices < 0) | (indices >= shape), axis=1)).any():
        limits = ", ".join(map(str, shape))
        raise numbers.error(start + int(wrong.argmax()) * width, f"expected indices up to {limits}, as the .win has it")
    numbers.take(count * width, what)
    numbers.require_end()
    places = np.ravel_multi_index(tuple(indices.astype(int).T), shape)
    if (repeated := np.bincount(places, minlength=count)[places] > 1).any():
        raise numbers.error(start + int(repeated.argmax()) * width, "these indices come again later")
    return lines[np.argsort(places), len(shape) :].reshape(*shape, values)
