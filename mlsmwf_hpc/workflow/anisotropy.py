"""The scan of the magnetisation axis. Each axis has Wannier functions of its own."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlsmwf_hpc.deck.property_keys import Anisotropy
from mlsmwf_hpc.output.results import Results
from mlsmwf_hpc.properties.anisotropy import Arc
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.sources.problem import GroundState, Problem
from mlsmwf_hpc.sources.shared.reading import direction_text, unit_vector
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.workflow.construction import Construction
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.level_report import report_level
from mlsmwf_hpc.workflow.model import ModelOutput
from mlsmwf_hpc.workflow.model_report import report_quality
from mlsmwf_hpc.workflow.occupied import OccupiedOutput, compute_occupied


def turned_problems(problem: Problem, settings: Anisotropy) -> list[Problem]:
    """One for each axis. The first is the problem itself."""
    arc = _arc(problem, settings)
    # Rounded, since the last bit may differ between machines, and the stages are named by it.
    return [problem, *(problem.turned(np.round(angle * arc.normal, 12) + 0.0) for angle in arc.angles[1:])]


def scan_axis(job: Job, plans: list[Plan], settings: Anisotropy, ground: GroundState, first_model: ModelOutput) -> None:
    arc, outputs = _arc(job.problem, settings), []
    for problem, plan, angle, axis in zip(
        turned_problems(job.problem, settings), plans, arc.angles, arc.axes, strict=True
    ):
        job.log.line(f"\n  -- {np.degrees(angle):.4g}°: moment along {direction_text(axis)} --")
        own = replace(job, problem=problem, results=Results(job.results.folder, {}))  # They are never saved.
        own_ground = ground if plan.get("scf") == plans[0].get("scf") else problem.converge(own, plan["scf"])
        model = Construction(own, plan, own_ground).model if problem.turn else first_model
        if problem.turn and model.quality:
            report_quality(own, model.quality)
        output: Any = own.on_root(plan["torque"], partial(compute_occupied, own, plan["torque"], settings, model))
        outputs.append(output)
        if job.world.is_root:
            report_level(own, "anisotropy", settings, model, output)
    job.world.only_root(
        lambda: _report(job, arc, outputs, is_potential_fixed=plans[-1].get("scf") == plans[0].get("scf"))
    )


def _arc(problem: Problem, settings: Anisotropy) -> Arc:
    assert problem.header.axis is not None
    return Arc(problem.header.axis, unit_vector(settings.to), settings.count)


def _report(job: Job, arc: Arc, outputs: list[OccupiedOutput], is_potential_fixed: bool) -> None:
    torques = np.array([output.value.torque for output in outputs]) / MEV
    slopes, degrees = arc.slopes(torques) + 0.0, np.degrees(arc.angles)
    energies, angular_errors = arc.integral(slopes)
    slope_errors = np.array([output.error.torque for output in outputs]) @ np.abs(arc.normal) / MEV
    errors = angular_errors + sum(np.abs(arc.integral(own)[0]) for own in np.diag(slope_errors))
    columns = {"angle(deg)": degrees, "dE/dtheta(meV)": slopes, "E-E(0)(meV)": energies, "error(meV)": errors}
    job.results.add_values(
        "anisotropy",
        angles_deg=degrees,
        axes=arc.axes,
        torques_meV=torques,
        slopes_meV=slopes,
        energies_meV=energies,
        errors_meV=errors,
        fermi_energies_eV=[output.fermi_level / EV for output in outputs],
    )
    if job.problem.poles == 1 and is_potential_fixed:
        band_energies = np.array([output.value.band_energy - outputs[0].value.band_energy for output in outputs]) / MEV
        job.results.add_values("anisotropy", band_energies_meV=band_energies)
        columns["band_energy(meV)"] = band_energies
    job.log.line("\n" + "".join(f"{title:>18}" for title in columns))
    for row in zip(*columns.values(), strict=True):
        job.log.line("".join(f"{value:z18.6f}" for value in row))
    ends = f"from {direction_text(arc.start)} to {direction_text(arc.end)}"
    job.results.write_table("anisotropy.dat", f"Anisotropy energy per cell as the moment turns {ends}", columns)
    job.results.draw("anisotropy")
