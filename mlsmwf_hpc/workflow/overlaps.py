"""Poles, overlaps and projections on the Wannier mesh, with its k-points spread over the ranks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import find_stencil
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.protocol import Source
from mlsmwf_hpc.wannier.check import points_off_mesh
from mlsmwf_hpc.wannier.states import MeshStates, pole_overlap, pole_projections
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.rows import Row, compute_rows


@dataclass(frozen=True)
class DirectBands:
    """By direct diagonalisation, off the mesh."""

    points: Real
    """(k, 3)."""
    energies: Real
    """(k, channel, S)."""


def compute_overlaps(job: Job, stage: Stage[MeshStates], settings: Wannier, source: Source, channel: int) -> Row:
    """The arrays of `MeshStates` for this rank's share of the k-points."""
    system = job.problem.system
    stencil = find_stencil(system.crystal.lattice, Mesh(settings.mesh))
    points, size = stencil.mesh.points(), system.functional.basis_states
    states = system.functional.poles * size
    job.log.item(stage.name, f"{len(points)} k-points, {2 * len(stencil.steps)} neighbours each")

    def at_point(k: int) -> Row:
        basis = source.basis(points[k], channel)
        poles = solve_poles(basis.moments)
        return {
            **basis.functions,
            "vectors": poles.vectors,
            "energies": poles.energies,
            "projections": pole_projections(poles.vectors, basis.projections),
            "first_moment": basis.moments.first - basis.moments.energy_zero * np.eye(size),
            "polarization": basis.polarization,
            "velocity": basis.velocity,
        }

    held = compute_rows(job, stage, len(points), at_point)
    neighbours, wraps = stencil.neighbours(), stencil.wraps()
    overlaps = np.empty((len(held), len(stencil.steps), states, states), dtype=complex)
    links = defaultdict(list)
    for place, k in enumerate(held):
        for b, ahead in enumerate(neighbours[k]):
            links[ahead].append((place, k, b))
    for ahead, right in chain(held.items(), _foreign_neighbours(job.world, neighbours, held)):
        for place, k, b in links[ahead]:
            overlap = source.overlap(held[k], right, wraps[k, b])
            overlaps[place, b] = pole_overlap(held[k]["vectors"], overlap, right["vectors"])

    def stacked(name: str, *shape: int, dtype: type = complex) -> Real:
        return np.array([row.pop(name) for row in held.values()], dtype=dtype).reshape(len(held), *shape)

    return {
        "energies": stacked("energies", states, dtype=float),
        "overlaps": overlaps,
        "projections": stacked("projections", states, len(job.problem.trial_orbitals)),
        "physical": stacked("vectors", states, states)[:, :size].copy(),
        "first_moment": stacked("first_moment", size, size),
        "polarization": stacked("polarization", size, size),
        "velocity": stacked("velocity", 3, size, size),
    }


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


def compute_direct_bands(job: Job, stage: Stage[DirectBands], settings: Wannier, source: Source) -> Row:
    """The arrays of `DirectBands` for this rank's share of the k-points."""
    system, points = job.problem.system, points_off_mesh(settings.check_points)
    channels, states = system.spin.channels, system.functional.poles * system.functional.basis_states
    job.log.item(stage.name, f"{len(points)} k-points off the mesh")

    def at_point(k: int) -> Row:
        return {"energies": np.array([solve_poles(source.moments(points[k], c)).energies for c in range(channels)])}

    rows = compute_rows(job, stage, len(points), at_point)
    energies = np.array([row["energies"] for row in rows.values()]).reshape(len(rows), channels, states)
    return {"points": points[list(rows)], "energies": energies}
