"""The real-space model and its checks."""

from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Real, Window, within
from mlsmwf_hpc.crystal.mesh import Mesh, points_off_mesh
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.occupied import SUMS, OccupiedSum, Totals
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.moments.occupations import rough_fermi_level
from mlsmwf_hpc.moments.poles import WEIGHTLESS
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy, with_self_energy
from mlsmwf_hpc.units import MEV
from mlsmwf_hpc.wannier.quality import Quality, rms
from mlsmwf_hpc.wannier.real_space import build_model
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.gauge import GaugeOutput, all_converged
from mlsmwf_hpc.workflow.model_check import Channel, compare_bands, isolated_bands, lacking_energies
from mlsmwf_hpc.workflow.reference_bands import ReferenceBands
from mlsmwf_hpc.workflow.windows import windows

# With the full smearing, thermal tails in bands that the model only approximates would dope an insulator.
NEARLY_SHARP = 0.1 * MEV
COUNTED_POINTS = 27_000


@dataclass(frozen=True)
class ModelOutput:
    channels: list[ChannelModel]
    fermi_level: float | None
    """The source's own."""
    outside: Totals
    """Of the occupied states that the Wannier subspace leaves out."""
    quality: Quality | None
    """None for an exact model."""
    file_warnings: list[str] | None = None
    """On the source's files. They are kept here because a run that reuses the model does not read those."""


def crystal_model(problem: Problem, output: ModelOutput) -> CrystalModel:
    """A model with all that its properties need to know of the problem."""
    material = replace(problem.material, fermi_level=output.fermi_level)
    return CrystalModel(
        **vars(material),
        channels=output.channels,
        outside=output.outside,
        quality=output.quality,
        is_from_hoppings=problem.has_exact_model,
        has_cut_bands=problem.has_stored_states,
    )


def compute_model(
    problem: Problem,
    share: Share,
    channels: list[MeshStates],
    gauges: GaugeOutput,
    off_mesh: ReferenceBands,
    fermi_level: float | None,
) -> ModelOutput:
    header, settings, origin = problem.header, problem.wannier, fermi_level or 0.0
    assert settings is not None
    occupied = OccupiedSum(NEARLY_SHARP)
    form = (
        problem.wannier_defaults.form
        if settings.replicas is None
        else replace(problem.wannier_defaults.form, has_replicas=settings.replicas)
    )
    outer, frozen = windows(problem, channels, origin)
    models, outside = [], np.zeros(SUMS)
    for states, gauge in zip(channels, gauges.channels, strict=True):
        models.append(build_model(header.crystal.lattice, share, states, gauge.matrices, gauge.spread.centres, form))
        outside += occupied.on_own_mesh(states, origin) - occupied.on_own_mesh(states.within(gauge.matrices), origin)

    compared = [
        Channel(states, gauge.matrices, direct, _energies(model, off_mesh.points))
        for states, gauge, model, direct in zip(
            channels, gauges.channels, models, off_mesh.energies.swapaxes(0, 1), strict=True
        )
    ]
    comparison = compare_bands(problem, compared, (outer, frozen), fermi_level)
    weakest = [gauge.weakest_projection for gauge in gauges.channels]
    quality = Quality(
        spreads=[gauge.spread for gauge in gauges.channels],
        converged=all_converged([gauge.converged for gauge in gauges.channels]),
        weakest_projection=min((overlap for overlap in weakest if overlap is not None), default=None),
        gap=comparison.gap,
        frozen_window=frozen,
        errors=comparison.errors,
        asymmetry=_asymmetry(header, models, settings.check_points, comparison.window),
        is_rank_constant=not any(np.ptp(np.sum(states.weights < WEIGHTLESS, axis=1)) for states in channels),
        checked_window=comparison.window,
        isolated_bands=isolated_bands(compared),
        lacking=lacking_energies(problem, compared, frozen),
    )
    return ModelOutput(models, fermi_level, Totals(header.degeneracy * outside), quality)


def dressed(output: CrystalModel, self_energy: SelfEnergy) -> CrystalModel:
    """With the same self-energy on the functions of each channel."""
    quality = output.quality and replace(output.quality, gap=(0.0, 0.0))
    return replace(
        output, channels=[with_self_energy(model, self_energy) for model in output.channels], quality=quality
    )


def counted_level(output: CrystalModel, header: Header) -> float:
    """The Fermi level of a source that gives only its electrons, on a mesh finer than that of its functions."""
    assert header.stencil is not None and header.electrons is not None
    coarse, axes = header.stencil.mesh, output.dispersive_axes
    factor = max(1, COUNTED_POINTS / coarse.size) ** (axes / max(axes.sum(), 1))
    n1, n2, n3 = np.ceil(factor * coarse.shape).astype(int).tolist()
    points = Mesh((n1, n2, n3)).points()
    channels = [Interpolator(model, Operators([model.weight])).at_points(points) for model in output.channels]
    energies, weights = np.array([(bands.energies, bands.expectations[:, 0]) for bands in channels]).swapaxes(0, 1)
    is_filled = energies <= output.origin
    if output.quality and any(output.quality.gap) and (is_filled.all() or not is_filled.any()):
        return output.origin  # Only the source knows where the gap ends.
    return rough_fermi_level(
        energies, header.degeneracy * weights / len(points), header.electrons - output.outside.electrons
    )


def _energies(model: ChannelModel, points: Real) -> Real:
    """(k, function), also for no points."""
    return Interpolator(model).at_points(points).energies if len(points) else np.zeros((0, len(model.centres)))


def _asymmetry(header: Header, models: list[ChannelModel], count: int, window: Window) -> float:
    if len(header.symmetry) == 1:
        return 0.0
    points = points_off_mesh(count)
    images = (points @ np.unique(header.symmetry.k_rotations[header.keeps_channel], axis=0)).reshape(-1, 3)
    changes = []
    for interpolator in map(Interpolator, models):
        energies = interpolator.at_points(points).energies
        stars = interpolator.at_points(images).energies.reshape(-1, *energies.shape)
        changes.append(stars.std(axis=0)[within(energies, window)])
    return rms(np.concatenate(changes))
