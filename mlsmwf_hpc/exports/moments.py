"""Writing the pole states of the Wannier mesh back as the moments and basis overlaps that they came from."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Complex, dagger
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.formats.moment_file.layout import OPERATOR_UNITS
from mlsmwf_hpc.formats.moment_file.writer import write_moment_file
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.moments.poles import Poles
from mlsmwf_hpc.runtime.parallel_file import write_errors
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.reference_bands import ReferenceBands

MOMENT_FILE_NAME = "moments.h5"


def export_moment_file(job: Job, channels: list[MeshStates], direct: ReferenceBands, model: CrystalModel) -> None:
    header, stencil = job.problem.header, job.problem.header.stencil
    assert stencil is not None
    zero, trials = float(channels[0].energy_zeros[0, 0]), len(header.trials.names)
    units = EV ** np.arange(1, 2 * header.poles)[:, None, None]

    def by_channel(arrays: Iterable[Complex]) -> Complex:
        return np.array(list(arrays)) if header.channels == 2 else next(iter(arrays))

    datasets = _header(header, stencil) | {
        "energy_zero": zero / EV,
        "fermi_energy": None if model.fermi_level is None else model.fermi_level / EV,
        "moments": by_channel(Poles(own.energies, own.vectors).powers(zero) / units for own in channels),
        "overlaps": by_channel(_basis_overlaps(own, stencil) for own in channels),
        "projections": by_channel(own.physical @ own.projections[..., :trials] for own in channels),
        "centres": (header.trials.centres if job.problem.wannier_defaults.knows_centres else model.channels[0].centres)
        / ANGSTROM,
        "check_k_points": direct.points if len(direct.points) else None,
        "check_moments": by_channel(direct.moments.swapaxes(0, 1) / units) if len(direct.points) else None,
        **{
            name: by_channel(own.operators[name] / OPERATOR_UNITS[name] for own in channels)
            for name in header.operators
        },
    }
    path = job.results.folder / MOMENT_FILE_NAME
    with write_errors(path), job.results.files.writing(MOMENT_FILE_NAME) as (draft,):
        write_moment_file(draft, **{name: values for name, values in datasets.items() if values is not None})
    job.log.item("moment file", f"{path}, {path.stat().st_size / 1e6:.1f} MB")


def _basis_overlaps(states: MeshStates, stencil: Stencil) -> Complex:
    """(k, b, N, N). The pole states are complete, so their overlaps hold these."""
    physical = states.physical
    pairs = enumerate(stencil.neighbours().T)
    return np.stack([physical @ states.overlaps[:, b] @ dagger(physical[ahead]) for b, ahead in pairs], axis=1)


def _header(header: Header, stencil: Stencil) -> dict[str, Any]:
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
