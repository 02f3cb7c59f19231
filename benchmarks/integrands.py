"""The integrand of σ for a bare model, without a deck."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.sections import defaults_of
from mlsmwf_hpc.integration.band_sum import BandSum
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.occupied import SUMS, Totals
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.velocity import Velocity
from mlsmwf_hpc.properties.ahc import AnomalousHall


def hall_integrand(channel: ChannelModel, levels: np.ndarray, temperature: float, velocity: Velocity) -> BandSum:
    """The integrand of σ with a row for each Fermi level. The levels and the temperature (k_B·T) are in Ha."""
    crystal = Crystal(channel.lattice, (), np.zeros((0, 3)), np.zeros(0))
    material = (crystal, "spinless", None, 1, (), None, 0.0, Symmetry.identity())
    settings = replace(defaults_of(AnomalousHall), temperature=temperature, velocity=velocity)
    return replace(settings.integrand(CrystalModel(*material, [channel], Totals(np.zeros(SUMS)))), shifts=levels)
