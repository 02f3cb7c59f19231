"""The stage of the poles, overlaps and projections on the Wannier mesh.

The ranks first share the irreducible points. Then each unfolds them to its consecutive part of the whole mesh.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from mlsmwf_hpc.arrays import Integer
from mlsmwf_hpc.crystal.stars import Stars
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.protocols import Row
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.rows import compute_rows
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.shared.adapter import Adapter, SymmetricAdapter
from mlsmwf_hpc.sources.shared.capabilities import UnfoldsStates
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.unfolding import Unfolder, matrix_shapes, needed_parents, pole_row


def overlap_stage_names(header: Header) -> tuple[str, ...]:
    """The name of the stage of the overlaps for each spin channel."""
    return ("overlaps",) if header.channels == 1 else ("overlaps_up", "overlaps_down")


def stars_of(problem: Problem) -> Stars:
    """The stars of the Wannier mesh, of each of which the source computes one k-point."""
    header, can_unfold = problem.header, isinstance(problem, UnfoldsStates)
    assert header.stencil is not None
    return Stars(
        header.stencil.mesh, header.symmetry.select(header.keeps_channel) if can_unfold else Symmetry.identity()
    )


def compute_overlaps(
    runner: Runner, stage: Stage[MeshStates], header: Header, stars: Stars, adapter: Adapter, channel: int
) -> Row:
    """The arrays of one channel's `MeshStates` for this rank's share of the k-points. All ranks call it."""
    world, stencil = runner.world, header.stencil
    assert stencil is not None
    points = stencil.points()
    runner.log.item(
        stage.name, f"{len(points)} k-points from {len(stars.parents)}, {2 * len(stencil.steps)} neighbours each"
    )

    def at_parent(place: int) -> Row:
        point = points[stars.parents[place]]
        basis = adapter.basis(point, channel)
        row = pole_row(basis.moments, point, basis.projections, basis.operators, basis.functions)
        return row | {"polarization": basis.polarization.astype(complex), "anchors": basis.anchor}

    parents = compute_rows(runner, stage, len(stars.parents), at_parent)
    # Rank 0 always has a row. The others may need its shapes.
    shapes = world.from_root(lambda: matrix_shapes(parents[0]))
    parents = _exchange_parents(world, needed_parents(stars, stencil), len(stars.parents), parents)
    images = adapter if isinstance(adapter, SymmetricAdapter) else None
    unfolder = Unfolder(header.crystal.lattice, stencil, stars, parents, header.axis, images)
    return unfolder.mesh_arrays(world.share(len(points)), shapes, adapter.overlap, runner.log.progress)


def _exchange_parents(world: World, wanted: Integer, count: int, held: Mapping[int, Row]) -> dict[int, Row]:
    """The rows (k, n) that are `wanted` for this rank's points, of `count` in all. Those it holds go to their users."""
    numbers = np.arange(len(wanted))
    users, places = np.divmod(np.unique(world.owner(numbers, len(numbers))[:, None] * count + wanted), count)
    owners = world.owner(places, count)
    is_sent = (owners == world.rank) & (users != world.rank)
    outgoing: dict[int, list[tuple[int, Row]]] = defaultdict(list)
    for user, place in zip(users[is_sent].tolist(), places[is_sent].tolist(), strict=True):
        outgoing[user].append((place, held[place]))
    senders, counts = np.unique(owners[(users == world.rank) & (owners != world.rank)], return_counts=True)
    received = dict(world.exchange(outgoing, dict(zip(senders.tolist(), counts.tolist(), strict=True))))
    return {place: held.get(place) or received[place] for place in places[users == world.rank].tolist()}
