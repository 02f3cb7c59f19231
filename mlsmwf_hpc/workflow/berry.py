"""The Berry curvature of the occupied states, along a path and on a plane."""

from dataclasses import dataclass
from functools import cache
from math import ceil

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Real
from mlsmwf_hpc.deck.property_keys import BerryPath, BerryPlane, Curvature
from mlsmwf_hpc.integration.degeneracy import EXACT
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.moments.occupations import occupation
from mlsmwf_hpc.properties.ahc import HallConductivity
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.sums import Sums
from mlsmwf_hpc.units import ANGSTROM, EV, MEV
from mlsmwf_hpc.workflow.bands import path_of, report_path
from mlsmwf_hpc.workflow.close_bands import threshold_of
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput

PART_POINTS = 1024
# Two bands whose occupations differ by more than this lie on either side of the Fermi level.
OCCUPATION_STEP = 0.1


@dataclass(frozen=True)
class Curvatures:
    points: Real
    """(k, 3)."""
    values: Real
    """Σ_n f_n Ω_n (k, 3) in bohr²."""
    faded_points: int | None = None
    """How many have the Fermi level between two bands that count as degenerate, in part or in full."""


def compute_berry_path(job: Job, stage: Stage[Curvatures], settings: BerryPath, model: ModelOutput) -> Curvatures:
    return _at_points(job, stage, settings, model, job.world.from_root(lambda: path_of(job, settings, model).points))


def compute_berry_plane(job: Job, stage: Stage[Curvatures], settings: BerryPlane, model: ModelOutput) -> Curvatures:
    steps = np.indices(settings.count).reshape(2, -1).T / np.subtract(settings.count, 1)
    return _at_points(job, stage, settings, model, settings.origin + steps @ np.array(settings.edges))


def _at_points(job: Job, stage: Stage[Curvatures], settings: Curvature, model: ModelOutput, points: Real) -> Curvatures:
    # With this volume, the integrand of σ is the curvature itself.
    velocity, threshold = job.problem.velocity(settings.velocity), threshold_of(settings, model)
    observable = HallConductivity(np.zeros(1), settings.temperature, velocity, -1.0, threshold=threshold)
    level = settings.level_or(model.origin)

    @cache
    def interpolators() -> list[Interpolator]:
        window = observable.window(np.array([level]))
        return [Interpolator(own, observable.operators(own)._replace(window=window)) for own in model.channels]

    def of_part(number: int) -> Real:
        sums, here = np.zeros((len(points), 4)), slice(number * PART_POINTS, (number + 1) * PART_POINTS)
        for bands in (interpolator.at_points(points[here]) for interpolator in interpolators()):
            sums[here, :3] += observable.integrand(bands.energies, observable.terms(bands, EVERYTHING), level)
            gaps, steps = np.diff(bands.energies), -np.diff(occupation(bands.energies, level, settings.temperature))
            sums[here, 3] += np.any((gaps > EXACT) & (gaps < threshold) & (steps > OCCUPATION_STEP), axis=1)
        return sums

    sums = Sums(job, stage).add_up(np.zeros((len(points), 4)), ceil(len(points) / PART_POINTS), of_part, "k-points")
    return Curvatures(points, job.problem.header.degeneracy * sums[:, :3], int(np.count_nonzero(sums[:, 3])))


def report_berry_path(job: Job, settings: BerryPath, model: ModelOutput, output: Curvatures) -> None:
    distances, corners = report_path(job, "berry_path", path_of(job, settings, model))
    _report(job, "berry_path", settings, model, output, (-1, 3), {"distance(1/A)": distances}, f" Corners: {corners}")


def report_berry_plane(job: Job, settings: BerryPlane, model: ModelOutput, output: Curvatures) -> None:
    cartesian = output.points @ job.problem.header.crystal.lattice.reciprocal * ANGSTROM
    shape = (*settings.count, 3)
    job.results.add_arrays("berry_plane", k_points=output.points.reshape(shape), k_per_A=cartesian.reshape(shape))
    columns = {f"k_{name}(1/A)": column for name, column in zip("xyz", cartesian.T, strict=True)}
    _report(job, "berry_plane", settings, model, output, shape, columns)


def _report(
    job: Job,
    name: str,
    settings: Curvature,
    model: ModelOutput,
    output: Curvatures,
    shape: tuple[int, ...],
    columns: dict[str, Real],
    more: str = "",
) -> None:
    values, level = output.values.reshape(shape) / ANGSTROM**2, settings.level_or(model.origin) / EV
    if output.faded_points:
        job.log.warning(
            f"At {output.faded_points} of the points of properties.{name}, the Fermi level lies between two bands that "
            f"are less than {threshold_of(settings, model) / MEV:.2g} meV apart, and their curvature is cut down. "
            "If so small a gap is real, set degeneracy_threshold below it."
        )
    job.results.add_arrays(name, curvature_A2=values, fermi_energy_eV=level)
    job.log.item("largest curvature", f"{np.abs(values).max():.4g} Å², with the Fermi level at {level:.4f} eV")
    columns |= {f"Omega_{x}(A^2)": values[..., place] for place, x in enumerate("xyz")}
    job.results.write_table(
        f"{name}.dat", f"Berry curvature of the occupied states. E_F = {level:.6f} eV.{more}", columns
    )
    job.results.draw(name)
