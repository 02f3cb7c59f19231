"""The sizes of a problem, for the head of the log and for `mlsmwf check`."""

from math import ceil

from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.units import ANGSTROM, RYDBERG
from mlsmwf_hpc.workflow.problem import Problem
from mlsmwf_hpc.workflow.resources import estimate_resources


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
    needs = estimate_resources(problem, scf_points, ranks)
    others = f", {_size(needs.other_memory)} on each other" if ranks > 1 else ""
    log.item(f"memory with {ranks} rank{'s' * (ranks > 1)}", f"about {_size(needs.root_memory)} on rank 0{others}")
    log.item("disk", f"about {_size(needs.final_disk)} in the end, {_size(needs.peak_disk)} at most")
    for notice in problem.notices:
        log.line(f"NOTE: {notice}")


def _spin_text(problem: Problem) -> str:
    source, axis = problem.deck.settings.source, problem.system.spin.spinor_axis
    if axis is None:
        return source.spin
    coupling = "with" if source.spin_orbit else "without"
    return "spinors {} spin-orbit coupling, moment along ({:.4g}, {:.4g}, {:.4g})".format(coupling, *axis)


def _size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{ceil(count / 1e6)} MB"
