"""The pole states as the input of Wannier90: .win, .eig, .amn and .mmn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Complex, Real, dagger
from mlsmwf_hpc.crystal.neighbour_shells import shell_stencil
from mlsmwf_hpc.crystal.stencil import same_steps
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.exports.shared.base import BuiltModel, BuiltSizes, Export
from mlsmwf_hpc.exports.shared.seed_files import SeedFiles
from mlsmwf_hpc.exports.shared.shell_states import point_overlaps, states_on_mesh
from mlsmwf_hpc.formats.wannier90 import writing
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.needs import COMPLEX, Need
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.report import OutputFile, Report
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import Windows

ITERATION = {
    "dis_num_iter": 5000,
    "dis_mix_ratio": 0.9,
    "dis_conv_tol": "1e-8",
    "num_iter": 1000,
    "conv_window": 3,
    "conv_tol": "1e-8",
}
POLE_STATES = SeedFiles("wannier90/poles", (".win", ".eig", ".amn", ".mmn"))
# The text of a complex element of a .mmn, and of an .amn.
MMN_BYTES, AMN_BYTES = 31, 51


@dataclass(frozen=True)
class SeedStates:
    """What the files of one spin channel hold. The arrays of the states are as in `MeshStates`."""

    energies: Real
    projections: Complex
    overlaps: Complex
    centres: Real
    """The Cartesian positions (function, 3) of the trial orbitals, in bohr."""
    windows: Windows
    fermi_level: float | None


@dataclass(frozen=True)
class Wannier90Export(Export):
    """The energies, projections and overlaps of the pole states, from which wannier90.x can find a gauge."""

    name, place, meaning = "wannier90", 20, "Whether to write .win, .mmn, .amn and .eig of the pole states."
    files = (OutputFile("wannier90/poles.*", "Files for Wannier90. Later runs replace them only if they export too."),)
    file_pattern, is_kept, needs_states = "wannier90/poles.*", True, True
    needs_whole_shells = True

    def faults(self, problem: Problem) -> Faults:
        yield from super().faults(problem)
        if stencil := problem.header.stencil:
            steps = shell_stencil(problem.header.crystal.lattice, stencil.mesh)[0].steps
            if not same_steps(stencil.steps, steps):
                yield (
                    "export.wannier90",
                    f"Wannier90 needs whole shells of neighbours, with the steps {steps.tolist()}.",
                )

    def file_names(self, problem: Problem) -> list[str]:
        return POLE_STATES.names(problem.header.channels)

    def gather(self, problem: Problem, built: BuiltModel, runner: Runner, plan: Plan) -> list[SeedStates] | None:
        header, channels = problem.header, built.states
        if problem.shells is None:
            return runner.world.only_root(lambda: [_of_source(header, states, built) for states in channels])
        gauges, model = built.gauges, built.model
        return runner.world.only_root(
            lambda: [
                _with_shells(header, states, gauge.matrices, channel, model.fermi_level)
                for states, gauge, channel in zip(channels, gauges.channels, model.channels, strict=True)
            ]
        )

    def write(self, problem: Problem, gathered: list[SeedStates], folder: OutputFolder, report: Report) -> None:
        header, stencil = problem.header, problem.header.stencil
        assert stencil is not None
        for seed, states in zip(POLE_STATES.seeds(header.channels), gathered, strict=True):
            with POLE_STATES.writing(folder, seed) as draft:
                writing.write_win(draft, header.crystal, stencil, _keywords(header, states), states.centres)
                writing.write_energies(draft, states.energies)
                writing.write_projections(draft, states.projections, report.log.progress)
                writing.write_overlaps(draft, stencil, states.overlaps, report.log.progress)
            report.log.item("for wannier90.x", f"{folder.path / seed}.win, .mmn, .amn, .eig")
        if problem.shells:
            report.log.line("  They hold the states with shells, so their gauge is none for wannier.gauge_file.")

    def cost(self, problem: Problem, sizes: BuiltSizes) -> Need:
        header, stencil = problem.header, problem.header.stencil
        assert stencil is not None
        states, functions = (problem.functions,) * 2 if problem.shells else (header.states, header.functions)
        rows, pairs = header.channels * stencil.mesh.size * states, len(stencil.steps)
        size = rows * (2 * pairs * MMN_BYTES * states + AMN_BYTES * functions)
        memory = sizes.states + COMPLEX * rows * (pairs + 6) * states * bool(problem.shells)
        return Need("export.wannier90", sizes.keys, memory, files=size, names=("wannier90/poles*",))


def _of_source(header: Header, states: MeshStates, built: BuiltModel) -> SeedStates:
    arrays = states.energies, states.projections, states.overlaps
    return SeedStates(*arrays, header.function_centres, built.windows, built.fermi_level)


def _with_shells(
    header: Header, bare: MeshStates, gauge: Complex, model: ChannelModel, fermi_level: float | None
) -> SeedStates:
    """The states of a model whose physical functions are a gauge (k, S, N) of the one-pole states.

    Its own functions are the trial orbitals, and the auxiliary ones count as points.
    """
    stencil, size = header.stencil, gauge.shape[-1]
    assert stencil is not None
    energies, vectors = states_on_mesh(model, stencil)
    physical, auxiliary = gauge @ vectors[:, :size], vectors[:, size:]
    overlaps = np.empty((len(vectors), len(stencil.steps), *vectors.shape[1:]), dtype=complex)
    for b, (ahead, points) in enumerate(
        zip(stencil.neighbours().T, point_overlaps(model.centres[size:], stencil), strict=True)
    ):
        overlaps[:, b] = dagger(physical) @ bare.overlaps[:, b] @ physical[ahead]
        overlaps[:, b] += dagger(auxiliary) @ points @ auxiliary[ahead]
    return SeedStates(energies, dagger(vectors), overlaps, model.centres, (EVERYTHING, None), fermi_level)


def _keywords(header: Header, states: SeedStates) -> list[tuple[str, Any]]:
    """The keywords of the .win with their values."""
    assert header.stencil is not None
    shells, (outer, frozen) = shell_stencil(header.crystal.lattice, header.stencil.mesh)[1], states.windows
    energies = dict(
        zip(("dis_win_min", "dis_win_max", "dis_froz_min", "dis_froz_max"), (*outer, *(frozen or ())), strict=False)
    )
    energies |= {} if states.fermi_level is None else {"fermi_energy": states.fermi_level}
    return [
        ("num_bands", states.energies.shape[1]),
        ("num_wann", len(states.centres)),
        ("num_elec_per_state", header.spin_factor),
        *((name, f"{value / EV:.12f}") for name, value in energies.items() if np.isfinite(value)),
        ("shell_list", " ".join(map(str, shells))),
        ("search_shells", max(shells)),
        ("guiding_centres", "true"),
        *ITERATION.items(),
    ]
