"""Bands by direct diagonalisation off the mesh, against which the interpolation is checked."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.series import SpectralMoments
from mlsmwf_hpc.protocols import Row, Work


@dataclass(frozen=True)
class ReferenceBands:
    """The source's own energies and moments at k-points off the Wannier mesh."""

    points: Real
    """(k, 3), fractional."""
    energies: Real
    """(k, channel, S), in Ha."""
    moments: Complex
    """(k, channel, 2P − 1, N, N), from the energy zero."""

    @classmethod
    def without_points(cls, channels: int, poles: int, basis_states: int) -> "ReferenceBands":
        """Arrays of the right shapes for no k-point, for a source that has states on its mesh only."""
        moments = np.zeros((0, channels, 2 * poles - 1, basis_states, basis_states))
        return cls(np.zeros((0, 3)), np.zeros((0, channels, poles * basis_states)), moments)


def direct_bands(
    points: Real, moments_at: Callable[[Real, int], SpectralMoments], empty: ReferenceBands, work: Work
) -> Row:
    """The arrays of `ReferenceBands` for this rank's share of the fractional points (k, 3).

    `moments_at(point, channel)` gives the moments. `empty` has the shapes, which a rank without a point needs.
    """

    def at_point(k: int) -> Row:
        moments = [moments_at(points[k], channel) for channel in range(empty.energies.shape[1])]
        channels = [solve_poles(of_channel, points[k]) for of_channel in moments]
        powers = [poles.powers(moments[0].energy_zero) for poles in channels]
        return {"energies": np.array([poles.energies for poles in channels]), "moments": np.array(powers)}

    rows = work.rows(len(points), at_point)
    return {
        "points": points[list(rows)],
        "energies": np.reshape([row["energies"] for row in rows.values()], (-1, *empty.energies.shape[1:])),
        "moments": np.array([row["moments"] for row in rows.values()], complex).reshape(-1, *empty.moments.shape[1:]),
    }
