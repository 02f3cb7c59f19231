"""What can only be judged once the large files of a source have been read, for `check` as for `run`."""

from mlsmwf_hpc.arrays import Complex, within
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90.checkpoint import read_checkpoint
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.sources.shared.capabilities import (
    StoresStates,
    UnfoldsStates,
)
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.sources.shared.reading import orbital_warnings
from mlsmwf_hpc.wannier.consistency import projection_fault
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import MeshStates, level_on_mesh
from mlsmwf_hpc.workflow.gauge import read_gauge
from mlsmwf_hpc.workflow.windows import chosen_windows, selections


def inspect_files(problem: Problem, log: Log) -> None:
    """Read all the large files that a run would, and refuse what it would. Nothing is stored."""
    header, stencil, settings = problem.header, problem.header.stencil, problem.wannier
    if stencil is None or settings is None:
        return
    if not isinstance(problem, StoresStates):
        for path in problem.gauge_files:
            if not problem.is_provisional:
                read_checkpoint(path, header.crystal.lattice, stencil, header.states, header.functions)
            log.line(f"NOTE: only a run can compare {path} with the overlaps.")
        return
    log.heading("Files")
    channels = [problem.read_states(log, channel) for channel in range(header.channels)]
    orbitals = problem.orbitals.doubted(problem.orbital_doubts(channels))
    for warning in (*examine_states(problem, channels), *orbital_warnings(problem.deck, orbitals)):
        log.warning(warning)
    if problem.gauge_files:
        read_gauge(problem, log, Share(stencil), channels)
    else:
        level = coarse_fermi_level(header, channels, header.fermi_level)
        selections(problem, stencil, channels, level or 0.0)


def examine_states(problem: Problem, channels: list[MeshStates]) -> list[str]:
    """Refuse states from which no functions can be built, and return the warnings on the source's files."""
    if not problem.gauge_files and not isinstance(problem, UnfoldsStates):
        assert problem.header.stencil is not None
        for channel in range(len(channels)):
            if fault := projection_fault(
                _usable_projections(problem, channels, channel), problem.header.stencil.points()
            ):
                raise InputError(
                    f"{problem.projection_origin(channel)}: {fault}, so they give no Wannier functions. "
                    "Project again, on different trial orbitals that the bands of the outer window contain."
                )
    return problem.examine(channels) if isinstance(problem, StoresStates) else []


def coarse_fermi_level(header: Header, channels: list[MeshStates], known: float | None) -> float | None:
    """The known level, or else that of the electron count on the Wannier mesh, in Ha."""
    if known is not None or header.electrons is None:
        return known
    return level_on_mesh(channels, header.electrons, header.spin_factor)


def _usable_projections(problem: Problem, channels: list[MeshStates], channel: int) -> Complex:
    """The projections (k, state, function) of a channel. Of stored states, only those in the outer window count."""
    states, header = channels[channel], problem.header
    if not isinstance(problem, StoresStates):
        return states.projections
    level = coarse_fermi_level(header, channels, header.fermi_level) or 0.0
    is_inside = within(states.energies, chosen_windows(problem.of_channel(channel), channels, level)[0])
    # Too narrow a window has a message of its own.
    is_wide = is_inside.sum(axis=1).min() >= header.functions
    return states.projections * is_inside[..., None] if is_wide else states.projections
