"""The pole states as the input of Wannier90: .win, .eig, .amn and .mmn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsmwf_hpc.crystal.neighbour_shells import shell_stencil
from mlsmwf_hpc.crystal.stencil import same_steps
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.exports.shared.base import BuiltModel, BuiltSizes, Export
from mlsmwf_hpc.exports.shared.seed_files import SeedFiles
from mlsmwf_hpc.formats.wannier90 import writing
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.report import OutputFile, Report
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import EV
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

    def gather(self, problem: Problem, built: BuiltModel, runner: Runner, plan: Plan) -> Any:
        channels = built.states
        return channels, runner.world.only_root(lambda: _keywords(problem.header, built.windows, built.fermi_level))

    def write(self, problem: Problem, gathered: Any, folder: OutputFolder, report: Report) -> None:
        header, stencil, (channels, keywords) = problem.header, problem.header.stencil, gathered
        assert stencil is not None
        for seed, states in zip(POLE_STATES.seeds(header.channels), channels, strict=True):
            with POLE_STATES.writing(folder, seed) as draft:
                writing.write_win(draft, header.crystal, stencil, keywords, header.function_centres)
                writing.write_energies(draft, states.energies)
                writing.write_projections(draft, states.projections, report.log.progress)
                writing.write_overlaps(draft, stencil, states.overlaps, report.log.progress)
            report.log.item("for wannier90.x", f"{folder.path / seed}.win, .mmn, .amn, .eig")

    def cost(self, problem: Problem, sizes: BuiltSizes) -> Need:
        header, stencil = problem.header, problem.header.stencil
        assert stencil is not None
        per_state = 2 * len(stencil.steps) * MMN_BYTES * header.states + AMN_BYTES * header.functions
        size = header.channels * stencil.mesh.size * header.states * per_state
        return Need("export.wannier90", sizes.keys, sizes.states, files=size, names=("wannier90/poles*",))


def _keywords(header: Header, windows: Windows, fermi_level: float | None) -> list[tuple[str, Any]]:
    """The keywords of the .win with their values, for windows and a level in Ha."""
    assert header.stencil is not None
    shells, (outer, frozen) = shell_stencil(header.crystal.lattice, header.stencil.mesh)[1], windows
    energies = dict(
        zip(("dis_win_min", "dis_win_max", "dis_froz_min", "dis_froz_max"), (*outer, *(frozen or ())), strict=False)
    )
    energies |= {} if fermi_level is None else {"fermi_energy": fermi_level}
    return [
        ("num_bands", header.states),
        ("num_wann", header.functions),
        ("num_elec_per_state", header.spin_factor),
        *((name, f"{value / EV:.12f}") for name, value in energies.items() if np.isfinite(value)),
        ("shell_list", " ".join(map(str, shells))),
        ("search_shells", max(shells)),
        ("guiding_centres", "true"),
        *ITERATION.items(),
    ]
