"""Poles, overlaps and projections on the Wannier mesh, with its k-points spread over the ranks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import Stencil, find_stencil
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.planewave import PlaneWaveSource
from mlsmwf_hpc.sources.protocol import Source
from mlsmwf_hpc.wannier.check import points_off_mesh
from mlsmwf_hpc.wannier.states import MeshStates, pole_overlap, pole_projections
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.scf import ScfOutput


@dataclass(frozen=True)
class OverlapsOutput:
    channels: list[MeshStates]
    check_points: Real
    """(k, 3), off the mesh."""
    check_energies: list[Real]
    """(k, S) for each channel, by direct diagonalisation."""


class _Point(NamedTuple):
    """What the overlaps with a k-point need."""

    number: int
    functions: Any
    vectors: Complex


def compute_overlaps(job: Job, settings: Wannier, scf: ScfOutput) -> OverlapsOutput:
    """Whole on rank 0, and with no k-points elsewhere."""
    system = job.problem.system
    source = PlaneWaveSource(system, scf.last.density, scf.last.exponent, job.problem.trial_orbitals.shells)
    stencil = find_stencil(system.crystal.lattice, Mesh(settings.mesh))
    job.log.item("overlaps", f"{stencil.mesh.size} k-points, {2 * len(stencil.steps)} neighbours each")
    channels = range(system.spin.channels)
    points = points_off_mesh(settings.check_points)
    return OverlapsOutput(
        [_mesh_states(job, source, stencil, channel) for channel in channels],
        points,
        [_direct_energies(job, source, points, channel) for channel in channels],
    )


def _mesh_states(job: Job, source: Source[Any], stencil: Stencil, channel: int) -> MeshStates:
    functional, points = job.problem.system.functional, stencil.mesh.points()
    own = job.world.share(len(points))
    size, states = functional.basis_states, functional.poles * functional.basis_states

    def rows(*shape: int) -> Complex:
        return np.empty((len(own), *shape), dtype=complex)

    part = MeshStates(
        energies=np.empty((len(own), states)),
        overlaps=rows(len(stencil.steps), states, states),
        projections=rows(states, len(job.problem.trial_orbitals)),
        physical=rows(size, states),
        first_moment=rows(size, size),
        polarization=rows(size, size),
        velocity=rows(3, size, size),
    )
    held = {}
    for row, k in enumerate(job.log.progress(own, "k-points")):
        basis = source.basis(points[k], channel)
        poles = solve_poles(basis.moments)
        part.energies[row], part.physical[row] = poles.energies, poles.physical
        part.projections[row] = pole_projections(poles.vectors, basis.projections)
        part.first_moment[row] = basis.moments.first - basis.moments.energy_zero * np.eye(size)
        part.polarization[row], part.velocity[row] = basis.polarization, basis.velocity
        held[k] = _Point(k, basis.functions, poles.vectors)

    neighbours, wraps = stencil.neighbours(), stencil.wraps()
    links = defaultdict(list)
    for k in own:
        for b, ahead in enumerate(neighbours[k]):
            links[ahead].append((k, b))
    for right in chain(held.values(), _foreign_neighbours(job.world, neighbours, held)):
        for k, b in links[right.number]:
            overlap = source.overlap(held[k].functions, right.functions, wraps[k, b])
            part.overlaps[k - own.start, b] = pole_overlap(held[k].vectors, overlap, right.vectors)
    held.clear()
    return MeshStates(**{name: job.world.gather_rows(array, len(points)) for name, array in vars(part).items()})


def _foreign_neighbours(world: World, neighbours: Integer, held: Mapping[int, _Point]) -> Iterator[_Point]:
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
        {rank: [held[k] for k in sorted(wanted)] for rank, wanted in outgoing.items()},
        {rank: len(wanted) for rank, wanted in incoming.items()},
    )


def _direct_energies(job: Job, source: Source[Any], points: Real, channel: int) -> Real:
    functional = job.problem.system.functional
    own = job.log.progress(job.world.share(len(points)), "k-points off the mesh")
    energies = np.array([solve_poles(source.moments(points[k], channel)).energies for k in own])
    return job.world.gather_rows(energies.reshape(-1, functional.poles * functional.basis_states), len(points))
