"""The self-consistency stage, with the irreducible k-points spread over the ranks."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.deck.schema import ExponentFit
from mlsmwf_hpc.errors import NotConvergedError
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.planewave.filling import EXPONENT_LIMIT, MOMENT_TOLERANCE, Sampling
from mlsmwf_hpc.planewave.scf import ScfState, ScfStep, iterate_scf
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.log import duration
from mlsmwf_hpc.sources.planewave import PlaneWaveSource
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.workflow.job import Job

FIRST_EXPONENT = -0.5
NON_MAGNETIC = 1e-3  # μB
# More than this in the top basis state means that states beyond it would hold electrons too.
NEGLIGIBLE_OCCUPATION = 1e-4
# Below this residual the occupations have nearly their final values.
SETTLED = 1e-3
KEPT_MAGNETISM = 0.1
LONG_STEP = 60.0  # s


@dataclass(frozen=True)
class ScfOutput:
    last: ScfStep
    gamma_energies: Real
    """(channel, state)."""
    gamma_weights: Real


@dataclass(frozen=True)
class ScfProgress:
    state: ScfState
    mixing: float


def compute_scf(job: Job, stage: Stage[ScfOutput]) -> ScfOutput | None:
    system = job.problem.system
    last = _converge(job, stage)

    def at_gamma() -> ScfOutput:
        source = PlaneWaveSource(system, last.density, last.exponent)
        poles = [solve_poles(source.moments(np.zeros(3), channel)) for channel in range(system.spin.channels)]
        return ScfOutput(last, np.array([p.energies for p in poles]), np.array([p.weights for p in poles]))

    return job.world.only_root(at_gamma)


def _first_state(job: Job, stage: Stage[ScfOutput]) -> ScfState:
    """This stage's last checkpoint, or else the density of a related run, or else overlapping atoms."""
    system, settings = job.problem.system, job.problem.deck.settings
    stored = job.checkpoints.load_state(stage, ScfProgress)
    if stored and stored.mixing == settings.source.scf.mixing:
        return stored.state
    if stored:  # Whoever changes the mixing does not trust where the old one led.
        job.log.line("  The mixing has changed, so the self-consistency starts afresh.")
    wish = settings.moments.spin_exponent
    exponent = FIRST_EXPONENT if isinstance(wish, ExponentFit) else wish
    for path, output in job.checkpoints.relatives(stage):
        last = output.last
        # A collapsed or reversed moment would stay so, and make this run's result depend on an earlier deck.
        started = system.crystal.moments
        if last.absolute_moment >= KEPT_MAGNETISM * np.abs(started).sum() and started.sum() * last.moment >= 0:
            job.log.item("starting density", path)
            if isinstance(wish, ExponentFit) and last.exponent:
                exponent = last.exponent
            return ScfState.starting_at(system.grid.symmetrised(last.density, system.symmetry), exponent)
    return ScfState.starting_at(system.ions.starting_density, exponent)


def _converge(job: Job, stage: Stage[ScfOutput]) -> ScfStep:
    system, settings = job.problem.system, job.problem.deck.settings
    controls, wish = settings.source.scf, settings.moments.spin_exponent
    target = wish.fit_moment * np.sign(system.crystal.moments.sum()) if isinstance(wish, ExponentFit) else None
    state = stored = job.world.from_root(lambda: _first_state(job, stage))

    def save() -> None:
        nonlocal stored
        if state is not stored:
            progress, stored = ScfProgress(state, controls.mixing), state
            job.world.only_root(lambda: job.checkpoints.save_state(stage, progress, f"step {state.steps_done}"))

    def visit(problems: range) -> Iterator[int]:
        return job.pacer.paced(job.log.progress(problems, "this step", after=LONG_STEP), save)

    points, weights = Wedge(Mesh(controls.mesh), system.symmetry).points_and_weights()
    sampling = Sampling(points, weights, job.world.share(len(points)), job.world.add_up, controls.smearing, visit)
    one_pole = system.functional.poles == 1
    job.log.line(f"  step   residual   E_F (eV)   moment (μB) {'free energy (eV)' if one_pole else 't':>17}   elapsed")
    start = time.monotonic()
    for step, following in iterate_scf(system, sampling, state, controls.mixing, target):
        state = following
        job.log.line(
            f"  {step.number:4d} {step.residual:10.2e} {step.fermi_level / EV:10.5f} {step.moment:13.5f} "
            f"{step.free_energy / EV if one_pole else step.exponent:17.6f}   {duration(time.monotonic() - start)}"
        )
        # The ranks agree on one residual, so that rounding cannot part them.
        residual = job.world.largest(step.residual)
        converged, is_last = residual < controls.tolerance, step.number >= controls.max_steps
        if converged or is_last or residual < SETTLED:
            _require_empty_top_state(job, step)
        if converged or is_last:
            break
    if not converged:
        save()
    if converged and target is not None and abs(step.moment - target) > MOMENT_TOLERANCE:
        raise NotConvergedError(
            f"No spin exponent within ±{EXPONENT_LIMIT:g} was found that gives {abs(target):g} μB. "
            f"The last, t = {step.exponent:.3f}, gave {abs(step.moment):.3f} μB."
        )
    if not converged:
        raise NotConvergedError(
            f"The density did not converge in {step.number} steps: the residual is {step.residual:.1e}, and "
            f"source.scf.tolerance is {controls.tolerance:g}. "
            "Raise source.scf.max_steps to go on from here, or lower source.scf.mixing."
        )
    return step


def _require_empty_top_state(job: Job, step: ScfStep) -> None:
    if step.highest_occupation > NEGLIGIBLE_OCCUPATION:
        raise job.problem.deck.error(
            "moments.basis_states",
            f"the highest state has an occupation of {step.highest_occupation:.2g}, so states beyond it are needed. "
            f"Try {job.problem.system.functional.basis_states * 5 // 4 + 2}.",
        )


def report_scf(job: Job, output: ScfOutput) -> None:
    system, last = job.problem.system, output.last
    majority_first = slice(None, None, -1 if last.moment < -NON_MAGNETIC else 1)
    job.results.add_values(
        "scf",
        fermi_energy_eV=last.fermi_level / EV,
        moment_muB=abs(last.moment),
        absolute_moment_muB=last.absolute_moment,
        spin_exponent=last.exponent if system.functional.poles > 1 else 0.0,
        steps=last.number,
        residual=last.residual,
        gamma_energies_eV=output.gamma_energies[majority_first] / EV,
        gamma_weights=output.gamma_weights[majority_first],
    )
    job.log.item("Fermi level", f"{last.fermi_level / EV:.4f} eV")
    job.log.item("moment", f"{abs(last.moment):.4f} μB, and ∫|m| = {last.absolute_moment:.4f} μB")
    if system.functional.poles == 1:
        job.results.add_values("scf", free_energy_eV=last.free_energy / EV)
        job.log.item("free energy", f"{last.free_energy / EV:.5f} eV")
    else:
        job.results.add_values("scf", energy_zero_eV=last.energy_zero / EV)
        job.log.item("spin exponent t", f"{last.exponent:.5f}")
        job.log.item("energy zero", f"{last.energy_zero / EV:.4f} eV")

    started = system.crystal.moments
    if started.any() and last.absolute_moment < NON_MAGNETIC:
        job.log.warning("The starting moments have collapsed to zero.")
    elif started.sum() * last.moment < -NON_MAGNETIC:
        job.log.warning("The total moment has ended opposite to the starting moment.")
