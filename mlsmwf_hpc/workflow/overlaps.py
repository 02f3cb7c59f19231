"""Poles, overlaps and projections on the Wannier mesh.

The ranks first share the irreducible points. Then each unfolds them to its consecutive part of the whole mesh.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer
from mlsmwf_hpc.crystal.stars import Stars
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.protocols import Row
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.rows import compute_rows
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.shared.adapter import Adapter, Functions, SymmetricAdapter
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.states import MeshStates, pole_overlap, pole_projections
from mlsmwf_hpc.workflow.job import Job

# Prefixes of the names in a row.
FUNCTIONS, OPERATORS = "function.", "operator."
# Whether each vector operator is axial, and whether it is odd under time reversal.
CHARACTERS = {"velocity": (False, True), "pauli": (True, True), "torque": (True, False), "position": (False, False)}
UNFOLDED_KEPT = 16


def overlap_stage_names(header: Header) -> tuple[str, ...]:
    """One for each spin channel."""
    return ("overlaps",) if header.channels == 1 else ("overlaps_up", "overlaps_down")


def stars_of(problem: Problem) -> Stars:
    header = problem.header
    assert header.stencil is not None
    symmetry = header.symmetry.select(header.keeps_channel) if problem.can_unfold else Symmetry.identity()
    return Stars(header.stencil.mesh, symmetry)


def compute_overlaps(job: Job, stage: Stage[MeshStates], source: Adapter, channel: int) -> Row:
    """The arrays of `MeshStates` for this rank's share of the k-points."""
    stencil, stars = job.problem.header.stencil, stars_of(job.problem)
    assert stencil is not None
    points = stencil.points()
    job.log.item(
        stage.name, f"{len(points)} k-points from {len(stars.parents)}, {2 * len(stencil.steps)} neighbours each"
    )

    def at_parent(place: int) -> Row:
        point = points[stars.parents[place]]
        basis = source.basis(point, channel)
        poles = solve_poles(basis.moments, point)
        return {
            **{FUNCTIONS + name: array for name, array in basis.functions.items()},
            **{OPERATORS + name: operator.astype(complex) for name, operator in basis.operators.items()},
            "vectors": poles.vectors,
            "energies": poles.energies,
            "energy_zeros": np.array([basis.moments.energy_zero]),
            "projections": pole_projections(poles.vectors, basis.projections),
            "first_moment": basis.moments.shifted_first,
            "polarization": basis.polarization.astype(complex),
            "anchors": basis.anchor,
        }

    parents = compute_rows(job, stage, len(stars.parents), at_parent)
    # Rank 0 always has a row. The others may need its shapes.
    layout = job.world.from_root(lambda: {name: (array.shape, array.dtype) for name, array in parents[0].items()})
    own, neighbours = job.world.share(len(points)), stencil.neighbours()
    parents = _needed_parents(job.world, stars, neighbours, parents)
    unfolder = _Unfolder(job.problem.header, source, stars, parents)

    rows = {
        name: np.empty((len(own), *shape), dtype)
        for name, (shape, dtype) in layout.items()
        if not name.startswith(FUNCTIONS)
    }
    states, wraps = job.problem.header.states, stencil.wraps()
    rows["overlaps"] = np.empty((len(own), len(stencil.steps), states, states), dtype=complex)
    for place, k in enumerate(own):
        for name, array in unfolder.matrices(k).items():
            rows[name][place] = array
        for b, ahead in enumerate(neighbours[k].tolist()):
            overlap = source.overlap(unfolder.functions(k), unfolder.functions(ahead), b, wraps[k, b])
            rows["overlaps"][place, b] = pole_overlap(unfolder.vectors(k), overlap, unfolder.vectors(ahead))
    return {name.replace(OPERATORS, "operators/"): array for name, array in rows.items()}


class _Unfolder:
    """The basis at a point is the image of that at its parent, so its matrices follow from the parent's."""

    def __init__(self, header: Header, source: Adapter, stars: Stars, parents: Mapping[int, Row]) -> None:
        assert header.stencil is not None
        self._outline, self._source, self._stars, self._parents = header, source, stars, parents
        self._points = header.stencil.points()
        self.functions = lru_cache(UNFOLDED_KEPT)(self._functions)

    def vectors(self, k: int) -> Complex:
        return self._carried(k, "vectors")

    def matrices(self, k: int) -> Row:
        header, parent = self._outline, self._parents[self._stars.places[k]]
        row = {name: array for name, array in parent.items() if not name.startswith(FUNCTIONS)}
        if self._stars.is_parent(k):
            return row
        operation = self._stars.symmetry[self._stars.operations[k]]
        row |= {name: self._carried(k, name) for name in ("vectors", "first_moment", "polarization")}
        for name in header.operators:
            turn = operation.on_vectors(header.crystal.lattice, *CHARACTERS[name])
            row[OPERATORS + name] = np.tensordot(turn, self._carried(k, OPERATORS + name), axes=1)
        if header.axis is not None:
            row["polarization"] = -np.tensordot(header.axis, row[OPERATORS + "pauli"], axes=1)
        assert isinstance(self._source, SymmetricAdapter)
        projections = self._source.projections(self.functions(k), self._points[k])
        return row | {"projections": pole_projections(row["vectors"], projections)}

    def _carried(self, k: int, name: str) -> Complex:
        stars, array = self._stars, self._parents[self._stars.places[k]][name]
        return array.conj() if stars.symmetry.reverses_time[stars.operations[k]] and not stars.is_parent(k) else array

    def _functions(self, k: int) -> Functions:
        stars, place = self._stars, self._stars.places[k]
        functions = {
            name.removeprefix(FUNCTIONS): own
            for name, own in self._parents[place].items()
            if name.startswith(FUNCTIONS)
        }
        if stars.is_parent(k):
            return functions
        assert isinstance(self._source, SymmetricAdapter)
        return self._source.moved(
            functions, stars.symmetry[stars.operations[k]], self._points[stars.parents[place]], self._points[k]
        )


def _needed_parents(world: World, stars: Stars, neighbours: Integer, held: Mapping[int, Row]) -> dict[int, Row]:
    """Those of this rank's points and of their neighbours, while its own go to the ranks that need them."""
    count, numbers = len(stars.parents), np.arange(len(neighbours))
    wanted = stars.places[np.column_stack([numbers, neighbours])]
    users, places = np.divmod(np.unique(world.owner(numbers, len(numbers))[:, None] * count + wanted), count)
    owners = world.owner(places, count)
    outgoing: dict[int, list[tuple[int, Row]]] = defaultdict(list)
    for user, place in zip(
        *(own[(owners == world.rank) & (users != world.rank)].tolist() for own in (users, places)), strict=True
    ):
        outgoing[user].append((place, held[place]))
    senders, counts = np.unique(owners[(users == world.rank) & (owners != world.rank)], return_counts=True)
    received = dict(world.exchange(outgoing, dict(zip(senders.tolist(), counts.tolist(), strict=True))))
    return {place: held.get(place) or received[place] for place in places[users == world.rank].tolist()}
