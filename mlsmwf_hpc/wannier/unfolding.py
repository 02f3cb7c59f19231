"""Pole states on the whole Wannier mesh from those at its irreducible points, with the overlaps between neighbours."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.stars import Stars
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.crystal.symmetry import Operation
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.series import SpectralMoments
from mlsmwf_hpc.protocols import Row, Visit
from mlsmwf_hpc.wannier.states import pole_overlap, pole_projections

Arrays = Mapping[str, NDArray[Any]]
Shapes = dict[str, tuple[tuple[int, ...], np.dtype[Any]]]
"""The shape and the type of each array at one k-point, by name."""

# Prefixes of the names in a row.
FUNCTION_PREFIX, OPERATOR_PREFIX = "function.", "operator."
# Whether each vector operator is axial, and whether it is odd under time reversal.
CHARACTERS = {"velocity": (False, True), "pauli": (True, True), "torque": (True, False), "position": (False, False)}
UNFOLDED_KEPT = 16


class FunctionImages(Protocol):
    """Takes a source's Bloch functions, as named arrays, to equivalent k-points. k-points are fractional (3,)."""

    def moved(self, functions: Arrays, operation: Operation, start: Real, end: Real) -> Arrays:
        """The images of the functions under an operation that takes the k-point `start` to `end`."""

    def projections(self, functions: Arrays, k_point: Real) -> Complex:
        """The overlaps (N, trial orbital) of the functions at a k-point with the trial orbitals."""


def pole_row(moments: SpectralMoments, point: Real, projections: Complex, operators: Arrays, functions: Arrays) -> Row:
    """The pole states at an irreducible k-point, with all that is needed to unfold them, as named arrays.

    The projections (N, trial orbital), the operators (3, N, N) and the Bloch functions are in the moments' basis.
    """
    poles = solve_poles(moments, point)
    return {
        **{FUNCTION_PREFIX + name: array for name, array in functions.items()},
        **{OPERATOR_PREFIX + name: operator.astype(complex) for name, operator in operators.items()},
        "vectors": poles.vectors,
        "energies": poles.energies,
        "energy_zeros": np.array([moments.energy_zero]),
        "projections": pole_projections(poles.vectors, projections),
        "first_moment": moments.shifted_first,
    }


def matrix_shapes(row: Row) -> Shapes:
    """The shapes and types of the arrays in a `pole_row` that every point of the mesh keeps."""
    return {name: (array.shape, array.dtype) for name, array in row.items() if not name.startswith(FUNCTION_PREFIX)}


def needed_parents(stars: Stars, stencil: Stencil) -> Integer:
    """The places (k, 1 + b) among the irreducible points from which each point and its neighbours are unfolded."""
    return stars.places[np.column_stack([np.arange(stencil.mesh.size), stencil.neighbours()])]


class Unfolder:
    """The basis at a point is the image of that at its irreducible parent, so its matrices follow from the parent's.

    `parents` has a `pole_row` with its `polarization` for each needed place. `axis` is that of the moment if the
    states are spinors. `images` may be None if every point is irreducible.
    """

    def __init__(
        self,
        lattice: Lattice,
        stencil: Stencil,
        stars: Stars,
        parents: Mapping[int, Row],
        axis: Real | None,
        images: FunctionImages | None,
    ) -> None:
        self._lattice, self._stencil, self._points = lattice, stencil, stencil.points()
        self._stars, self._parents, self._axis, self._images = stars, parents, axis, images
        self._functions = lru_cache(UNFOLDED_KEPT)(self._moved_functions)

    def mesh_arrays(
        self,
        points: range,
        shapes: Shapes,
        overlap: Callable[[Arrays, Arrays, int, Integer], Complex],
        progress: Visit,
    ) -> Row:
        """The arrays (k, ...) of `MeshStates` at these points of the mesh. An operator is named `operators/NAME`.

        `overlap(left, right, b, wrap)` gives ⟨u_k|u_k+b⟩ (N, N) from the Bloch functions at both ends.
        """
        neighbours, wraps, (states,) = self._stencil.neighbours(), self._stencil.wraps(), shapes["energies"][0]
        arrays = {name: np.empty((len(points), *shape), dtype) for name, (shape, dtype) in shapes.items()}
        arrays["overlaps"] = np.empty((len(points), neighbours.shape[1], states, states), dtype=complex)
        for place, k in enumerate(progress(points, "neighbours")):
            for name, array in self._matrices(k):
                arrays[name][place] = array
            for b, ahead in enumerate(neighbours[k].tolist()):
                between = overlap(self._functions(k), self._functions(ahead), b, wraps[k, b])
                arrays["overlaps"][place, b] = pole_overlap(
                    self._carried(k, "vectors"), between, self._carried(ahead, "vectors")
                )
        return {name.replace(OPERATOR_PREFIX, "operators/"): array for name, array in arrays.items()}

    def _matrices(self, k: int) -> Iterable[tuple[str, NDArray[Any]]]:
        parent = self._parents[self._stars.places[k]]
        row = {name: array for name, array in parent.items() if not name.startswith(FUNCTION_PREFIX)}
        if self._stars.is_parent(k):
            return row.items()
        operation = self._stars.symmetry[self._stars.operations[k]]
        row |= {name: self._carried(k, name) for name in ("vectors", "first_moment", "polarization")}
        for name in (name for name in parent if name.startswith(OPERATOR_PREFIX)):
            turn = operation.on_vectors(self._lattice, *CHARACTERS[name.removeprefix(OPERATOR_PREFIX)])
            row[name] = np.tensordot(turn, self._carried(k, name), axes=1)
        if self._axis is not None:
            row["polarization"] = -np.tensordot(self._axis, row[OPERATOR_PREFIX + "pauli"], axes=1)
        assert self._images is not None
        projections = self._images.projections(self._functions(k), self._points[k])
        row["projections"] = pole_projections(row["vectors"], projections)
        return row.items()

    def _carried(self, k: int, name: str) -> Complex:
        stars, array = self._stars, self._parents[self._stars.places[k]][name]
        return array.conj() if stars.symmetry.reverses_time[stars.operations[k]] and not stars.is_parent(k) else array

    def _moved_functions(self, k: int) -> Arrays:
        stars, place = self._stars, self._stars.places[k]
        functions = {
            name.removeprefix(FUNCTION_PREFIX): array
            for name, array in self._parents[place].items()
            if name.startswith(FUNCTION_PREFIX)
        }
        if stars.is_parent(k):
            return functions
        assert self._images is not None
        return self._images.moved(
            functions, stars.symmetry[stars.operations[k]], self._points[stars.parents[place]], self._points[k]
        )
