"""Disentanglement and spread minimisation, on rank 0."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, dagger
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90.checkpoint import read_checkpoint
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.wannier.disentangle import Disentanglement, nearest_isometry
from mlsmwf_hpc.wannier.guides import estimate_centres
from mlsmwf_hpc.wannier.localise import Localisation, Spread, rotated_overlaps
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.symmetric import Symmetriser
from mlsmwf_hpc.wannier.windows import EVERYTHING, Selection, Window, select_states
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.minimise import Minimiser, Minimum
from mlsmwf_hpc.workflow.problem import Problem

SAME_OVERLAPS = 1e-4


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


def read_gauge(job: Job, channels: list[MeshStates]) -> GaugeOutput:
    """From the files of Wannier90."""
    outline, stencil, gauges = job.problem.outline, job.problem.outline.stencil, []
    assert stencil is not None
    for path, states in zip(job.problem.gauge_files, channels, strict=True):
        job.log.item("gauge", path)
        stored = read_checkpoint(path, stencil.mesh, outline.states, outline.functions)
        overlaps = rotated_overlaps(states.overlaps, stencil, stored.matrices)
        found = float(np.mean(np.abs(np.einsum("kbnn->kbn", overlaps)) ** 2))
        if abs(found - stored.diagonal_overlap) > SAME_OVERLAPS:
            raise InputError(
                f"{path} was not made from this run's overlaps: the mean |M_nn|² is {found:.5f} with its gauge, and "
                f"{stored.diagonal_overlap:.5f} in the file. Overlaps have other phases when they are computed anew."
            )
        spread = Localisation(overlaps, stencil, stored.centres).spread(_identity(stencil, outline.functions))
        gauges.append(Gauge(stored.matrices, spread, converged=True, weakest_projection=1.0))
    return GaugeOutput(gauges, [states.digest for states in channels])


def windows(problem: Problem, fermi_level: float) -> tuple[Window, Window | None]:
    """The outer and the frozen one, on the source's own scale."""
    settings, habits = problem.wannier, problem.habits
    assert settings is not None
    outer, frozen = (
        (given[0] + fermi_level, given[1] + fermi_level) if given else own
        for given, own in ((settings.outer_window, habits.outer_window), (settings.frozen_window, habits.frozen_window))
    )
    return outer or EVERYTHING, frozen


def _selection(
    problem: Problem, settings: Wannier, stencil: Stencil, states: MeshStates, fermi_level: float
) -> Selection:
    # Messages give energies as the user gave the windows.
    is_in_file = not (settings.outer_window or settings.frozen_window) and problem.habits.outer_window
    origin = 0.0 if is_in_file else fermi_level
    outer, frozen = (own and (own[0] - origin, own[1] - origin) for own in windows(problem, fermi_level))
    try:
        return select_states(
            states.energies - origin, stencil.points(), problem.outline.functions, outer or EVERYTHING, frozen
        )
    except InputError as error:
        key, hint = (
            ("source.seedname", " The windows are dis_win_* and dis_froz_* of the .win.")
            if is_in_file
            else ("wannier", "")
        )
        raise problem.deck.error(key, f"{error}{hint}") from None


def _gauge(job: Job, minimiser: Minimiser, settings: Wannier, states: MeshStates, fermi_level: float) -> Gauge:
    outline, stencil, habits = job.problem.outline, job.problem.outline.stencil, job.problem.habits
    assert stencil is not None
    selection = _selection(job.problem, settings, stencil, states, fermi_level)
    frozen = selection.frozen.sum(axis=1)
    job.log.item("frozen states", f"{frozen.min()} to {frozen.max()} per k-point")

    disentanglement = Disentanglement(states.overlaps, stencil, selection, outline.functions)
    mixtures = Minimum(disentanglement.start(states.projections), converged=True)
    if habits.disentangles and outline.states > outline.functions:
        mixtures = minimiser.minimise("disentanglement", "Ω_I", disentanglement, mixtures.point)
    subspace = disentanglement.subspace(mixtures.point)

    # In the gauge of the projections the functions move under symmetry as the trial orbitals do.
    projections = dagger(subspace) @ states.projections
    subspace = subspace @ nearest_isometry(projections)
    overlaps = rotated_overlaps(states.overlaps, stencil, subspace)
    guides = (
        outline.function_centres
        if habits.knows_centres
        else estimate_centres(outline.crystal.lattice, stencil, overlaps)
    )
    representation = outline.representation(stencil.mesh)
    is_symmetric = settings.symmetry and len(representation.symmetry) > 1
    localisation = Localisation(
        overlaps, stencil, guides, Symmetriser(representation, stencil.mesh) if is_symmetric else None
    )
    unitary = Minimum(_identity(stencil, outline.functions), converged=True)
    if habits.localises:
        unitary = minimiser.minimise("localisation", "Ω", localisation, unitary.point)
    return Gauge(
        matrices=subspace @ unitary.point,
        spread=localisation.spread(unitary.point),
        converged=mixtures.converged and unitary.converged,
        weakest_projection=float(np.linalg.svd(projections, compute_uv=False).min()),
    )


def _identity(stencil: Stencil, functions: int) -> Complex:
    return np.tile(np.eye(functions, dtype=complex), (stencil.mesh.size, 1, 1))
