"""Disentanglement and spread minimisation, on rank 0."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, dagger
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.wannier.disentangle import Disentanglement, nearest_isometry
from mlsmwf_hpc.wannier.localise import Localisation, Spread, rotated_overlaps
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.symmetric import Symmetriser
from mlsmwf_hpc.wannier.windows import EVERYTHING, select_states
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.minimise import Minimiser


@dataclass(frozen=True)
class Gauge:
    matrices: Complex
    """U (k, S, W), from pole states to Wannier functions."""
    spread: Spread
    converged: bool
    weakest_projection: float
    """The least singular value, at any k, of the trial orbitals' overlap with the subspace."""


@dataclass(frozen=True)
class GaugeOutput:
    channels: list[Gauge]
    digests: list[int]
    """Of the states that the gauges belong to."""


def compute_gauge(
    job: Job, stage: Stage[GaugeOutput], settings: Wannier, channels: list[MeshStates], fermi_level: float
) -> GaugeOutput:
    digests = [states.digest for states in channels]
    minimiser = Minimiser(job, stage, settings, digests)
    return GaugeOutput([_gauge(job, minimiser, settings, states, fermi_level) for states in channels], digests)


def _gauge(job: Job, minimiser: Minimiser, settings: Wannier, states: MeshStates, fermi_level: float) -> Gauge:
    outline, stencil = job.problem.outline, job.problem.outline.stencil
    assert stencil is not None
    guides = outline.function_centres
    try:
        outer = settings.outer_window or EVERYTHING
        selection = select_states(
            states.energies - fermi_level, stencil.mesh.points(), len(guides), outer, settings.frozen_window
        )
    except InputError as error:
        raise job.problem.deck.error("wannier", str(error)) from None
    frozen = selection.frozen.sum(axis=1)
    job.log.item("frozen states", f"{frozen.min()} to {frozen.max()} per k-point")

    disentanglement = Disentanglement(states.overlaps, stencil, selection, len(guides))
    start = disentanglement.start(states.projections)
    mixtures = minimiser.minimise("disentanglement", "Ω_I", disentanglement, start)
    subspace = disentanglement.subspace(mixtures.point)

    # In the gauge of the projections the functions move under symmetry as the trial orbitals do.
    projections = dagger(subspace) @ states.projections
    subspace = subspace @ nearest_isometry(projections)
    overlaps = rotated_overlaps(states.overlaps, stencil, subspace)
    symmetriser = Symmetriser(outline.representation(stencil.mesh), stencil.mesh) if settings.symmetry else None
    localisation = Localisation(overlaps, stencil, guides, symmetriser)
    start = np.tile(np.eye(len(guides), dtype=complex), (stencil.mesh.size, 1, 1))
    unitary = minimiser.minimise("localisation", "Ω", localisation, start)
    return Gauge(
        matrices=subspace @ unitary.point,
        spread=localisation.spread(unitary.point),
        converged=mixtures.converged and unitary.converged,
        weakest_projection=float(np.linalg.svd(projections, compute_uv=False).min()),
    )
