"""The sizes of a problem, for the head of the log and for `mlsmwf check`."""

from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.shortage import size_text
from mlsmwf_hpc.sources.shared.finished import FinishedProblem
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import ANGSTROM
from mlsmwf_hpc.workflow.resources import Resources
from mlsmwf_hpc.workflow.shell_report import describe_shells

SPIN_COUNTING = {
    "none": "each state holds two electrons, and all sums over states are doubled",
    "spinless": "each state holds one electron, so the results are those of one spin",
    "collinear": "each state holds one electron, and the two channels are added",
    "spinor": "each state holds one electron, and both spins are among the states",
}


def describe(problem: Problem, log: Log, ranks: int, needs: Resources) -> None:
    """Log the crystal, the sizes and the needs of a run on so many ranks, and the notices on its deck."""
    header, crystal = problem.header, problem.header.crystal
    formula = " ".join(f"{element}{crystal.elements.count(element)}" for element in crystal.species)
    electrons = header.electrons and f"{header.electrons:g} electrons in the bands"
    bands = f"{header.states} bands{' per spin' * (header.channels == 2)}"

    log.heading("Problem")
    log.item(
        "cell", ", ".join(filter(None, (formula, f"{crystal.lattice.volume / ANGSTROM**3:.4f} Å³", electrons or "")))
    )
    problem.describe(log)
    log.item("spin factor", f"{header.spin_factor}: {SPIN_COUNTING[header.spin]}")
    log.item("symmetry operations", f"{len(header.symmetry)}, those with time reversal included")
    guess = "perhaps " * problem.is_provisional
    if not isinstance(problem, FinishedProblem):  # Its functions may be no multiple of its poles.
        log.item("poles", f"P = {header.poles}, {guess}N_S = {header.basis_states}: {bands}")
    if header.stencil:
        log.item("Wannier functions", f"{guess}{header.functions} from {bands}, on {header.stencil.mesh}")
    describe_shells(problem, log)
    describe_needs(log, ranks, needs)
    if problem.is_provisional:
        log.line("NOTE: these sizes are guesses. The run makes its choices after the self-consistency.")
    for notice in problem.notices:
        log.line(f"NOTE: {notice}")
    for warning in problem.warnings:
        log.warning(warning)


def describe_needs(log: Log, ranks: int, needs: Resources) -> None:
    """Log the memory and the disk of a run on so many ranks."""
    others = f", {size_text(needs.other_memory)} on each other" if ranks > 1 else ""
    log.item(f"memory with {ranks} rank{'s' * (ranks > 1)}", f"about {size_text(needs.root_memory)} on rank 0{others}")
    log.item("disk", f"about {size_text(needs.final_disk)} in the end, {size_text(needs.peak_disk)} at most")
