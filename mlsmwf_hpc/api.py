"""The Python interface. Its names are public as those of the package, and docs/reference/python.md describes them."""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.interpolation.fourier import FourierSeries
from mlsmwf_hpc.interpolation.model import StoredModel
from mlsmwf_hpc.interpolation.weighted_bands import weighted_bands
from mlsmwf_hpc.output.reading import read_results, reading_output
from mlsmwf_hpc.output.results import MODEL_NAME
from mlsmwf_hpc.runtime.launch import has_thread_setting, load_mpi, require_matching_launcher
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.stopping import StopRequest
from mlsmwf_hpc.units import ANGSTROM, EV

Location = str | os.PathLike[str]


def run(
    deck: Location,
    output: Location | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    quiet: bool = False,
) -> dict[str, Any]:
    """Do what `mlsmwf run` does, in this process, and return `load_results` of it.

    `overrides` are values by dotted key, as for --set. None removes a key. `quiet` keeps the log to its file.
    """
    communicator = load_mpi().COMM_WORLD
    from mlsmwf_hpc.runtime.failure import report
    from mlsmwf_hpc.runtime.world import World
    from mlsmwf_hpc.workflow import driver

    world, folder = World(communicator), Path(output or f"{Path(deck).stem}_output")
    require_matching_launcher(world.size)
    assignments = [
        f"{key}={json.dumps(value, default=_plain, ensure_ascii=False)}" for key, value in (overrides or {}).items()
    ]
    invocation = driver.Invocation(Path(deck), assignments, folder, StopRequest())
    log, side_channel = Log(speaks=world.is_root, is_quiet=quiet), communicator.Dup()
    try:
        with threadpool_limits(None if has_thread_setting() else 1):
            driver.run(invocation, world, log)
    except BaseException as error:
        report(side_channel, error, log.record)
        raise
    side_channel.Free()
    return world.from_root(lambda: load_results(folder))


def load_results(output: Location) -> dict[str, Any]:
    """The sections of results.json and results.h5 together, with NumPy arrays for lists. It needs no MPI."""
    results = read_results(Path(output))
    if not results["complete"]:
        warnings.warn(f"The run in {output} has not reached its end.", stacklevel=2)
    return results


def load_model(output: Location) -> "WannierModel":
    """The model of a run, from its output folder or from a copy of the model.h5 in it. It needs no MPI."""
    path = Path(output) if Path(output).is_file() else Path(output) / MODEL_NAME
    with reading_output(path), hdf5.reading(path) as file:
        if "model" not in file:
            raise InputError(f"{path} holds no model. Name the output folder of the run, or its {MODEL_NAME}.")
        return WannierModel(hdf5.read_record(file["model"], StoredModel))


class WannierModel:
    """From `load_model`. k-points are fractional, with the shape (..., 3)."""

    def __init__(self, stored: StoredModel) -> None:
        self._channels = stored.channels
        self.cell_A: Real = stored.channels[0].lattice.vectors / ANGSTROM
        self.centres_A: Real = np.array([model.centres for model in stored.channels]) / ANGSTROM
        self.fermi_energy_eV = None if stored.fermi_level is None else stored.fermi_level / EV

    def bands(self, k_points: ArrayLike) -> dict[str, Real]:
        """Arrays (..., state) by the names of the results' `points`, ascending in energy over all channels."""
        points, shape = _points(k_points)
        arrays = weighted_bands(self._channels, points).by_result_name()
        return {name: array.reshape(*shape, *array.shape[1:]) for name, array in arrays.items()}

    def hamiltonian_eV(self, k_points: ArrayLike, channel: int = 0) -> Complex:
        """Σ_R e^{ik·R} H(R) (..., W, W) between the functions."""
        (points, shape), model = _points(k_points), self._channels[channel]
        matrices = FourierSeries(model.cells, model.hamiltonian).at(points) / EV
        return matrices.reshape(*shape, *matrices.shape[1:])


def _points(k_points: ArrayLike) -> tuple[Real, tuple[int, ...]]:
    points = np.asarray(k_points, dtype=float)
    if points.shape[-1:] != (3,) or points.size == 0 or not np.isfinite(points).all():
        raise ValueError(f"Expected finite k-points of shape (..., 3), found the shape {points.shape}.")
    return points.reshape(-1, 3), points.shape[:-1]


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
