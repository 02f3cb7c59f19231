"""The Fermi level of the model itself. That of a source comes from a coarse mesh, and can be off by tens of meV."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.crystal.mesh import Wedge, points_off_mesh
from mlsmwf_hpc.crystal.voronoi import even_wedge
from mlsmwf_hpc.errors import NoFermiLevel
from mlsmwf_hpc.integration.band_edges import band_edges
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.electron_count import ElectronCount
from mlsmwf_hpc.integration.mesh_blocks import MeshBlocks
from mlsmwf_hpc.integration.zone_sums import Levels, ZoneSums
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.protocols import Messages, Ranks, Work
from mlsmwf_hpc.units import EV, MEV

TOLERANCE = 2 * MEV
FIRST_POINTS, GROWTH, COMPARED = 16**3, 2.2, 3
# No mesh has more computed points than this, nor more than this over the squared number of bands.
MOST_POINTS, MOST_WORK = 3e6, 2e8
# To keep to that, the first mesh may be as small as this.
FEWEST_POINTS = 6**3
# Smearing by this share of the step in energy between points removes the noise of a mesh, and vanishes with the step.
SMEARING = 0.1


@dataclass(frozen=True)
class CountedLevel:
    """A Fermi level from counting the electrons, with its error in Ha and the k-points that it took."""

    level: float | None
    """None where the model holds its electrons nowhere near the source's level."""
    error: float
    points: int


def placed_in_gap(model: CrystalModel, ranks: Ranks, log: Messages) -> tuple[CrystalModel, float]:
    """The model with its Fermi level in the gap, if its electrons fill whole bands, and the gap in Ha or else zero."""
    edges = ranks.from_root(lambda: _gap_edges(model))
    if edges is None:
        return model, 0.0
    placed = model
    if np.isfinite(edges).all() and not min(edges) < model.origin < max(edges):
        placed = model.with_level(sum(edges) / 2)
        shift = (placed.origin - model.origin) / MEV
        log.item("Fermi level", f"moved by {shift:+z.1f} meV, to between the filled and the empty bands")
    if model.poles > 1 and np.isfinite(edges).all() and edges[0] < edges[1]:
        placed = replace(placed, band_edges=edges)
    return placed, edges[1] - edges[0] + TOLERANCE


def _gap_edges(model: CrystalModel) -> Window | None:
    if model.electrons is None or abs(model.electrons - round(model.electrons)) > 1e-9:
        return None
    return band_edges(model.channels, model.dispersive_axes, model.electrons_inside / model.spin_factor, model.origin)


def level_fault(found: CountedLevel, model: CrystalModel) -> str | None:
    """Why the model cannot give the Fermi level, if it cannot."""
    if found.level is None:
        return "The model holds its electrons nowhere near the source's Fermi level."
    frozen = model.quality.frozen_window if model.quality and model.quality.isolated_bands is None else None
    if frozen and not frozen[0] <= found.level <= frozen[1]:
        return f"The model holds its electrons at {found.level / EV:.3f} eV, outside its frozen window."
    return None


def count_level(model: CrystalModel, temperature: float, work: Work) -> CountedLevel:
    """The Fermi level at k_B·T in Ha, on ever finer meshes until the last few agree or the next would be too dear."""
    sums, levels = ZoneSums(model, None, work), []
    for wedge, smearing in growing_meshes(model, work.ranks):
        sums.count = ElectronCount(model.origin, max(temperature, smearing))
        total = sums.over(MeshBlocks(wedge), wedge.symmetry, None, Levels(model.origin), f"count on {wedge.mesh}")
        try:
            levels.append(sums.fermi_level(total.spectrum))
        except NoFermiLevel:
            return CountedLevel(None, 0.0, sums.points)
        error = float(np.ptp(levels[-COMPARED:]))
        if len(levels) >= COMPARED and error < TOLERANCE:
            break
    return CountedLevel(levels[-1], error, sums.points)


def growing_meshes(model: CrystalModel, ranks: Ranks, first: float = FIRST_POINTS) -> Iterator[tuple[Wedge, float]]:
    """Ever finer meshes with their smearing in Ha: enough to be compared, and then all that can be afforded.

    They begin with about `first` points, unless that is too dear.
    """
    axes, symmetry = model.dispersive_axes, model.usable_symmetry()
    slopes, most = ranks.from_root(lambda: _slopes(model)), affordable_points(model)
    order = even_wedge(model.lattice, symmetry, axes, FIRST_POINTS).order
    size = min(first, max(FEWEST_POINTS, most * order / GROWTH ** (COMPARED - 1)))
    for number in count(1):
        wedge, size = even_wedge(model.lattice, symmetry, axes, size), size * GROWTH
        yield wedge, float(SMEARING * (slopes / wedge.mesh.shape).max())
        if number >= COMPARED and size / wedge.order > most:
            return


def affordable_points(model: CrystalModel) -> float:
    """The most k-points that one count of a model's electrons may compute."""
    return min(MOST_POINTS, MOST_WORK / len(model.channels[0].centres) ** 2)


def _slopes(model: CrystalModel) -> Real:
    """The typical ∂E/∂k (3,) of states near the Fermi level, in Ha per reciprocal vector."""
    step, samples = 1e-4, 64
    points = (points_off_mesh(samples) + step * np.eye(4, 3, -1)[:, None]).reshape(-1, 3)
    energies = np.hstack(
        [Interpolator(channel).at_points(points).energies.reshape(4, -1) for channel in model.channels]
    )
    nearest = energies[:, np.argsort(np.abs(energies[0] - model.origin))[: samples // 4]]
    return np.sqrt(np.mean((nearest[1:] - nearest[0]) ** 2, axis=1)) / step
