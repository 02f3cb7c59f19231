"""The model that Python users work with."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mlsmwf_hpc.api.running import Location
from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.interpolation.fourier import FourierSeries
from mlsmwf_hpc.interpolation.model import StoredModel
from mlsmwf_hpc.interpolation.weighted_bands import weighted_bands
from mlsmwf_hpc.output.reading import reading_output
from mlsmwf_hpc.output.results import MODEL_NAME
from mlsmwf_hpc.units import ANGSTROM, EV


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
