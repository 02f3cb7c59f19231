"""The Fermi level of the model itself. That of a source comes from a coarse mesh, and can be off by tens of meV."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.crystal.voronoi import even_wedge
from mlsmwf_hpc.deck import property_keys as keys
from mlsmwf_hpc.errors import NoFermiLevel
from mlsmwf_hpc.integration.band_edges import band_edges
from mlsmwf_hpc.integration.electron_count import ElectronCount
from mlsmwf_hpc.integration.mesh_blocks import MeshBlocks
from mlsmwf_hpc.integration.zone_sums import Levels, ZoneSums
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.runtime.checkpoints import Plan, Stage
from mlsmwf_hpc.units import EV, KELVIN, MEV
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput

TOLERANCE, LARGE_ERROR = 2 * MEV, 10 * MEV
FIRST_POINTS, GROWTH, COMPARED = 16**3, 2.2, 3
# No mesh has more computed points than this, nor more than this over the squared number of bands.
MOST_POINTS, MOST_WORK = 3e6, 2e8
# To keep to that, the first mesh may be as small as this.
FEWEST_POINTS = 6**3
# Smearing by this share of the step in energy between points removes the noise of a mesh, and vanishes with the step.
SMEARING = 0.1
# In a gap of this many k_B·T, every level gives the same occupations.
WIDE_GAP = 20


@dataclass(frozen=True)
class CountedLevel:
    level: float | None
    """None where the model holds its electrons nowhere near the source's level."""
    error: float
    points: int


def temperature_of_level(settings: Any) -> float | None:
    """k_B·T of the converged Fermi level that a property needs, or None if it is given one or finds its own."""
    if isinstance(settings, keys.AlongPath | keys.Dos):
        return 0.0
    if isinstance(settings, keys.Curvature | keys.FermiSurface) and settings.fermi_energy is None:
        return settings.temperature if isinstance(settings, keys.Thermal) else 0.0
    return None


def level_stage_name(temperature: float) -> str:
    """The name in the plan of the stage that converges the Fermi level at this k_B·T."""
    return f"fermi_level at {temperature / KELVIN:.9g} K" if temperature else "fermi_level"


class FermiLevels:
    """Gives each property the model with the Fermi level that it needs. All methods are collective."""

    def __init__(self, job: Job, plan: Plan, model: ModelOutput) -> None:
        self._job, self._plan, self._model = job, plan, model
        self._converged: dict[float, ModelOutput] = {}
        self._gap, self._source_level = 0.0, model.origin
        properties = job.problem.deck.settings.properties
        is_needed = "fermi_level" in plan or any(own.fermi_energy is None for own in properties.at_level.values())
        if is_needed and (edges := job.world.from_root(self._band_edges)):
            self._gap = edges[1] - edges[0] + TOLERANCE
            if np.isfinite(edges).all() and not min(edges) < model.origin < max(edges):
                self._model = model.with_level(sum(edges) / 2)
                shift = (self._model.origin - model.origin) / MEV
                job.log.item("Fermi level", f"moved by {shift:+z.1f} meV, to between the filled and the empty bands")
            if job.problem.poles > 1 and np.isfinite(edges).all() and edges[0] < edges[1]:
                self._model = replace(self._model, band_edges=edges)

    def model_for(self, settings: Any) -> ModelOutput:
        """An integral gets the best level at hand, from which it finds that of its own points."""
        temperature = temperature_of_level(settings)
        if temperature is None or level_stage_name(temperature) not in self._plan:
            return self._model
        if temperature not in self._converged:
            self._converged[temperature] = self._converge(temperature)
        return self._converged[temperature]

    def _band_edges(self) -> Window | None:
        header, model = self._job.problem.header, self._model
        if header.electrons is None or abs(header.electrons - round(header.electrons)) > 1e-9:
            return None
        inside = (header.electrons - model.outside.electrons) / header.degeneracy
        return band_edges(model.channels, model.dispersive_axes, inside, model.origin)

    def _converge(self, temperature: float) -> ModelOutput:
        job, model, stage = self._job, self._model, self._plan[level_stage_name(temperature)]
        in_gap = CountedLevel(model.origin, 0.0, 0) if self._gap > WIDE_GAP * temperature else None
        with job.section("fermi_level", f"Fermi level at {temperature / KELVIN:.0f} K"):
            found = job.everywhere(stage, lambda: in_gap or _count(job, stage, model, temperature))
            if fault := not in_gap and _fault(found, model):
                job.log.warning(f"{fault} Bands, spectra and Fermi surfaces take the source's level, unconverged.")
            if fault or found.level is None:
                return model
            shift = f"{(found.level - self._source_level) / MEV:+z.1f} meV from the source's"
            job.log.item("Fermi level", f"{found.level / EV:.4f} ± {found.error / EV:.4f} eV, {shift}")
            job.log.item("k-points", f"{found.points:,} in all" if found.points else "none: whole bands are filled")
            if not temperature:
                job.results.add_values("fermi_level", energy_eV=found.level / EV, error_eV=found.error / EV)
            if found.error > LARGE_ERROR:
                job.log.warning(
                    f"The Fermi level is converged to {found.error / MEV:.0f} meV only. For a better one, take the "
                    "fermi_energy_eV of an integral on a finer mesh, and give it as fermi_energy."
                )
            return model.with_level(found.level)


def _fault(found: CountedLevel, model: ModelOutput) -> str | None:
    """Why the model cannot give the Fermi level, if it cannot."""
    if found.level is None:
        return "The model holds its electrons nowhere near the source's Fermi level."
    frozen = model.quality.frozen_window if model.quality and model.quality.isolated_bands is None else None
    if frozen and not frozen[0] <= found.level <= frozen[1]:
        return f"The model holds its electrons at {found.level / EV:.3f} eV, outside its frozen window."
    return None


def _count(job: Job, stage: Stage[CountedLevel], model: ModelOutput, temperature: float) -> CountedLevel:
    """On ever finer meshes, until the last few agree or the next would be too dear."""
    header, axes = job.problem.header, model.dispersive_axes
    symmetry = header.symmetry if model.is_symmetric else Symmetry.identity()
    slopes = job.world.from_root(lambda: _slopes(model))
    most = min(MOST_POINTS, MOST_WORK / len(model.channels[0].centres) ** 2)
    order = even_wedge(header.crystal.lattice, symmetry, axes, FIRST_POINTS).order
    size = min(FIRST_POINTS, max(FEWEST_POINTS, most * order / GROWTH ** (COMPARED - 1)))
    sums, levels = ZoneSums(job, stage, model, None), []
    while True:
        wedge = even_wedge(header.crystal.lattice, symmetry, axes, size)
        sums.count = ElectronCount(model.origin, max(temperature, SMEARING * (slopes / wedge.mesh.shape).max()))
        tally = sums.tally(None, Levels(model.origin), MeshBlocks(wedge), wedge.symmetry, f"count on {wedge.mesh}")
        try:
            levels.append(sums.fermi_level(tally.spectrum))
        except NoFermiLevel:
            return CountedLevel(None, 0.0, sums.points)
        error, size = float(np.ptp(levels[-COMPARED:])), size * GROWTH
        if len(levels) >= COMPARED and (error < TOLERANCE or size / wedge.order > most):
            return CountedLevel(levels[-1], error, sums.points)


def _slopes(model: ModelOutput) -> Real:
    """The typical ∂E/∂k (3,) of states near the Fermi level, in Ha per reciprocal vector."""
    step, count = 1e-4, 64
    points = (points_off_mesh(count) + step * np.eye(4, 3, -1)[:, None]).reshape(-1, 3)
    energies = np.hstack([Interpolator(own).at_points(points).energies.reshape(4, -1) for own in model.channels])
    nearest = energies[:, np.argsort(np.abs(energies[0] - model.origin))[: count // 4]]
    return np.sqrt(np.mean((nearest[1:] - nearest[0]) ** 2, axis=1)) / step
