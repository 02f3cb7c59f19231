"""Bands by direct diagonalisation off the mesh, against which the interpolation is checked."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.protocols import Row
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.rows import compute_rows
from mlsmwf_hpc.sources.shared.adapter import Adapter
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.workflow.job import Job


@dataclass(frozen=True)
class ReferenceBands:
    points: Real
    """(k, 3)."""
    energies: Real
    """(k, channel, S)."""
    moments: Complex
    """(k, channel, 2P − 1, N, N), from the energy zero."""

    @classmethod
    def without_points(cls, header: Header) -> "ReferenceBands":
        moments = np.zeros((0, header.channels, 2 * header.poles - 1, header.basis_states, header.basis_states))
        return cls(np.zeros((0, 3)), np.zeros((0, header.channels, header.states)), moments)


def compute_direct_bands(job: Job, stage: Stage[ReferenceBands], source: Adapter) -> Row:
    """The arrays of `ReferenceBands` for this rank's share of the k-points."""
    header, points = job.problem.header, job.problem.header.check_points
    job.log.item(stage.name, f"{len(points)} k-points off the mesh")

    def at_point(k: int) -> Row:
        moments = [source.moments(points[k], channel) for channel in range(header.channels)]
        poles = [solve_poles(own, points[k]) for own in moments]
        powers = [own.powers(moments[0].energy_zero) for own in poles]
        return {"energies": np.array([own.energies for own in poles]), "moments": np.array(powers)}

    rows = compute_rows(job, stage, len(points), at_point)
    leading, size = (len(rows), header.channels), header.basis_states
    return {
        "points": points[list(rows)],
        "energies": np.array([row["energies"] for row in rows.values()]).reshape(*leading, header.states),
        "moments": np.array([row["moments"] for row in rows.values()], complex).reshape(
            *leading, 2 * header.poles - 1, size, size
        ),
    }
