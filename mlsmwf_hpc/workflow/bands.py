"""Bands and the spectral function along a path, and bands at the deck's own points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.layers import connected_axes, in_basis, upright
from mlsmwf_hpc.crystal.path import BandPath, sample_path, segments_through, standard_segments
from mlsmwf_hpc.deck.property_keys import AlongPath, Bands, OnPath, SpectralFunction
from mlsmwf_hpc.deck.values import Vector
from mlsmwf_hpc.interpolation.weighted_bands import WeightedBands, weighted_bands
from mlsmwf_hpc.properties.spectral import frequencies, spectral_function
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput
from mlsmwf_hpc.workflow.ranges import draw, energy_window, level_text

NO_HOPPING, FAINT_HOPPING = 1e-10, 1e-3 * EV


@dataclass(frozen=True)
class BandsOutput:
    path: BandPath
    bands: WeightedBands


def compute_bands(job: Job, stage: Stage[BandsOutput], settings: AlongPath, model: ModelOutput) -> BandsOutput | None:
    def along_path() -> BandsOutput:
        path = path_of(job, settings, model)
        return BandsOutput(path, weighted_bands(model.channels, path.points))

    return job.world.only_root(along_path)


def path_of(job: Job, settings: OnPath, model: ModelOutput) -> BandPath:
    """In a layer or a wire, distances count only along it."""
    crystal = job.problem.header.crystal
    # Some Wannier functions of a slab reach faintly across its vacuum.
    weakest = FAINT_HOPPING if crystal.elements and crystal.vacuum_axes().any() else NO_HOPPING
    basis, axes = connected_axes(
        np.concatenate([own.cells for own in model.channels]),
        np.concatenate([np.abs(own.hamiltonian) > weakest for own in model.channels]),
    )
    crystal, to_given = in_basis(crystal, basis), np.rint(np.linalg.inv(basis))
    if settings.path:
        segments = segments_through([(corner.label, (basis @ corner.point).tolist()) for corner in settings.path])
    else:
        segments = standard_segments(crystal, axes)
    path = sample_path(upright(crystal, axes).lattice, segments, settings.count)
    return replace(path, points=path.points @ to_given.T)


def report_bands(job: Job, settings: Bands, model: ModelOutput, output: BandsOutput) -> None:
    distances, corners = report_path(job, "bands", output.path)
    bands, relative = output.bands, (output.bands.energies - model.origin) / EV
    job.results.add_arrays("bands", colour=settings.colour, **bands.by_result_name())
    count = relative.shape[1]
    spins = bands.vectors["pauli"].T if "pauli" in bands.vectors else ()
    job.results.write_table(
        "bands.dat",
        f"Interpolated bands, one after another. {level_text(model)}. Corners: {corners}",
        {
            "band": np.repeat(np.arange(1, count + 1), len(distances)),
            "distance(1/A)": np.tile(distances, count),
            "E(eV)": bands.energies.T / EV,
            "E-E_F(eV)": relative.T,
            "weight": bands.weights.T,
            "polarization": bands.polarizations.T,
            **{f"sigma_{name}": component for name, component in zip("xyz", spins, strict=False)},
        },
    )
    draw(job, "bands", model, energy_window(job, model, settings.window))


def report_spectral_function(job: Job, settings: SpectralFunction, model: ModelOutput, output: BandsOutput) -> None:
    distances, corners = report_path(job, "spectral_function", output.path)
    window = energy_window(job, model, settings.window)
    relative = frequencies(window, settings.broadening)
    by_spin = spectral_function(output.bands, model.origin + relative, settings.broadening)
    up, down = job.problem.header.degeneracy * by_spin * EV
    job.results.add_arrays(
        "spectral_function", energies_eV=(model.origin + relative) / EV, up_per_eV=up, down_per_eV=down
    )
    job.results.write_table(
        "spectral_function.dat",
        f"A(k, E) in 1/eV, a column for each k-point:distance(1/A). {level_text(model)}. Corners: {corners}",
        {"E-E_F(eV)": relative / EV} | {f"{k + 1}:{distances[k]:.5f}": row for k, row in enumerate(up + down)},
    )
    draw(job, "spectral_function", model, window)


def report_points(job: Job, points: Sequence[Vector], model: ModelOutput) -> None:
    job.log.item("k-points", len(points))
    job.results.add_values(
        "points", k_points=points, **weighted_bands(model.channels, np.array(points)).by_result_name()
    )


def report_path(job: Job, section: str, path: BandPath) -> tuple[Real, str]:
    """The distances in 1/Å, and the corners as text."""
    distances, marks = path.distances * ANGSTROM, path.label_distances * ANGSTROM
    job.log.item("path", f"{' '.join(path.labels)}, {len(path.points)} k-points")
    job.results.add_arrays(
        section, k_points=path.points, distances_per_A=distances, labels=path.labels, label_distances_per_A=marks
    )
    return distances, ", ".join(f"{label} {mark:.5f}" for label, mark in zip(path.labels, marks, strict=True))
