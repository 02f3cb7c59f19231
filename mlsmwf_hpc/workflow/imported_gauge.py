"""A gauge that Wannier90 has found, in place of the minimisation."""

from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90.checkpoint import read_checkpoint
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.guides import estimate_centres
from mlsmwf_hpc.wannier.localise import Localisation, identity_gauge, rotated_overlaps
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.gauge import Gauge, GaugeOutput

SAME_OVERLAPS = 1e-3


def read_gauge(problem: Problem, log: Log, share: Share, channels: list[MeshStates]) -> GaugeOutput:
    """The centres are found anew, since those of Wannier90 can lie on the wrong branch."""
    header, lattice, gauges = problem.header, problem.header.crystal.lattice, []
    for path, states in zip(problem.gauge_files, channels, strict=True):
        log.item("gauge", path)
        stored = read_checkpoint(path, lattice, share.stencil, header.states, header.functions)
        overlaps = rotated_overlaps(states.overlaps, share, stored.matrices)
        _require_same_overlaps(path, share, overlaps, stored.diagonal_overlaps)
        guides = estimate_centres(lattice, share, overlaps)
        spread = Localisation(overlaps, share, guides).spread(identity_gauge(share, header.functions))
        gauges.append(Gauge(stored.matrices, spread, converged=None, weakest_projection=None))
    return GaugeOutput(gauges, [states.digest for states in channels])


def _require_same_overlaps(path: Path, share: Share, overlaps: Complex, stored: Real) -> None:
    """Compares the overlaps (k, b, W, W) in the file's gauge with its own mean |M_nn|² (k, W), where it has them."""
    squares = np.abs(np.einsum("kbnn->bkn", overlaps)) ** 2
    found = np.mean(squares + np.take_along_axis(squares, share.behind[..., None], axis=1), axis=0) / 2
    if not (is_stored := stored.any(axis=1)).any():
        raise InputError(f"{path} holds only zeros for its overlaps, so it cannot be checked. Run wannier90.x again.")
    if np.abs(found - stored)[is_stored].mean() > SAME_OVERLAPS:
        raise InputError(
            f"{path} was not made from this run's overlaps: the mean |M_nn|² is {found[is_stored].mean():.5f} with its "
            f"gauge, and {stored[is_stored].mean():.5f} in the file. Overlaps have other phases when they are computed "
            "anew. Run wannier90.x on these."
        )
