"""What can only be judged once the large files of a source have been read, for `check` as for `run`."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, point_text, within
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90.checkpoint import read_checkpoint
from mlsmwf_hpc.moments.occupations import rough_fermi_level
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.consistency import projection_ranks
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.imported_gauge import read_gauge
from mlsmwf_hpc.workflow.windows import selections, windows

# Symmetry or topology can make projections vanish at some k-points, but not at so many.
MOST_EMPTY_POINTS = 0.25


def inspect_files(problem: Problem, log: Log) -> None:
    """Reads all of Wannier90's files that a run would, and refuses what it would. Nothing is stored."""
    header, stencil, settings = problem.header, problem.header.stencil, problem.wannier
    if stencil is None or settings is None:
        return
    if not problem.has_stored_states:
        for path in problem.gauge_files:
            read_checkpoint(path, header.crystal.lattice, stencil, header.states, header.functions)
            log.line(f"NOTE: only a run can compare {path} with the overlaps.")
        return
    log.heading("Files")
    channels = [problem.read_states(log, channel) for channel in range(header.channels)]
    for warning in examine_states(problem, channels):
        log.warning(warning)
    if problem.gauge_files:
        read_gauge(problem, log, Share(stencil), channels)
    else:
        level = coarse_fermi_level(header, channels, header.fermi_level)
        selections(problem, settings, stencil, channels, level or 0.0)


def examine_states(problem: Problem, channels: list[MeshStates]) -> list[str]:
    """Refuses states from which no functions can be built, and gives the warnings on the rest."""
    if not problem.gauge_files and not problem.can_unfold:
        for channel in range(len(channels)):
            _require_projections(problem, channel, _usable_projections(problem, channels, channel))
    return problem.examine(channels)


def coarse_fermi_level(header: Header, channels: list[MeshStates], known: float | None) -> float | None:
    """The known level, or else that of the electron count on the Wannier mesh, in Ha."""
    if known is not None or header.electrons is None:
        return known
    energies, weights = np.array([(states.energies, states.weights) for states in channels]).swapaxes(0, 1)
    return rough_fermi_level(energies, header.degeneracy * weights / weights.shape[1], header.electrons)


def _usable_projections(problem: Problem, channels: list[MeshStates], channel: int) -> Complex:
    """Those (k, state, function) of one channel. Of stored states, only those in the outer window count."""
    states, header = channels[channel], problem.header
    if not problem.has_stored_states:
        return states.projections
    level = coarse_fermi_level(header, channels, header.fermi_level) or 0.0
    is_inside = within(states.energies, windows(problem.of_channel(channel), channels, level)[0])
    # Too narrow a window has a message of its own.
    is_wide = is_inside.sum(axis=1).min() >= header.functions
    return states.projections * is_inside[..., None] if is_wide else states.projections


def _require_projections(problem: Problem, channel: int, projections: Complex) -> None:
    assert problem.header.stencil is not None
    ranks, functions = projection_ranks(projections), projections.shape[-1]
    if np.mean(ranks == 0) > MOST_EMPTY_POINTS:
        first = point_text(problem.header.stencil.points()[np.argmin(ranks)])
        fault = f"all projections are zero at {np.sum(ranks == 0)} of {len(ranks)} k-points, such as {first}"
    elif ranks.max() < functions:
        empty = np.flatnonzero(~projections.any(axis=(0, 1)))
        fault = (
            f"projection {empty[0] + 1} is zero at every k-point"
            if len(empty)
            else f"at no k-point are more than {ranks.max()} of the {functions} projections independent"
        )
    else:
        return
    raise InputError(
        f"{problem.projection_origin(channel)}: {fault}, so they give no Wannier functions. "
        "Project again, on different trial orbitals that the bands of the outer window contain."
    )
