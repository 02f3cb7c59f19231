"""The real-space model as Wannier90 writes it, for the programs that read _hr.dat, _tb.dat and _wsvec.dat."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from mlsmwf_hpc.arrays import Complex, dagger, in_basis
from mlsmwf_hpc.crystal.spin import on_all_orbitals, spin_frame
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.exports.shared.base import BuiltModel, BuiltSizes, Export
from mlsmwf_hpc.exports.shared.seed_files import SeedFiles
from mlsmwf_hpc.formats.wannier90 import writing
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.report import OutputFile, Report
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.capabilities import (
    HasExactModel,
)
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem

HOPPINGS = SeedFiles("wannier90/model", ("_hr.dat", "_tb.dat", "_wsvec.dat"))
# The text of a complex element of H and r in the three files.
HOPPING_BYTES = 62 + 49 + 125 + 48
# A function is of one spin if its polarisation misses its physical weight by less than this.
MIXED_SPIN = 0.2


@dataclass(frozen=True)
class HoppingsExport(Export):
    """The Hamiltonian and the position matrix between the Wannier functions."""

    name, place, meaning = "hoppings", 30, "Whether to write the model as `_hr.dat`, `_tb.dat` and `_wsvec.dat`."
    files = (OutputFile("wannier90/model_*.dat", "The hoppings. Later runs replace them only if they export too."),)
    file_pattern, is_kept = "wannier90/model.*", True

    def faults(self, problem: Problem) -> Faults:
        if problem.wannier is None and not isinstance(problem, HasExactModel):
            yield "export.hoppings", "the model is made of Wannier functions. Add a 'wannier' section."

    def file_names(self, problem: Problem) -> list[str]:
        return HOPPINGS.names(problem.header.channels)

    def gather(self, problem: Problem, built: BuiltModel, runner: Runner, plan: Plan) -> list[ChannelModel]:
        return built.model.channels

    def write(self, problem: Problem, gathered: list[ChannelModel], folder: OutputFolder, report: Report) -> None:
        header, log, size = problem.header, report.log, len(gathered[0].centres)
        paired = header.functions if problem.shells else size
        for seed, model in zip(HOPPINGS.seeds(header.channels), gathered, strict=True):
            hamiltonian, position = (
                _with_spins_along_z(header, part, paired) for part in (model.hamiltonian, model.whole_position())
            )
            with HOPPINGS.writing(folder, seed) as draft:
                writing.write_hoppings(draft, model.lattice.vectors, model.cells, hamiltonian, position, log.progress)
            log.item("hoppings", f"{folder.path / seed}_hr.dat, _tb.dat, _wsvec.dat")
            if header.has_axis_spinors and _has_mixed_spins(model):
                log.warning(
                    f"The localisation has mixed the two spins, so the functions of {seed}_hr.dat are no pairs of ↑ "
                    "and ↓. Take no spin, spin current or torque from that file. The results of this run are not "
                    "affected."
                )
        if paired < size:
            log.line(f"  The functions after the first {paired} are the shells' auxiliary orbitals, and have no spin.")
        if problem.poles > 1:
            log.line("  They have no spectral weights, so other programs get the poles from them, and nothing else.")

    def cost(self, problem: Problem, sizes: BuiltSizes) -> Need:
        model = sizes.model
        memory = sizes.loaded_states + 8 * model.operator + 30 * model.matrix
        size = HOPPING_BYTES * model.channels * model.cells * model.functions**2
        return Need("export.hoppings", model.keys, memory, files=size, names=("wannier90/model*",))


def _has_mixed_spins(model: ChannelModel) -> bool:
    polarizations = model.polarization[len(model.cells) // 2].diagonal().real
    pure = model.physical_weights * np.resize([1, -1], len(polarizations))
    return bool(np.abs(polarizations - pure).max() > MIXED_SPIN)


def _with_spins_along_z(header: Header, matrices: Complex, paired: int) -> Complex:
    """The first `paired` functions are ↑, ↓ of the magnetisation axis. Readers take a pair for σ_z = +1, −1."""
    axis = header.axis
    if axis is None or not header.has_axis_spinors:
        return matrices
    turn = on_all_orbitals(dagger(spin_frame(axis)), paired)
    return in_basis(matrices, block_diag(turn, np.eye(matrices.shape[-1] - paired)))
