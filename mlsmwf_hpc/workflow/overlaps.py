"""Poles, overlaps and projections on the Wannier mesh, with its k-points spread over the ranks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.outline import Outline
from mlsmwf_hpc.sources.protocol import Functions, Source
from mlsmwf_hpc.wannier.states import MeshStates, pole_overlap, pole_projections
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.rows import Row, compute_rows

# Prefixes of the names in a row.
FUNCTIONS, OPERATORS = "function.", "operator."


@dataclass(frozen=True)
class DirectBands:
    """By direct diagonalisation, off the mesh."""

    points: Real
    """(k, 3)."""
    energies: Real
    """(k, channel, S)."""
    moments: Complex
    """(k, channel, 2P − 1, N, N), from the energy zero."""

    @classmethod
    def without_points(cls, outline: Outline) -> "DirectBands":
        moments = np.zeros((0, outline.channels, 2 * outline.poles - 1, outline.basis_states, outline.basis_states))
        return cls(np.zeros((0, 3)), np.zeros((0, outline.channels, outline.states)), moments)


def overlap_stage_names(outline: Outline) -> tuple[str, ...]:
    """One for each spin channel."""
    return ("overlaps",) if outline.channels == 1 else ("overlaps_up", "overlaps_down")


def compute_overlaps(job: Job, stage: Stage[MeshStates], source: Source, channel: int) -> Row:
    """The arrays of `MeshStates` for this rank's share of the k-points."""
    outline, stencil = job.problem.outline, job.problem.outline.stencil
    assert stencil is not None
    points = stencil.points()
    job.log.item(stage.name, f"{len(points)} k-points, {2 * len(stencil.steps)} neighbours each")

    def at_point(k: int) -> Row:
        basis = source.basis(points[k], channel)
        poles = solve_poles(basis.moments, points[k])
        return {
            **{FUNCTIONS + name: array for name, array in basis.functions.items()},
            **{OPERATORS + name: operator.astype(complex) for name, operator in basis.operators.items()},
            "vectors": poles.vectors,
            "energies": poles.energies,
            "energy_zeros": np.array([basis.moments.energy_zero]),
            "projections": pole_projections(poles.vectors, basis.projections),
            "first_moment": basis.moments.shifted_first,
            "polarization": basis.polarization,
            "anchors": basis.anchor,
        }

    held = compute_rows(job, stage, len(points), at_point)
    overlaps = _overlaps(job.world, stencil, source, held, outline.states)
    # Rank 0 always has a row. The others may need its shapes.
    layout = job.world.from_root(lambda: {name: (array.shape, array.dtype) for name, array in held[0].items()})
    return {"overlaps": overlaps} | {
        name.replace(OPERATORS, "operators/"): np.array([row.pop(name) for row in held.values()], dtype).reshape(
            len(held), *shape
        )
        for name, (shape, dtype) in layout.items()
        if not name.startswith(FUNCTIONS)
    }


def _overlaps(world: World, stencil: Stencil, source: Source, held: Mapping[int, Row], states: int) -> Complex:
    """(own k, b, S, S)."""

    def functions(row: Row) -> Functions:
        return {name.removeprefix(FUNCTIONS): array for name, array in row.items() if name.startswith(FUNCTIONS)}

    neighbours, wraps = stencil.neighbours(), stencil.wraps()
    overlaps = np.empty((len(held), len(stencil.steps), states, states), dtype=complex)
    links = defaultdict(list)
    for place, k in enumerate(held):
        for b, ahead in enumerate(neighbours[k]):
            links[ahead].append((place, k, b))
    for ahead, right in chain(held.items(), _foreign_neighbours(world, neighbours, held)):
        for place, k, b in links[ahead]:
            overlap = source.overlap(functions(held[k]), functions(right), b, wraps[k, b])
            overlaps[place, b] = pole_overlap(held[k]["vectors"], overlap, right["vectors"])
    return overlaps


def _foreign_neighbours(world: World, neighbours: Integer, held: Mapping[int, Row]) -> Iterator[tuple[int, Row]]:
    """The points at k + b that other ranks own, one at a time, while ours go to the ranks that need them."""
    count = len(neighbours)
    outgoing: dict[int, set[int]] = defaultdict(set)
    incoming: dict[int, set[int]] = defaultdict(set)
    for k, row in enumerate(neighbours.tolist()):
        for ahead in row:
            if k in held and ahead not in held:
                incoming[world.owner(ahead, count)].add(ahead)
            elif ahead in held and k not in held:
                outgoing[world.owner(k, count)].add(ahead)
    return world.exchange(
        {rank: [(k, held[k]) for k in sorted(wanted)] for rank, wanted in outgoing.items()},
        {rank: len(wanted) for rank, wanted in incoming.items()},
    )


def compute_direct_bands(job: Job, stage: Stage[DirectBands], source: Source) -> Row:
    """The arrays of `DirectBands` for this rank's share of the k-points."""
    outline, points = job.problem.outline, job.problem.outline.check_points
    job.log.item(stage.name, f"{len(points)} k-points off the mesh")

    def at_point(k: int) -> Row:
        moments = [source.moments(points[k], channel) for channel in range(outline.channels)]
        poles = [solve_poles(own, points[k]) for own in moments]
        powers = [own.powers(moments[0].energy_zero) for own in poles]
        return {"energies": np.array([own.energies for own in poles]), "moments": np.array(powers)}

    rows = compute_rows(job, stage, len(points), at_point)
    leading, size = (len(rows), outline.channels), outline.basis_states
    return {
        "points": points[list(rows)],
        "energies": np.array([row["energies"] for row in rows.values()]).reshape(*leading, outline.states),
        "moments": np.array([row["moments"] for row in rows.values()], complex).reshape(
            *leading, 2 * outline.poles - 1, size, size
        ),
    }
