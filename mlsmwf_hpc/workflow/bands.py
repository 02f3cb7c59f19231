"""Bands along a path, and at the deck's own points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.crystal.path import BandPath, sample_path, segments_through, standard_segments
from mlsmwf_hpc.deck.schema import Bands, Vector
from mlsmwf_hpc.formats.plots import plot_bands
from mlsmwf_hpc.properties.bands import WeightedBands, weighted_bands
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput


@dataclass(frozen=True)
class BandsOutput:
    path: BandPath
    bands: WeightedBands
    fermi_level: float


def compute_bands(job: Job, settings: Bands, model: ModelOutput) -> BandsOutput | None:
    def along_path() -> BandsOutput:
        crystal = job.problem.system.crystal
        corners = [(corner.label, corner.point) for corner in settings.path or ()]
        segments = segments_through(corners) if corners else standard_segments(crystal)
        path = sample_path(crystal.lattice, segments, settings.count)
        return BandsOutput(path, weighted_bands(model.channels, path.points), model.fermi_level)

    return job.world.only_root(along_path)


def report_bands(job: Job, settings: Bands, output: BandsOutput) -> None:
    path, bands = output.path, output.bands
    distances, marks = path.distances * ANGSTROM, path.label_distances * ANGSTROM
    relative = (bands.energies - output.fermi_level) / EV
    job.log.item("path", f"{' '.join(path.labels)}, {len(distances)} k-points")
    job.results.add_arrays(
        "bands",
        k_points=path.points,
        distances_per_A=distances,
        labels=path.labels,
        label_distances_per_A=marks,
        energies_eV=bands.energies / EV,
        weights=bands.weights,
        polarizations=bands.polarizations,
    )
    corners = ", ".join(f"{label} {mark:.5f}" for label, mark in zip(path.labels, marks, strict=True))
    count = relative.shape[1]
    job.results.write_table(
        "bands.dat",
        f"Interpolated bands, one after another. E_F = {output.fermi_level / EV:.6f} eV. Corners: {corners}",
        {
            "band": np.repeat(np.arange(1, count + 1), len(distances)),
            "distance(1/A)": np.tile(distances, count),
            "E(eV)": bands.energies.T / EV,
            "E-E_F(eV)": relative.T,
            "weight": bands.weights.T,
            "polarization": bands.polarizations.T,
        },
    )
    window = [bound / EV for bound in settings.window]
    figure = job.results.folder / "bands.png"
    plot_bands(figure, distances, (marks, path.labels), relative, bands.weights, bands.polarizations, window)


def report_points(job: Job, points: Sequence[Vector], model: ModelOutput) -> None:
    bands = weighted_bands(model.channels, np.array(points))
    job.log.item("k-points", len(points))
    job.results.add_values(
        "points",
        k_points=np.array(points),
        energies_eV=bands.energies / EV,
        weights=bands.weights,
        polarizations=bands.polarizations,
    )
