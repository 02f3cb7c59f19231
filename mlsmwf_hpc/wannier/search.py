"""Further starts for a minimisation that went far from its own, where the nearest minimum need not be the lowest."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from mlsmwf_hpc.arrays import Complex, Real, nearest_isometry
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.wannier.descent import Landscape
from mlsmwf_hpc.wannier.disentangle import Disentanglement
from mlsmwf_hpc.wannier.guides import estimate_centres
from mlsmwf_hpc.wannier.localise import Localisation, SmoothLocalisation, Spread, identity_gauge, rotated_overlaps
from mlsmwf_hpc.wannier.minimum import Descents, Minimum
from mlsmwf_hpc.wannier.share import Share

# A start is good if the minimum keeps this much weight of each of its functions, or of each state of its subspace.
KEPT_OF_FUNCTION, KEPT_OF_STATE = 0.7, 0.5
# Below this, an M_nn is near a jump of Ω, once the phase of its centre is taken out.
SMOOTH = 0.1
# A saddle point that is less than this fraction above the minimum does not make a start poor.
SHALLOW = 0.01
SELF_CONSISTENT_ROUNDS = 100
# The search ends when this many starts in a row have gained less than this fraction.
PATIENCE, WORTHWHILE = 3, 1e-3
MOST_STARTS = 10
# Symmetry makes weights equal and puts centres halfway between cells, so rounding must not decide.
SAME_WEIGHT = 1e-3


@dataclass(frozen=True)
class Subspace:
    """A subspace of the states at each k-point, in which a disentanglement has ended."""

    columns: Complex
    """(local k, state, function), orthonormal."""
    invariant: float
    """Ω_I in bohr²."""
    converged: bool | None
    is_saddle: bool = False


def find_subspaces(descents: Descents, landscape: Disentanglement, projections: Complex) -> list[Subspace]:
    """The distinct subspaces at which Ω_I is stationary, lowest first, from projections (local k, state, W).

    A good start that meets no saddle point gives only one.
    """
    share, start = landscape.share, landscape.start(projections)
    first = descents.descend(landscape, start)
    ends = [descents.settle(landscape, first)]
    before = descents.value(landscape, first.point)
    values = [before if ends[0] is first else descents.value(landscape, ends[0].point)]

    def further(number: int) -> Minimum:
        if number:
            point = landscape.start(share.noise(number, *projections.shape[1:]))
        else:
            point = descents.once(lambda: Minimum(_self_consistent(descents, landscape, start), None)).point
        return descents.descend(landscape, point, is_shown=False)

    has_fallen = ends[0] is not first and values[0] < (1 - SHALLOW) * before
    if not landscape.keeps_symmetry and (has_fallen or _has_left(landscape, start, first.point)):
        for end, value in _further_ends(descents, values[0], lambda n: _valued(descents, landscape, further(n))):
            if all(descents.differ(landscape, value, known) for known in values):
                ends.append(descents.settle(landscape, end, is_shown=False))
                values.append(descents.value(landscape, ends[-1].point))
    found = [
        Subspace(landscape.subspace(end.point), value, end.converged) for end, value in zip(ends, values, strict=True)
    ]
    if ends[0] is not first:
        found.append(Subspace(landscape.subspace(first.point), before, converged=True, is_saddle=True))
    return sorted(found, key=lambda subspace: subspace.invariant)


def localise(descents: Descents, landscape: Localisation, lattice: Lattice) -> tuple[Minimum, Spread]:
    """The unitary matrices of the least Ω found from the gauge of the landscape's overlaps, and their spreads."""
    share, overlaps = landscape.share, landscape.overlaps
    functions = overlaps.shape[-1]
    level = descents.descend(landscape, identity_gauge(share, functions))
    best = first = descents.settle(landscape, level)
    spread = landscape.spread(first.point)
    if landscape.keeps_symmetry or _was_good_start(descents, landscape, level.point, first.point, spread):
        return first, spread
    smooth = SmoothLocalisation(overlaps, share, landscape.guides)

    def centred_on(point: Complex) -> Localisation:
        return landscape.with_guides(estimate_centres(lattice, share, rotated_overlaps(overlaps, share, point)))

    def further(number: int) -> tuple[Minimum, float]:
        # One rotation for all k-points mixes the functions and leaves the gauge as smooth as it is.
        noise = np.random.default_rng(number).normal(size=(functions, 2 * functions)).view(complex)
        point = descents.descend(smooth, best.point @ nearest_isometry(noise), is_shown=False, is_rough=True).point
        centred = centred_on(point)
        return _valued(descents, centred, descents.descend(centred, point, is_shown=False, is_rough=True))

    lowest = spread.total
    for end, value in _further_ends(descents, lowest, further):
        if value < lowest and descents.differ(landscape, value, lowest):
            best, lowest = end, value
    if best is first:
        return first, spread
    centred = centred_on(best.point)
    best = descents.settle(centred, descents.descend(centred, best.point))
    point, centres = _like_the_start(landscape, lattice, best.point, centred.spread(best.point).centres)
    return Minimum(point, best.converged), landscape.with_guides(centres).spread(point)


def kept_weights(share: Share, point: Complex) -> Real:
    """How much (W,) of each function of the start is left in the one that unitary matrices (k, W, W) make of it."""
    return np.abs(np.diag(share.mean(point))) ** 2


def _further_ends(
    descents: Descents, lowest: float, attempt: Callable[[int], tuple[Minimum, float]]
) -> Iterable[tuple[Minimum, float]]:
    """The ends and values of numbered attempts, for as long as they gain something."""
    in_vain = 0
    for number in range(MOST_STARTS):
        end, value = attempt(number)
        descents.note(f"further start {number + 1}", value)
        yield end, value
        in_vain, lowest = (0 if value < (1 - WORTHWHILE) * lowest else in_vain + 1), min(value, lowest)
        if in_vain == PATIENCE:
            return


def _valued(descents: Descents, landscape: Landscape, end: Minimum) -> tuple[Minimum, float]:
    return end, descents.value(landscape, end.point)


def _self_consistent(descents: Descents, landscape: Disentanglement, point: Complex) -> Complex:
    """Souza, Marzari and Vanderbilt's iteration. It exchanges whole states, and so crosses ridges."""
    attraction = landscape.attraction(point)
    for _ in range(SELF_CONSISTENT_ROUNDS):
        point = landscape.most_attracted(attraction)
        attraction = (attraction + landscape.attraction(point)) / 2
        descents.pause()
    return point


def _has_left(landscape: Disentanglement, start: Complex, point: Complex) -> bool:
    """Whether a state of the start lies mostly outside the subspace, at any k-point."""
    outside = np.linalg.svd(landscape.tangent(point, start), compute_uv=False)
    return landscape.share.largest(outside.max(initial=0)) ** 2 > 1 - KEPT_OF_STATE


def _was_good_start(descents: Descents, landscape: Localisation, level: Complex, end: Complex, spread: Spread) -> bool:
    """Whether the first descent stayed near its start, and the end is compact and far from any jump of Ω.

    `level` is where that descent ended. `end` lies past any saddle points, and has the given spread.
    """
    share = landscape.share
    if kept_weights(share, level).min() < KEPT_OF_FUNCTION:
        return False
    if level is not end and spread.total < (1 - SHALLOW) * descents.value(landscape, level):
        return False
    if spread.total > 2 * spread.invariant and descents.differ(landscape, spread.total, spread.invariant):
        return False
    ends = (landscape.overlaps, landscape.guides), (rotated_overlaps(landscape.overlaps, share, end), spread.centres)
    for overlaps, middles in ends:
        aligned = np.einsum("kbnn->kbn", overlaps) * np.exp(1j * share.stencil.vectors @ middles.T)
        if -share.largest(-aligned.real.min(initial=1)) < SMOOTH:
            return False
    return True


def _like_the_start(landscape: Localisation, lattice: Lattice, point: Complex, centres: Real) -> tuple[Complex, Real]:
    """The same functions and their centres, each in the place and the cell of the one that it is most made of."""
    share = landscape.share
    weights = share.total(np.sum(np.abs(point) ** 2, axis=0)) / share.stencil.mesh.size
    order = linear_sum_assignment(np.rint(weights / SAME_WEIGHT), maximize=True)[1]
    cells = np.rint((landscape.guides - centres[order]) @ np.linalg.inv(lattice.vectors) + SAME_WEIGHT)
    phases = np.exp(-2j * np.pi * share.stencil.mesh.points()[share.local] @ cells.T)
    return point[..., order] * phases[:, None], centres[order] + cells @ lattice.vectors
