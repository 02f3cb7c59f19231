"""The source's own states at some k-points, beside which a property shows those of the model."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError, NotConvergedError
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.series import SpectralMoments
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.properties.shared.base import Property
from mlsmwf_hpc.protocols import Row, Work


@dataclass(frozen=True)
class DirectStates:
    """The poles of all spin channels by direct diagonalisation, ascending in energy."""

    energies: Real
    """(k, state), in Ha on the source's scale."""
    weights: Real
    """The spectral weights (k, state). They are all zero at a k-point where the source could not be solved."""


class ShowsDirectStates(Property):
    """A property that sets the source's own states beside its output, if the source has them at any k-point."""

    @abstractmethod
    def direct_k_points(self, output: Any) -> Real:
        """The fractional points (k, 3) at which it wants the source's states. There may be none. Rank 0 calls it."""

    @abstractmethod
    def report_direct(self, output: Any, states: DirectStates, report: Report) -> None:
        """Add the states at those points to the report. Rank 0 calls it after `report`."""


def solve_directly(
    points: Real, moments_at: Callable[[Real, int], SpectralMoments], shape: tuple[int, int], work: Work
) -> DirectStates:
    """The states at fractional points (k, 3), which the ranks share. Only the value on rank 0 counts.

    `moments_at(point, channel)` gives the moments, and `shape` is the number of channels and of the lowest states
    that are kept of each.
    """
    channels, count = shape[0], shape[0] * shape[1]

    def at_point(k: int) -> Row:
        try:
            poles = [solve_poles(moments_at(points[k], channel), points[k]) for channel in range(channels)]
        except (InputError, NotConvergedError):  # The model is finished, and a comparison must not cost its results.
            return {"energies": np.zeros(count), "weights": np.zeros(count)}
        energies, weights = np.concatenate(
            [np.array([found.energies, found.weights])[:, : shape[1]] for found in poles], axis=1
        )
        order = np.argsort(energies, kind="stable")
        return {"energies": energies[order], "weights": weights[order]}

    rows = work.rows(len(points), at_point).values()
    shares = (np.reshape([row[name] for row in rows], (-1, count)) for name in ("energies", "weights"))
    return DirectStates(*map(work.ranks.gather_rows, shares))
