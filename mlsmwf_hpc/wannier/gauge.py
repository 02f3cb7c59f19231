"""The gauge of the Wannier functions of one spin channel: by disentanglement and localisation, or as given."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.wannier.disentangle import Disentanglement, SymmetricDisentanglement
from mlsmwf_hpc.wannier.guides import estimate_centres
from mlsmwf_hpc.wannier.localise import Localisation, Spread, identity_gauge, rotated_overlaps
from mlsmwf_hpc.wannier.minimum import SAME_MINIMUM, Descents, Minimum
from mlsmwf_hpc.wannier.search import Subspace, find_subspaces, kept_weights, localise
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.smooth_subspace import EnergyFilter
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.symmetric import Representation, Symmetriser
from mlsmwf_hpc.wannier.windows import Selection

# The log names the functions that keep less than this weight of those that they started as.
UNMIXED = 0.9
# A given gauge belongs to the overlaps if the mean |M_nn|² that came with it is off by less than this.
SAME_OVERLAPS = 1e-3


@dataclass(frozen=True)
class Gauge:
    """The Wannier functions of one spin channel as mixtures of its pole states, with their spreads."""

    matrices: Complex
    """U (k, S, W), from pole states to Wannier functions."""
    spread: Spread
    converged: bool | None
    """Whether the spread is at a minimum. None where that was not measured."""
    weakest_projection: float | None
    """The least singular value, at any k, of the trial orbitals' overlap with the subspace. None if not measured."""


@dataclass(frozen=True)
class GaugeOutput:
    """The gauges of all spin channels, as the stage `gauge` stores them."""

    channels: list[Gauge]
    digests: list[int]
    """For each channel, the `MeshStates.digest` of the states that its gauge belongs to."""


@dataclass(frozen=True)
class GaugeRules:
    """What is known of the trial orbitals, and how far the functions may move away from them."""

    lattice: Lattice
    guides: Real | None = None
    """The Cartesian positions (function, 3) of the trial orbitals in bohr. Without them they are estimated."""
    representation: Representation | None = None
    """How the symmetry that is to be kept acts on the trial orbitals."""
    disentangles: bool = True
    """False keeps the subspace that the projections give."""
    localises: bool = True
    """False keeps the gauge that the projections give."""
    keeps_orbitals: bool = False
    """Whether to stay where the descents from the projections end, even on a saddle point."""
    energy_filter: EnergyFilter | None = None
    """The function of the Hamiltonian that makes the subspace of the trial orbitals, in place of the least Ω_I."""


def find_gauge(
    minimiser: Descents, share: Share, states: MeshStates, whole: Selection, rules: GaugeRules, log: Messages
) -> Gauge:
    """The gauge of least spread within the states that are selected on the whole mesh.

    All processes that share the mesh call it. The first one has the states, and gets the gauge's matrices.
    """
    frozen = whole.frozen.sum(axis=1)
    log.item("frozen states", f"{frozen.min()} to {frozen.max()} per k-point")
    if rules.keeps_orbitals:
        log.item("saddle points", "are not left, as that would mix the orbitals of moments.self_energy")
    overlaps, projections = share.scattered(lambda: states.overlaps), share.scattered(lambda: states.projections)

    representation, (bands, functions) = rules.representation, projections.shape[1:]
    constrain = Symmetriser(representation, share) if representation and len(representation.symmetry) > 1 else None

    rows = [*share.local, *share.halo]
    selection = Selection(whole.frozen[rows], whole.free[rows])
    disentanglement = (
        SymmetricDisentanglement(share.extended(overlaps), share, selection, projections, constrain)
        if constrain
        else Disentanglement(share.extended(overlaps), share, selection, functions)
    )
    is_whole = bands == functions
    if (favour := rules.energy_filter) is not None:
        favoured = projections * share.scattered(lambda: favour(states.energies))[..., None]
        subspaces = [Subspace(disentanglement.subspace(disentanglement.start(favoured)), 0.0, converged=True)]
    elif is_whole or not rules.disentangles:
        subspaces = [Subspace(disentanglement.subspace(disentanglement.start(projections)), 0.0, is_whole or None)]
    elif rules.keeps_orbitals:
        end = minimiser.nearest(disentanglement, disentanglement.start(projections))
        subspaces = [Subspace(disentanglement.subspace(end.point), 0.0, end.converged)]
    else:
        subspaces = find_subspaces(minimiser, disentanglement, projections)
    del disentanglement

    def gauge_in(subspace: Subspace) -> tuple[Gauge, Real]:
        """The best gauge in a subspace, and the weight (function,) that each function keeps of its projection."""
        weakest = _turn_to_projections(share, subspace.columns, projections)
        rotated, lattice = rotated_overlaps(overlaps, share, subspace.columns), rules.lattice
        guides = estimate_centres(lattice, share, rotated) if rules.guides is None else rules.guides
        localisation = Localisation(rotated, share, guides, constrain)
        if rules.localises and not rules.keeps_orbitals:
            unitary, spread = localise(minimiser, localisation, lattice)
        else:
            start = identity_gauge(share, functions)
            unitary = minimiser.nearest(localisation, start) if rules.localises else Minimum(start, converged=None)
            spread = localisation.spread(unitary.point)
        converged = all_converged([subspace.converged, unitary.converged])
        gauge = Gauge(share.gathered(subspace.columns @ unitary.point), spread, converged, weakest)
        return gauge, kept_weights(share, unitary.point)

    # The least Ω_I need not give the least Ω. But Ω is never below Ω_I, which rules most subspaces out.
    chosen, (best, kept) = subspaces[0], gauge_in(subspaces[0])
    for subspace in subspaces[1:] if rules.localises else ():
        if subspace.invariant < best.spread.total:
            minimiser.note("another subspace, Ω_I", subspace.invariant)
            gauge, weights = gauge_in(subspace)
            if gauge.spread.total < (1 - SAME_MINIMUM) * best.spread.total:
                chosen, best, kept = subspace, gauge, weights
    if chosen is not subspaces[0]:
        verdict = "a saddle point" if chosen.is_saddle else "not the least"
        log.item("subspace", f"Its Ω_I is {verdict}, but it gives the least Ω.")
    if len(mixed := np.flatnonzero(kept < UNMIXED)):
        numbers = ", ".join(map(str, mixed + 1))
        log.item("mixed functions", f"{numbers}: down to {kept.min():.0%} of the orbital that each started as")
    return best


def given_gauge(lattice: Lattice, share: Share, overlaps: Complex, matrices: Complex, stated: Real) -> Gauge:
    """The gauge (k, S, W) that Wannier90 has found for the overlaps (k, b, S, S), with its spreads.

    The centres are found anew, since Wannier90's can lie on the wrong branch. `stated` is its mean |M_nn|² (k, W), or
    zero where it gives none. If that does not fit, the InputError's text is to follow the name of the file.
    """
    rotated = rotated_overlaps(overlaps, share, matrices)
    squares = np.abs(np.einsum("kbnn->bkn", rotated)) ** 2
    found = np.mean(squares + np.take_along_axis(squares, share.behind[..., None], axis=1), axis=0) / 2
    if not (is_stated := stated.any(axis=1)).any():
        raise InputError("holds only zeros for its overlaps, so it cannot be checked. Run wannier90.x again.")
    if np.abs(found - stated)[is_stated].mean() > SAME_OVERLAPS:
        raise InputError(
            f"was not made from this run's overlaps: the mean |M_nn|² is {found[is_stated].mean():.5f} with its "
            f"gauge, and {stated[is_stated].mean():.5f} in the file. Overlaps have other phases when they are computed "
            "anew. Run wannier90.x on these."
        )
    return Gauge(matrices, _spread(lattice, share, rotated), converged=None, weakest_projection=None)


def projected_gauge(lattice: Lattice, share: Share, states: MeshStates, gauge: Gauge) -> Gauge:
    """The functions that the trial orbitals give in the subspace of another gauge, for a share of the whole mesh."""
    matrices = gauge.matrices.copy()
    weakest = _turn_to_projections(share, matrices, states.projections)
    spread = _spread(lattice, share, rotated_overlaps(states.overlaps, share, matrices))
    return Gauge(matrices, spread, converged=None, weakest_projection=weakest)


def _spread(lattice: Lattice, share: Share, overlaps: Complex) -> Spread:
    localisation = Localisation(overlaps, share, estimate_centres(lattice, share, overlaps))
    return localisation.spread(identity_gauge(share, overlaps.shape[-1]))


def _turn_to_projections(share: Share, subspace: Complex, projections: Complex) -> float:
    """Turn the columns in place, to move under symmetry as the trial orbitals do. Returns their least overlap."""

    def project(here: slice) -> float:
        left, overlap, right = np.linalg.svd(dagger(subspace[here]) @ projections[here])
        subspace[here] = subspace[here] @ left @ right
        return overlap.min()

    return float(-share.largest(-min(share.map(project), default=np.inf)))


def all_converged(verdicts: list[bool | None]) -> bool | None:
    """False if any minimisation failed, or else None if any was not measured."""
    return False if False in verdicts else None if None in verdicts else True
