"""Files for Wannier90 and for the programs that read its output."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Complex, dagger, in_basis
from mlsmwf_hpc.crystal.neighbour_shells import shell_stencil
from mlsmwf_hpc.crystal.spin import on_all_orbitals, spin_frame
from mlsmwf_hpc.formats.safe_writing import draft_of
from mlsmwf_hpc.formats.wannier90 import writing
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.output.results import WANNIER90_FOLDER
from mlsmwf_hpc.runtime.parallel_file import write_errors
from mlsmwf_hpc.sources.planewave.keys import PlaneWaveKeys
from mlsmwf_hpc.sources.tight_binding.keys import TightBindingKeys
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.windows import windows

ITERATION = {
    "dis_num_iter": 5000,
    "dis_mix_ratio": 0.9,
    "dis_conv_tol": "1e-8",
    "num_iter": 1000,
    "conv_window": 3,
    "conv_tol": "1e-8",
}
# A function is of one spin if its polarisation misses its physical weight by less than this.
MIXED_SPIN = 0.2


@dataclass(frozen=True)
class FileSet:
    """Files that share a seedname, once for each spin channel."""

    stem: str
    endings: tuple[str, ...]

    def seeds(self, channels: int) -> list[str]:
        return [f"{WANNIER90_FOLDER}/{self.stem}{spin}" for spin in (("",) if channels == 1 else ("_up", "_down"))]

    def names(self, channels: int) -> list[str]:
        return [seed + ending for seed in self.seeds(channels) for ending in self.endings]

    @contextmanager
    def writing(self, job: Job, seed: str) -> Iterator[Path]:
        """The seedname of the drafts. None of the files is replaced until all are written."""
        path = job.results.folder / seed
        with write_errors(path), job.results.files.writing(*(seed + ending for ending in self.endings)):
            yield draft_of(path)


POLE_STATES = FileSet("poles", (".win", ".eig", ".amn", ".mmn"))
HOPPINGS = FileSet("model", ("_hr.dat", "_tb.dat", "_wsvec.dat"))


def export_pole_states(job: Job, channels: list[MeshStates], fermi_level: float | None) -> None:
    header, stencil = job.problem.header, job.problem.header.stencil
    assert stencil is not None
    shells = shell_stencil(header.crystal.lattice, stencil.mesh)[1]
    outer, frozen = windows(job.problem, channels, fermi_level or 0.0)
    energies = dict(
        zip(("dis_win_min", "dis_win_max", "dis_froz_min", "dis_froz_max"), (*outer, *(frozen or ())), strict=False)
    )
    energies |= {} if fermi_level is None else {"fermi_energy": fermi_level}
    keywords = [
        ("num_bands", header.states),
        ("num_wann", header.functions),
        ("num_elec_per_state", header.degeneracy),
        *((name, f"{value / EV:.12f}") for name, value in energies.items() if np.isfinite(value)),
        ("shell_list", " ".join(map(str, shells))),
        ("search_shells", max(shells)),
        ("guiding_centres", "true"),
        *ITERATION.items(),
    ]
    for seed, states in zip(POLE_STATES.seeds(header.channels), channels, strict=True):
        with POLE_STATES.writing(job, seed) as draft:
            writing.write_win(draft, header.crystal, stencil, keywords, header.function_centres)
            writing.write_energies(draft, states.energies)
            writing.write_projections(draft, states.projections)
            writing.write_overlaps(draft, stencil, states.overlaps)
        job.log.item("for wannier90.x", f"{job.results.folder / seed}.win, .mmn, .amn, .eig")


def export_hoppings(job: Job, output: CrystalModel) -> None:
    for seed, model in zip(HOPPINGS.seeds(job.problem.header.channels), output.channels, strict=True):
        matrices = (_with_spins_along_z(job, own) for own in (model.hamiltonian, model.whole_position()))
        with HOPPINGS.writing(job, seed) as draft:
            writing.write_hoppings(draft, model.lattice.vectors, model.cells, *matrices)
        job.log.item("hoppings", f"{job.results.folder / seed}_hr.dat, _tb.dat, _wsvec.dat")
        if _has_own_spinors(job) and _has_mixed_spins(model):
            job.log.warning(
                f"The localisation has mixed the two spins, so the functions of {seed}_hr.dat are no pairs of ↑ and ↓. "
                "Take no spin, spin current or torque from that file. The results of this run are not affected."
            )
    if job.problem.poles > 1:
        job.log.line("  They have no spectral weights, so other programs get the poles from them, and nothing else.")


def _has_own_spinors(job: Job) -> bool:
    problem = job.problem
    return problem.header.spin == "spinor" and isinstance(
        problem.deck.settings.source, PlaneWaveKeys | TightBindingKeys
    )


def _has_mixed_spins(model: ChannelModel) -> bool:
    polarizations = model.polarization[len(model.cells) // 2].diagonal().real
    pure = model.physical_weights * np.resize([1, -1], len(polarizations))
    return bool(np.abs(polarizations - pure).max() > MIXED_SPIN)


def _with_spins_along_z(job: Job, matrices: Complex) -> Complex:
    """Our own spinors are ↑, ↓ of the magnetisation axis. Readers of hoppings take a pair for σ_z = +1, −1."""
    axis = job.problem.header.axis
    if axis is None or not _has_own_spinors(job):
        return matrices
    return in_basis(matrices, on_all_orbitals(dagger(spin_frame(axis)), matrices.shape[-1]))
