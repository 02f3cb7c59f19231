"""The pole states of a model with shells on its Wannier mesh. Their basis is the model's own functions."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.interpolation.fourier import FourierSeries
from mlsmwf_hpc.interpolation.model import ChannelModel


def states_on_mesh(model: ChannelModel, stencil: Stencil) -> tuple[Real, Complex]:
    """The energies (k, W) in Ha, and the states (k, W, W) as columns over the functions."""
    return np.linalg.eigh(FourierSeries(model.cells, model.hamiltonian).at(stencil.points()))


def point_overlaps(centres: Real, stencil: Stencil) -> Complex:
    """The overlaps (b, n, n), the same at all k, of functions that are points at Cartesian centres (n, 3) in bohr."""
    return np.exp(-1j * stencil.vectors @ centres.T)[..., None] * np.eye(len(centres))
