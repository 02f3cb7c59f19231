"""What fills a finished model: the electrons that lie outside it, a self-energy, and a first Fermi level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.occupied import SUMS, OccupiedSum, Totals
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.moments.occupations import rough_fermi_level
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy, with_self_energy
from mlsmwf_hpc.units import MEV
from mlsmwf_hpc.wannier.states import MeshStates

# With the full smearing, thermal tails in bands that the model only approximates would dope an insulator.
NEARLY_SHARP = 0.1 * MEV
COUNTED_POINTS = 27_000


def sums_outside(channels: Sequence[MeshStates], gauges: Sequence[Complex], level: float, spin_factor: int) -> Totals:
    """The sums over the states below a level in Ha that each channel's gauge (k, state, function) leaves out."""
    occupied, outside = OccupiedSum(NEARLY_SHARP), np.zeros(SUMS)
    for states, gauge in zip(channels, gauges, strict=True):
        outside += occupied.on_wannier_mesh(states, level) - occupied.on_wannier_mesh(states.within(gauge), level)
    return Totals(spin_factor * outside)


def dressed(model: CrystalModel, self_energy: SelfEnergy) -> CrystalModel:
    """A one-pole model with the same self-energy added to the functions of each channel."""
    channels = [with_self_energy(channel, self_energy) for channel in model.channels]
    quality = model.quality and replace(model.quality, gap=(0.0, 0.0))
    return replace(model, poles=self_energy.poles, channels=channels, quality=quality)


def counted_level(model: CrystalModel, mesh: Mesh | None = None) -> float:
    """A rough Fermi level in Ha from the model's electrons, counted on a refinement of the mesh of its functions."""
    coarse, axes = mesh or Mesh((1, 1, 1)), model.dispersive_axes
    factor = max(1, COUNTED_POINTS / coarse.size) ** (axes / max(axes.sum(), 1))
    n1, n2, n3 = np.ceil(factor * coarse.shape).astype(int).tolist()
    points = Mesh((n1, n2, n3)).points()
    channels = [Interpolator(channel, Operators([channel.weight])).at_points(points) for channel in model.channels]
    energies, weights = np.array([(bands.energies, bands.expectations[:, 0]) for bands in channels]).swapaxes(0, 1)
    is_filled = energies <= model.origin
    if model.quality and any(model.quality.gap) and (is_filled.all() or not is_filled.any()):
        return model.origin  # Only the source knows where the gap ends.
    return rough_fermi_level(energies, model.spin_factor * weights / len(points), model.electrons_inside)
