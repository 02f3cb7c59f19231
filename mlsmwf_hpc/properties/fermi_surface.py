"""The bands that cross the Fermi level, on a whole mesh, for FermiSurfer."""

from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.deck.values import MeshShape
from mlsmwf_hpc.formats.fermisurfer import write_frmsf
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import REAL, Need
from mlsmwf_hpc.output.report import OutputFile, Report, Result
from mlsmwf_hpc.properties.shared.base import Cost
from mlsmwf_hpc.properties.shared.keys import AtFermiLevel
from mlsmwf_hpc.properties.shared.missing_states import StatesNeeded, warn_of_missing_states
from mlsmwf_hpc.protocols import Messages, Row, Work
from mlsmwf_hpc.units import ANGSTROM, EV

FILE_NAME = "fermi_surface.frmsf"
# The text of one number in that file.
SHEET_BYTES = 10.5
# In Fe and Ni, about this share of the s, p and d bands crosses the Fermi level.
USUAL_SHARE = 1 / 3


@dataclass(frozen=True)
class Sheets:
    """The energies in Ha and the weights, as (band, n1, n2, n3). The bands of spin channels follow one another."""

    energies: Real
    weights: Real


@dataclass(frozen=True)
class FermiSurface(AtFermiLevel):
    """The Fermi surface with its weights."""

    name, title, place, output_type = "fermi_surface", "Fermi surface", 140, Sheets
    files = (OutputFile(FILE_NAME, "The Fermi surface for FermiSurfer, with the spectral weight as the colour."),)
    results = (
        Result("bands", "How many bands cross the Fermi level."),
        Result("fermi_energy_eV", "The Fermi level."),
        Result("energies_eV", "`[band][n1][n2][n3]` of those bands.", is_large=True),
        Result("weights", "Their spectral weights.", is_large=True),
    )

    mesh: MeshShape = key(read.mesh(1000, 4e6), "The k-point mesh.", "[48, 48, 48]")

    @property
    def level_temperature(self) -> float | None:
        return 0.0 if self.fermi_energy is None else None

    def compute(self, model: CrystalModel, work: Work) -> Sheets:
        mesh, level = Mesh(self.mesh), self.level_in(model)
        interpolators = [Interpolator(channel, Operators([channel.weight])) for channel in model.channels]
        planes, *others = sorted(mesh.shape)
        back = np.argsort(mesh.axes_by_length)

        def in_plane(plane: int) -> Row:
            addresses = np.mgrid[plane : plane + 1, : others[0], : others[1]].reshape(3, -1).T[:, back]
            channels = [
                np.hstack([(part.energies, part.expectations[:, 0]) for _, part in channel.in_plane(mesh, addresses)])
                for channel in interpolators
            ]
            return {"bands": np.concatenate(channels, axis=2)}

        rows = [row["bands"] for row in work.rows(planes, in_plane).values()]
        is_below = work.ranks.combined(np.any([(row[0] < level).any(axis=0) for row in rows], axis=0), np.logical_or)
        is_above = work.ranks.combined(np.any([(row[0] > level).any(axis=0) for row in rows], axis=0), np.logical_or)
        crossing = np.flatnonzero(is_below & is_above)
        local = np.empty((len(rows), 2, *others, len(crossing)))
        for plane in local[::-1]:  # Each row is let go at once, so the bands are not held twice.
            plane[...] = rows.pop()[..., crossing].reshape(plane.shape)
        work.release_memory()
        return Sheets(*work.ranks.gather_rows(local).transpose(1, 4, *np.array([0, 2, 3])[back]))

    def report(self, model: CrystalModel, output: Sheets, report: Report) -> None:
        level, count = self.level_in(model), len(output.energies)
        report.add(bands=count, fermi_energy_eV=level / EV, energies_eV=output.energies / EV, weights=output.weights)
        report.log.item("bands at the Fermi level", f"{count}, at {level / EV:.4f} eV")
        reciprocal = model.lattice.reciprocal * ANGSTROM
        if count:
            report.add_file(
                FILE_NAME, lambda path: write_frmsf(path, reciprocal, (output.energies - level) / EV, output.weights)
            )

    def warn(self, model: CrystalModel, output: Sheets, log: Messages) -> None:
        if not len(output.energies):
            log.warning(
                f"No band crosses the Fermi level on properties.fermi_surface.mesh, so there is no {FILE_NAME}."
            )
        warn_of_missing_states(self, model, self.level_in(model), StatesNeeded(), log)

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        """Each rank holds all bands on its planes, until it is known which of them cross the Fermi level."""
        planes, points, sheets = min(self.mesh), prod(self.mesh), self._expected_sheets(size)
        band, share = 2 * REAL * points, ceil(planes / ranks) / planes
        interpolation = size.interpolation(2, points=points / planes)
        other = interpolation + band * (share * (size.bands + sheets) + 2 * size.bands / planes)
        gathering = interpolation + band * sheets * (1 + share)
        reporting = Need(
            keys=("mesh",),
            # A band at a time is turned into text.
            root=2.5 * band * sheets + 100 * points * (sheets > 0),
            kept_on_root=1.5 * band * sheets,
            checkpoint=band * sheets,
            passing=band * size.bands,
            results=band * sheets,
            files=2 * SHEET_BYTES * points * sheets,
            names=(FILE_NAME,),
        )
        return Cost(Need(root=max(other, gathering), other=other), interpolation, reporting)

    def _expected_sheets(self, size: ModelSize) -> float:
        if (sample := size.sample_bands()) is None:
            return max(USUAL_SHARE * size.bands, 1)
        energies, level = sample[0], sample[1] if self.fermi_energy is None else self.fermi_energy
        return int(np.sum((energies.min(axis=0) < level) & (energies.max(axis=0) > level)))
