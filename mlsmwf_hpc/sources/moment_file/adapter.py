"""Moments, overlaps and operators that another program has stored. Each rank reads its own k-points."""

import weakref
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger, hermitian_part, point_text
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.moment_file.layout import OPERATOR_UNITS
from mlsmwf_hpc.formats.moment_file.reader import MomentFileReader, open_moment_file
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.series import SpectralMoments, frobenius_norm
from mlsmwf_hpc.sources.shared.adapter import Adapter, BlochBasis, Functions
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.units import EV

LARGEST_NON_HERMITICITY = 1e-5
# Augmented bases overshoot a little. Much more means that the basis is not orthonormal.
LARGEST_OVERLAP = 1.05


@dataclass(frozen=True)
class Contents:
    """Where a moment file keeps each k-point and neighbour vector, and how its moments are to be taken."""

    path: Path
    rows: Integer
    """The row (k,) of each point of the mesh."""
    columns: Integer
    """The place (b,) among the file's steps of each vector of the stencil."""
    energy_zero: float
    """The energy in Ha from which the file's moments are measured."""
    precision: float
    """The relative error of the moments."""


class MomentFileAdapter(Adapter):
    """Reads the matrices of one k-point at a time from a moment file, and refuses those that cannot be right."""

    def __init__(self, contents: Contents, header: Header) -> None:
        self._contents, self._header = contents, header

    def moments(self, k_point: Real, channel: int) -> SpectralMoments:
        row = int(np.abs(self._header.check_points - k_point).sum(axis=1).argmin())
        return self._moments(self._file, "check_moments", self._index(row, channel), k_point)

    def overlap(self, left: Functions, right: Functions, b: int, wrap: Integer) -> Complex:
        return left["overlaps"][b]

    def basis(self, k_point: Real, channel: int) -> BlochBasis:
        file, header = self._file, self._header
        assert header.stencil is not None
        mesh = header.stencil.mesh
        index = self._index(
            int(self._contents.rows[mesh.index(np.rint((k_point - header.stencil.offset) * mesh.shape).astype(int))]),
            channel,
        )
        overlaps = file.read("overlaps", index)[self._contents.columns]
        norms = np.linalg.norm(overlaps, ord=2, axis=(1, 2))
        if norms.max() > LARGEST_OVERLAP or norms.min() == 0:
            found = f"a norm of {norms.max():.3g}" if norms.min() else "a matrix of zeros"
            raise file.error("overlaps", f"expected overlaps of orthonormal functions, found {found}", index)
        operators = {name: _hermitian(file, name, index) * OPERATOR_UNITS[name] for name in header.operators}
        polarization = (header.channels - 1) * (-1) ** channel * np.eye(header.basis_states)
        if "pauli" in operators and header.axis is not None:
            polarization = -np.tensordot(header.axis, operators["pauli"], axes=1)
        return BlochBasis(
            moments=self._moments(file, "moments", index, k_point),
            projections=file.read("projections", index),
            polarization=polarization,
            operators=operators,
            functions={"overlaps": overlaps},
        )

    @cached_property
    def _file(self) -> MomentFileReader:
        """Opened once, by the ranks that have k-points, and closed with this object."""
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        return stack.enter_context(open_moment_file(self._contents.path))

    def _index(self, row: int, channel: int) -> tuple[int, ...]:
        return (channel, row) if self._header.channels == 2 else (row,)

    def _moments(self, file: MomentFileReader, name: str, index: tuple[int, ...], k_point: Real) -> SpectralMoments:
        orders = np.arange(1, 2 * self._header.poles)
        powers = _hermitian(file, name, index)[: len(orders)] * EV ** orders[:, None, None]
        moments = SpectralMoments.from_powers(powers, self._contents.energy_zero, self._contents.precision)
        try:
            solve_poles(moments, k_point)
        except InputError as error:
            remedy = (
                f"If they are only known to fewer digits than {self._contents.precision:.0e}, set moments.precision"
            )
            raise file.error(name, f"{error} {remedy}", index) from None
        return moments


def _hermitian(file: MomentFileReader, name: str, index: tuple[int, ...]) -> Complex:
    matrices = file.read(name, index)
    deviations = frobenius_norm(matrices - dagger(matrices))
    if (faulty := deviations > LARGEST_NON_HERMITICITY * np.maximum(frobenius_norm(matrices), 1e-3)).any():
        where = point_text(file.read("check_k_points" if name == "check_moments" else "k_points", index[-1:]))
        raise file.error(name, f"this matrix, at k = {where}, is not Hermitian", (*index, int(faulty.argmax())))
    return hermitian_part(matrices)
