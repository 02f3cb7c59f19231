"""Disentanglement and spread minimisation."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.wannier.disentangle import Disentanglement, SymmetricDisentanglement
from mlsmwf_hpc.wannier.guides import estimate_centres
from mlsmwf_hpc.wannier.localise import Localisation, Spread, identity_gauge, rotated_overlaps
from mlsmwf_hpc.wannier.minimum import SAME_MINIMUM, Minimum
from mlsmwf_hpc.wannier.search import Subspace, find_subspaces, kept_weights, localise
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.symmetric import Symmetriser
from mlsmwf_hpc.wannier.windows import Selection
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.minimise import Minimiser
from mlsmwf_hpc.workflow.windows import selections

# The log names the functions that keep less than this weight of those that they started as.
UNMIXED = 0.9


@dataclass(frozen=True)
class Gauge:
    matrices: Complex
    """U (k, S, W), from pole states to Wannier functions."""
    spread: Spread
    converged: bool | None
    """Whether the spread is at a minimum. None where that was not measured."""
    weakest_projection: float | None
    """The least singular value, at any k, of the trial orbitals' overlap with the subspace. None if not measured."""


@dataclass(frozen=True)
class GaugeOutput:
    channels: list[Gauge]
    digests: list[int]
    """Of the states that the gauges belong to."""


def compute_gauge(
    job: Job, stage: Stage[GaugeOutput], share: Share, channels: list[MeshStates], fermi_level: float
) -> GaugeOutput:
    """The ranks of the job's world take part. The states, the level and the result are those of rank 0."""
    settings = job.problem.wannier
    assert settings is not None
    digests = job.world.from_root(lambda: [states.digest for states in channels])
    minimiser = Minimiser(job, stage, settings, share, digests)
    selected = job.world.from_root(lambda: selections(job.problem, settings, share.stencil, channels, fermi_level))
    gauges = [_gauge(job, minimiser, settings, share, *own) for own in zip(channels, selected, strict=True)]
    return GaugeOutput(gauges, digests)


def _gauge(
    job: Job, minimiser: Minimiser, settings: Wannier, share: Share, states: MeshStates, whole: Selection
) -> Gauge:
    header, defaults = job.problem.header, job.problem.wannier_defaults
    frozen = whole.frozen.sum(axis=1)
    job.log.item("frozen states", f"{frozen.min()} to {frozen.max()} per k-point")
    if defaults.keeps_orbitals:
        job.log.item("saddle points", "are not left, as that would mix the orbitals of moments.self_energy")
    overlaps, projections = share.scattered(lambda: states.overlaps), share.scattered(lambda: states.projections)

    representation = header.representation(share.stencil.mesh)
    constrain = Symmetriser(representation, share) if settings.symmetry and len(representation.symmetry) > 1 else None

    rows = [*share.own, *share.foreign]
    selection = Selection(whole.frozen[rows], whole.free[rows])
    disentanglement = (
        SymmetricDisentanglement(share.extended(overlaps), share, selection, projections, constrain)
        if constrain
        else Disentanglement(share.extended(overlaps), share, selection, header.functions)
    )
    is_whole = header.states == header.functions
    if is_whole or not defaults.disentangles:
        subspaces = [Subspace(disentanglement.subspace(disentanglement.start(projections)), 0.0, is_whole or None)]
    elif defaults.keeps_orbitals:
        end = minimiser.nearest(disentanglement, disentanglement.start(projections))
        subspaces = [Subspace(disentanglement.subspace(end.point), 0.0, end.converged)]
    else:
        subspaces = find_subspaces(minimiser, disentanglement, projections)
    del disentanglement

    def gauge_in(subspace: Subspace) -> tuple[Gauge, Real]:
        """With the weight that each function keeps of its projection."""
        weakest = _turn_to_projections(share, subspace.columns, projections)
        rotated, lattice = rotated_overlaps(overlaps, share, subspace.columns), header.crystal.lattice
        guides = header.function_centres if defaults.knows_centres else estimate_centres(lattice, share, rotated)
        localisation = Localisation(rotated, share, guides, constrain)
        if defaults.localises and not defaults.keeps_orbitals:
            unitary, spread = localise(minimiser, localisation, lattice)
        else:
            start = identity_gauge(share, header.functions)
            unitary = minimiser.nearest(localisation, start) if defaults.localises else Minimum(start, converged=None)
            spread = localisation.spread(unitary.point)
        converged = all_converged([subspace.converged, unitary.converged])
        gauge = Gauge(share.gathered(subspace.columns @ unitary.point), spread, converged, weakest)
        return gauge, kept_weights(share, unitary.point)

    # The least Ω_I need not give the least Ω. But Ω is never below Ω_I, which rules most subspaces out.
    chosen, (best, kept) = subspaces[0], gauge_in(subspaces[0])
    for subspace in subspaces[1:] if defaults.localises else ():
        if subspace.invariant < best.spread.total:
            minimiser.note("another subspace, Ω_I", subspace.invariant)
            gauge, weights = gauge_in(subspace)
            if gauge.spread.total < (1 - SAME_MINIMUM) * best.spread.total:
                chosen, best, kept = subspace, gauge, weights
    if chosen is not subspaces[0]:
        kind = "a saddle point" if chosen.is_saddle else "not the least"
        job.log.item("subspace", f"Its Ω_I is {kind}, but it gives the least Ω.")
    if len(mixed := np.flatnonzero(kept < UNMIXED)):
        numbers = ", ".join(map(str, mixed + 1))
        job.log.item("mixed functions", f"{numbers}: down to {kept.min():.0%} of the orbital that each started as")
    return best


def _turn_to_projections(share: Share, subspace: Complex, projections: Complex) -> float:
    """The least overlap. The columns are turned in place, to move under symmetry as the trial orbitals do."""

    def project(here: slice) -> float:
        left, overlap, right = np.linalg.svd(dagger(subspace[here]) @ projections[here])
        subspace[here] = subspace[here] @ left @ right
        return overlap.min()

    return float(-share.largest(-min(share.map(project), default=np.inf)))


def all_converged(verdicts: list[bool | None]) -> bool | None:
    """False if any minimisation failed, or else None if any was not measured."""
    return False if False in verdicts else None if None in verdicts else True
