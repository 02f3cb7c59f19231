"""Bands by direct diagonalisation off the mesh, against which the interpolation is checked."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.sources.outline import Outline
from mlsmwf_hpc.sources.protocol import Source
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.rows import Row, compute_rows


@dataclass(frozen=True)
class DirectBands:
    points: Real
    """(k, 3)."""
    energies: Real
    """(k, channel, S)."""
    moments: Complex
    """(k, channel, 2P − 1, N, N), from the energy zero."""

    @classmethod
    def without_points(cls, outline: Outline) -> "DirectBands":
        moments = np.zeros((0, outline.channels, 2 * outline.poles - 1, outline.basis_states, outline.basis_states))
        return cls(np.zeros((0, 3)), np.zeros((0, outline.channels, outline.states)), moments)


def compute_direct_bands(job: Job, stage: Stage[DirectBands], source: Source) -> Row:
    """The arrays of `DirectBands` for this rank's share of the k-points."""
    outline, points = job.problem.outline, job.problem.outline.check_points
    job.log.item(stage.name, f"{len(points)} k-points off the mesh")

    def at_point(k: int) -> Row:
        moments = [source.moments(points[k], channel) for channel in range(outline.channels)]
        poles = [solve_poles(own, points[k]) for own in moments]
        powers = [own.powers(moments[0].energy_zero) for own in poles]
        return {"energies": np.array([own.energies for own in poles]), "moments": np.array(powers)}

    rows = compute_rows(job, stage, len(points), at_point)
    leading, size = (len(rows), outline.channels), outline.basis_states
    return {
        "points": points[list(rows)],
        "energies": np.array([row["energies"] for row in rows.values()]).reshape(*leading, outline.states),
        "moments": np.array([row["moments"] for row in rows.values()], complex).reshape(
            *leading, 2 * outline.poles - 1, size, size
        ),
    }
