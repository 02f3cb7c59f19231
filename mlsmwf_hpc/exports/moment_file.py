"""Writing the pole states of the Wannier mesh back as the moments and basis overlaps that they came from."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Complex, dagger
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.exports.shared.base import BuiltModel, BuiltSizes, Export
from mlsmwf_hpc.formats.moment_file.layout import OPERATOR_UNITS
from mlsmwf_hpc.formats.moment_file.writer import write_moment_file
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.moments.poles import Poles
from mlsmwf_hpc.needs import COMPLEX, Need
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.report import OutputFile, Report
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.parallel_file import write_errors
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.wannier.reference_bands import ReferenceBands
from mlsmwf_hpc.wannier.states import MeshStates

MOMENT_FILE_NAME = "moments.h5"


@dataclass(frozen=True)
class MomentFileExport(Export):
    """The moments, overlaps and operators on the Wannier mesh, as a moment file."""

    name, place, meaning = "moment_file", 10, "Whether to write `moments.h5`, which a `moment_file` source reads."
    files = (OutputFile(MOMENT_FILE_NAME, "An exported moment file. Later runs replace it only if they export too."),)
    file_pattern, is_kept, needs_states = r"moments\.h5", True, True

    def file_names(self, problem: Problem) -> list[str]:
        return [MOMENT_FILE_NAME]

    def gather(self, problem: Problem, built: BuiltModel, runner: Runner, plan: Plan) -> Any:
        return built.states, built.direct, built.model

    def write(self, problem: Problem, gathered: Any, folder: OutputFolder, report: Report) -> None:
        datasets, path = _datasets(problem, *gathered), folder.path / MOMENT_FILE_NAME
        with write_errors(path), folder.writing(MOMENT_FILE_NAME) as (draft,):
            write_moment_file(draft, **{name: values for name, values in datasets.items() if values is not None})
        report.log.item("moment file", f"{path}, {path.stat().st_size / 1e6:.1f} MB")

    def cost(self, problem: Problem, sizes: BuiltSizes) -> Need:
        header, stencil = problem.header, problem.header.stencil
        assert stencil is not None
        matrices = 2 * header.poles - 1 + len(stencil.steps) + 3 * len(header.operators)
        columns = matrices * header.basis_states + len(header.trials.names)
        size = COMPLEX * header.channels * stencil.mesh.size * header.basis_states * columns
        return Need("export.moment_file", sizes.keys, sizes.states + 2 * size, files=size, names=(MOMENT_FILE_NAME,))


def _datasets(
    problem: Problem, channels: list[MeshStates], direct: ReferenceBands, model: CrystalModel
) -> dict[str, Any]:
    """The arguments of `write_moment_file`, in eV and Å. Those that the source lacks are None."""
    header, stencil = problem.header, problem.header.stencil
    assert stencil is not None
    zero, trials = float(channels[0].energy_zeros[0, 0]), len(header.trials.names)
    units = EV ** np.arange(1, 2 * header.poles)[:, None, None]

    def by_channel(arrays: Iterable[Complex]) -> Complex:
        return np.array(list(arrays)) if header.channels == 2 else next(iter(arrays))

    return _small_datasets(header, stencil) | {
        "energy_zero": zero / EV,
        "fermi_energy": None if model.fermi_level is None else model.fermi_level / EV,
        "moments": by_channel(Poles(states.energies, states.vectors).powers(zero) / units for states in channels),
        "overlaps": by_channel(_basis_overlaps(states, stencil) for states in channels),
        "projections": by_channel(states.physical @ states.projections[..., :trials] for states in channels),
        "centres": (header.trials.centres if problem.wannier_defaults.knows_centres else model.channels[0].centres)
        / ANGSTROM,
        "check_k_points": direct.points if len(direct.points) else None,
        "check_moments": by_channel(direct.moments.swapaxes(0, 1) / units) if len(direct.points) else None,
        **{
            name: by_channel(states.operators[name] / OPERATOR_UNITS[name] for states in channels)
            for name in header.operators
        },
    }


def _basis_overlaps(states: MeshStates, stencil: Stencil) -> Complex:
    """The overlaps (k, b, N, N) of the source's basis. The pole states are complete, so theirs hold these."""
    physical = states.physical
    pairs = enumerate(stencil.neighbours().T)
    return np.stack([physical @ states.overlaps[:, b] @ dagger(physical[ahead]) for b, ahead in pairs], axis=1)


def _small_datasets(header: Header, stencil: Stencil) -> dict[str, Any]:
    crystal, symmetry = header.crystal, header.symmetry
    return {
        "cell": crystal.lattice.vectors / ANGSTROM,
        "mesh": stencil.mesh.shape,
        "k_points": stencil.points(),
        "steps": stencil.steps,
        "spin": header.spin,
        "magnetization_axis": header.axis,
        "electrons": header.electrons,
        "orbital_names": header.trials.names,
        **({"elements": crystal.elements, "positions": crystal.positions} if crystal.elements else {}),
        "symmetry_rotations": symmetry.rotations,
        "symmetry_translations": symmetry.translations,
        "symmetry_reverses_time": symmetry.reverses_time.astype(int),
        "symmetry_swaps_spins": symmetry.swaps_spins.astype(int),
        "symmetry_matrices": header.trials.matrices,
        "symmetry_cells": header.trials.cells,
    }
