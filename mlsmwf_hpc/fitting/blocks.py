"""The symmetry that a matrix-valued self-energy has, as far as its noise can tell.

The matrices that commute with Σ at all frequencies give the basis in which it is block diagonal, and show which blocks
are equal (Maehara and Murota's method). Those that turn Σ into its transpose show time reversal.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from mlsmwf_hpc.arrays import Complex, dagger, hermitian_part, in_basis, nearest_isometry
from mlsmwf_hpc.fitting.bins import EXCURSION, Bins


@dataclass(frozen=True)
class Copy:
    """One place at which a block stands in the whole matrix."""

    columns: Complex
    """The block's m orbitals as orthonormal columns (n, m)."""
    is_reversed: bool = False
    """Whether the block stands there transposed, as time reversal makes it."""

    def placed(self, values: Complex) -> Complex:
        """The block's values (..., m, m) as part (..., n, n) of the whole matrix."""
        return in_basis(values.swapaxes(-1, -2) if self.is_reversed else values, dagger(self.columns))


@dataclass(frozen=True)
class OrbitalBlock:
    """A part of a self-energy that no constant change of basis splits further."""

    bins: Bins
    """The mean of the data of all copies."""
    copies: list[Copy]
    is_real: bool = False
    """Whether the block is symmetric, so that its couplings are real."""
    kramers: Complex | None = None
    """The antisymmetric unitary J (m, m) with Σ J = J Σᵀ, if there is one. Poles then come in Kramers pairs."""

    @property
    def multiplicity(self) -> int:
        """How many auxiliary orbitals share each level."""
        return 1 if self.kramers is None else 2


def split(bins: Bins, negligible: float) -> list[OrbitalBlock]:
    """The different blocks of a self-energy. Differences within the noise, or below `negligible` in Ha, are none."""
    blocks: list[OrbitalBlock] = []
    for columns in _invariant_spaces(bins, negligible):
        part = bins.between(columns)
        for index, block in enumerate(blocks):
            if copy := _as_copy(block.bins, part, columns, negligible):
                blocks[index] = replace(block, copies=[*block.copies, copy])
                break
        else:
            blocks.append(OrbitalBlock(part, [Copy(columns)]))
    return [_with_time_reversal(_averaged(bins, block.copies), negligible) for block in blocks]


def _is_noise(difference: Complex, errors: Complex, negligible: float) -> bool:
    """Whether the differences (bin, ...) are what their standard errors let one expect."""
    in_errors = np.maximum(np.abs(difference) - negligible, 0) / errors
    return bool(np.max(in_errors) < 1.6 * EXCURSION and np.mean(in_errors**2) < 2 * (1.2 + 4 / np.sqrt(in_errors.size)))


def _invariant_spaces(bins: Bins, negligible: float) -> list[Complex]:
    """Orthonormal columns (n, m) for each block. The file's own orbitals are kept wherever they will do."""
    spaces = []
    for group in _uncoupled_groups(bins, negligible):
        spaces += [group @ columns for columns in _turned_spaces(bins.between(group), negligible)]
    return spaces


def _uncoupled_groups(bins: Bins, negligible: float) -> list[Complex]:
    orbitals = range(bins.size)
    is_coupled = [
        [not _is_noise(bins.values[:, a, b], bins.errors[:, a, b], negligible) for a in orbitals] for b in orbitals
    ]
    count, labels = connected_components(np.array(is_coupled), directed=False)
    return [np.eye(bins.size)[:, labels == label] for label in range(count)]


def _turned_spaces(bins: Bins, negligible: float) -> list[Complex]:
    """Halve the space along the matrix that commutes best with Σ, for as long as nothing couples the halves."""
    whole = np.eye(bins.size)
    if bins.size == 1:
        return [whole]
    candidates = _intertwiners(bins, bins.values, negligible)[:2]
    # One combination of the best two is the unit matrix, which splits nothing.
    parts = [hermitian_part(phase * matrix) for matrix in candidates for phase in (1, 1j)]
    levels, vectors = np.linalg.eigh(
        max((part - np.trace(part) / bins.size * whole for part in parts), key=np.linalg.norm)
    )
    cut = int(np.argmax(np.diff(levels))) + 1
    turned = bins.between(vectors)
    is_between = (np.arange(bins.size) < cut) != (np.arange(bins.size) < cut)[:, None]
    if not _is_noise(turned.values[:, is_between], turned.errors[:, is_between], negligible):
        return [whole]
    halves = vectors[:, :cut], vectors[:, cut:]
    return [half @ columns for half in halves for columns in _turned_spaces(bins.between(half), negligible)]


def _intertwiners(bins: Bins, other: Complex, negligible: float) -> Complex:
    """Orthonormal matrices X (m², m, m), of which the first comes closest to Σ X = X Σ' for other values Σ'."""
    size = bins.size
    weights = 1 / (negligible + bins.errors.mean(axis=(1, 2), keepdims=True))
    scalar = np.trace(bins.values, axis1=1, axis2=2)[:, None, None] / size * np.eye(size)
    left, right = (weights * (values - scalar) for values in (bins.values, other))
    left, right = (np.concatenate([hermitian_part(values), hermitian_part(1j * values)]) for values in (left, right))
    crossed = np.einsum("fac,fdb->abcd", left, right, optimize=True).reshape(size**2, size**2)
    squares = np.kron(np.sum(left @ left, axis=0), np.eye(size)) + np.kron(
        np.eye(size), np.sum(right @ right, axis=0).T
    )
    return np.linalg.eigh(squares - 2 * crossed)[1].T.reshape(-1, size, size)


def _equivalence(bins: Bins, other: Bins, negligible: float) -> Complex | None:
    """The unitary U (m, m) with U† Σ U = Σ' for another self-energy Σ', if there is one."""
    for unitary in np.eye(bins.size), nearest_isometry(_intertwiners(bins, other.values, negligible)[0]):
        turned = bins.between(unitary)
        if _is_noise(turned.values - other.values, np.hypot(turned.errors, other.errors), negligible):
            return unitary
    return None


def _transposed(bins: Bins) -> Bins:
    return replace(bins, values=bins.values.swapaxes(1, 2))


def _as_copy(block: Bins, part: Bins, columns: Complex, negligible: float) -> Copy | None:
    """The part on the given columns as a copy of the block, if it is one."""
    if part.size == block.size:
        for is_reversed, original in (False, block), (True, _transposed(block)):
            if (unitary := _equivalence(part, original, negligible)) is not None:
                return Copy(columns @ unitary, is_reversed)
    return None


def _averaged(bins: Bins, copies: list[Copy]) -> OrbitalBlock:
    parts = [(_transposed if copy.is_reversed else replace)(bins.between(copy.columns)) for copy in copies]
    values = np.mean([part.values for part in parts], axis=0)
    errors = np.sqrt(np.mean([part.errors**2 for part in parts], axis=0))
    # Copies that a solver has made equal share their noise, and so their mean has no less.
    scatter = np.mean([np.abs(part.values - values) ** 2 / errors**2 for part in parts])
    return OrbitalBlock(
        replace(bins, values=values, errors=errors / np.sqrt(len(parts) if scatter > 0.2 else 1)), copies
    )


def _with_time_reversal(block: OrbitalBlock, negligible: float) -> OrbitalBlock:
    """The block with the symmetry between Σ and its transpose that it has, and with its data made to obey it."""
    bins = block.bins
    unitary = _equivalence(bins, _transposed(bins), negligible)
    if unitary is None:
        return block
    if np.linalg.norm(unitary + unitary.T) < np.linalg.norm(unitary - unitary.T):
        kramers = nearest_isometry(unitary - unitary.T)
        values = (bins.values + in_basis(bins.values.swapaxes(1, 2), dagger(kramers))) / 2
        errors = np.sqrt(np.mean(bins.errors**2, axis=(1, 2), keepdims=True)) * np.ones_like(bins.errors)
        return replace(block, bins=replace(bins, values=values, errors=errors), kramers=kramers)
    # The eigenvectors of a symmetric unitary matrix are real, and its square root leads to the real basis.
    symmetric = nearest_isometry(unitary + unitary.T)
    axes = np.linalg.eigh(symmetric.real + np.sqrt(2) * symmetric.imag)[1]
    root = axes * np.sqrt(np.diag(axes.T @ symmetric @ axes))
    bins = bins.between(root)
    copies = [
        replace(copy, columns=copy.columns @ (root.conj() if copy.is_reversed else root)) for copy in block.copies
    ]
    return OrbitalBlock(replace(bins, values=(bins.values + bins.values.swapaxes(1, 2)) / 2), copies, is_real=True)
