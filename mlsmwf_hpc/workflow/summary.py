"""The sizes of a problem, for the head of the log and for `mlsmwf check`."""

from math import ceil, prod

from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.stencil import find_stencil
from mlsmwf_hpc.planewave.states import block_size
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.units import ANGSTROM, RYDBERG
from mlsmwf_hpc.workflow.problem import Problem

COMPLEX_BYTES = 16
INTERPRETER_BYTES = 200e6


def describe(problem: Problem, log: Log, ranks: int) -> None:
    system, settings = problem.system, problem.deck.settings
    crystal, functional = system.crystal, system.functional
    formula = " ".join(f"{element}{crystal.elements.count(element)}" for element in crystal.species)
    scf_mesh = Mesh(settings.source.scf.mesh)
    scf_points = len(Wedge(scf_mesh, system.symmetry).points_and_weights()[0])
    per_channel = " per spin" if system.spin.channels == 2 else ""
    states = functional.poles * functional.basis_states

    log.heading("Problem")
    log.item("cell", f"{formula}, {crystal.lattice.volume / ANGSTROM**3:.4f} Å³, {system.electrons:g} electrons")
    log.item("pseudopotentials", ", ".join(pseudo.name for pseudo in system.pseudos.values()))
    log.item("spin", _spin_text(problem))
    log.item("symmetry operations", f"{len(system.symmetry)}, those with time reversal included")
    log.item("plane waves", f"about {system.mean_waves:.0f} per spin at {system.grid.cutoff / RYDBERG:g} Ry")
    log.item("FFT grid", "×".join(map(str, system.grid.shape)))
    log.item("poles", f"P = {functional.poles}, N_S = {functional.basis_states}: {states} bands{per_channel}")
    log.item("self-consistency mesh", f"{scf_mesh}, {scf_points} irreducible k-points")
    if settings.wannier:
        functions = f"{len(problem.trial_orbitals)} from {states} bands{per_channel}"
        log.item("Wannier functions", f"{functions}, on {Mesh(settings.wannier.mesh)}")
    log.item("memory of rank 0", f"about {_memory(problem, scf_points, ranks) / 1e9:.1f} GB with {ranks} rank(s)")
    for notice in problem.notices:
        log.line(f"NOTE: {notice}")


def _spin_text(problem: Problem) -> str:
    source, axis = problem.deck.settings.source, problem.system.spin.spinor_axis
    if axis is None:
        return source.spin
    coupling = "with" if source.spin_orbit else "without"
    return "spinors {} spin-orbit coupling, moment along ({:.4g}, {:.4g}, {:.4g})".format(coupling, *axis)


def _memory(problem: Problem, scf_points: int, ranks: int) -> float:
    """Bytes on rank 0, which needs the most, from the largest arrays of the largest stage."""
    system, wannier = problem.system, problem.deck.settings.wannier
    channels, size = system.spin.channels, system.functional.basis_states
    wavefunction = system.spin.components * system.mean_waves
    workspace = 14 * block_size(size) * wavefunction + 30 * prod(system.grid.shape)
    stages = [workspace + channels * ceil(scf_points / ranks) * block_size(size) * wavefunction]
    if wannier:
        stencil = find_stencil(system.crystal.lattice, Mesh(wannier.mesh))
        points, pairs = stencil.mesh.size, len(stencil.steps)
        states, functions = system.functional.poles * size, len(problem.trial_orbitals)
        stored = channels * (pairs * states**2 + states * (functions + size) + 5 * size**2)
        stages.append(workspace + ceil(points / ranks) * (size * wavefunction + stored) + points * stored)
        stages.append(points * (stored + (3 * pairs + 25 * channels) * functions**2 + pairs * states**2 / 2))
    return INTERPRETER_BYTES + COMPLEX_BYTES * max(stages)
