"""The bands that cross the Fermi level, on a whole mesh."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.deck.property_keys import FermiSurface
from mlsmwf_hpc.formats.fermisurfer import write_frmsf
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.output.results import FERMI_SURFACE_NAME
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.launch import release_memory
from mlsmwf_hpc.runtime.rows import Row, compute_rows
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput


@dataclass(frozen=True)
class Sheets:
    """Arrays (band, n1, n2, n3). The bands of spin channels follow one another."""

    energies: Real
    weights: Real


def compute_fermi_surface(job: Job, stage: Stage[Sheets], settings: FermiSurface, model: ModelOutput) -> Sheets | None:
    mesh, level = Mesh(settings.mesh), settings.level_or(model.origin)
    interpolators = [Interpolator(channel, Operators([channel.weight])) for channel in model.channels]
    planes, *others = sorted(mesh.shape)
    back = np.argsort(mesh.axes_by_length)

    def in_plane(plane: int) -> Row:
        addresses = np.mgrid[plane : plane + 1, : others[0], : others[1]].reshape(3, -1).T[:, back]
        channels = [
            np.hstack([(bands.energies, bands.expectations[:, 0]) for _, bands in own.in_plane(mesh, addresses)])
            for own in interpolators
        ]
        return {"bands": np.concatenate(channels, axis=2)}

    rows = [row["bands"] for row in compute_rows(job, stage, planes, in_plane).values()]
    is_below = job.world.combined(np.any([(own[0] < level).any(axis=0) for own in rows], axis=0), np.logical_or)
    is_above = job.world.combined(np.any([(own[0] > level).any(axis=0) for own in rows], axis=0), np.logical_or)
    crossing = np.flatnonzero(is_below & is_above)
    own = np.empty((len(rows), 2, *others, len(crossing)))
    for plane in own[::-1]:  # Each row is let go at once, so the bands are not held twice.
        plane[...] = rows.pop()[..., crossing].reshape(plane.shape)
    release_memory()
    return Sheets(*job.world.gather_rows(own).transpose(1, 4, *np.array([0, 2, 3])[back]))


def report_fermi_surface(job: Job, settings: FermiSurface, model: ModelOutput, output: Sheets) -> None:
    level = settings.level_or(model.origin)
    job.results.add_values("fermi_surface", bands=len(output.energies), fermi_energy_eV=level / EV)
    job.results.add_arrays("fermi_surface", energies_eV=output.energies / EV, weights=output.weights)
    job.log.item("bands at the Fermi level", f"{len(output.energies)}, at {level / EV:.4f} eV")
    if not len(output.energies):
        job.log.warning(
            f"No band crosses the Fermi level on properties.fermi_surface.mesh, so there is no {FERMI_SURFACE_NAME}."
        )
        return
    reciprocal = job.problem.header.crystal.lattice.reciprocal * ANGSTROM
    with job.results.files.writing(FERMI_SURFACE_NAME) as (draft,):
        write_frmsf(draft, reciprocal, (output.energies - level) / EV, output.weights)
