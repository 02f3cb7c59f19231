"""Properties along a path through the Brillouin zone."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.crystal.layers import connected_axes, upright, with_lattice_basis
from mlsmwf_hpc.crystal.path import BandPath, sample_path, segments_through, standard_segments
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import Sections, key
from mlsmwf_hpc.deck.values import Vector
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.interpolation.weighted_bands import WeightedBands, weighted_bands
from mlsmwf_hpc.needs import REAL, Need
from mlsmwf_hpc.output.citation import SPGLIB, Citation, StoredResult
from mlsmwf_hpc.output.figures import ResultSection
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.properties.shared.base import Property
from mlsmwf_hpc.properties.shared.costs import band_values, weighted_bands_memory
from mlsmwf_hpc.properties.shared.energy_axis import drawn_energies, window_key
from mlsmwf_hpc.properties.shared.panels import panels_in_place_of
from mlsmwf_hpc.properties.shared.projected import Projected
from mlsmwf_hpc.protocols import Work
from mlsmwf_hpc.units import ANGSTROM, EV

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PANEL_ASPECT = 0.6
NO_HOPPING, FAINT_HOPPING = 1e-10, 1e-3 * EV
SEEKPATH = Citation(
    "SeeK-path, for the band path", "Hinuma, Pizzi, Kumagai, Oba and Tanaka, Comput. Mater. Sci. 128, 140 (2017)"
)

PATH = (
    Result("k_points", "`[k][3]`: the fractional points of the path.", is_large=True),
    Result("distances_per_A", "`[k]`: the distance along the path.", is_large=True),
    Result("labels", "The names of the path's corners, in UTF-8.", is_large=True),
    Result("label_distances_per_A", "The distances of the corners along the path.", is_large=True),
)


@dataclass(frozen=True)
class Corner:
    """A named point of a path."""

    label: str = key(read.text, "The name on the plot.")
    point: Vector = key(read.vector, "Three fractional coordinates.")


@dataclass(frozen=True)
class OnPath(Property):
    """A property at the k-points of a path, with a table and a figure."""

    path: tuple[Corner, ...] | None = key(
        Sections(Corner), "A list of corners. Without it, the standard path of the Bravais lattice.", None
    )
    count: int = key(read.integer(2, 100_000), "About how many k-points the path has.", "400")

    @property
    def takes_standard_path(self) -> bool:
        return not self.path

    def faults(self) -> Faults:
        if self.path and (len(self.path) < 2 or any(start.point == end.point for start, end in pairwise(self.path))):
            yield "path", "give at least two corners, each different from the one before."
        yield from super().faults()

    def inputs(self, material: Material) -> tuple[Any, ...]:
        # Atoms choose the standard path and mark a slab's vacuum, and an imported model knows nothing of them.
        atoms = material.crystal.elements, (material.crystal.positions.round(10) + 0.0).tolist()
        return *super().inputs(material), atoms

    @classmethod
    def citations(cls, keys: Mapping[str, Any], stored: StoredResult) -> Iterable[Citation]:
        yield from super().citations(keys, stored)
        # The paths of layers and wires are the program's own.
        if not keys.get("path") and (points := stored("k_points")) is not None and np.linalg.matrix_rank(points) == 3:
            yield from (SEEKPATH, SPGLIB)

    def path_in(self, model: CrystalModel) -> BandPath:
        """The sampled path. In a layer or a wire, distances count only along it."""
        crystal = model.crystal
        # Some Wannier functions of a slab reach faintly across its vacuum.
        weakest = FAINT_HOPPING if crystal.elements and crystal.vacuum_axes().any() else NO_HOPPING
        basis, axes = connected_axes(
            np.concatenate([channel.cells for channel in model.channels]),
            np.concatenate([np.abs(channel.hamiltonian) > weakest for channel in model.channels]),
        )
        crystal, to_given = with_lattice_basis(crystal, basis), np.rint(np.linalg.inv(basis))
        if self.path:
            segments = segments_through([(corner.label, (basis @ corner.point).tolist()) for corner in self.path])
        else:
            segments = standard_segments(crystal, axes)
        path = sample_path(upright(crystal, axes).lattice, segments, self.count)
        return replace(path, points=path.points @ to_given.T)


@dataclass(frozen=True)
class PathBands:
    """The states at the k-points of a path."""

    path: BandPath
    bands: WeightedBands


@dataclass(frozen=True)
class FromPathBands(Projected, OnPath):
    """A picture of the bands along a path. All such with one path and the same projections share their calculation."""

    output_type: ClassVar[type | None] = PathBands
    stage_name, level_temperature = "bands", 0.0

    window: Window | None = window_key("The range of energies that is drawn.", only_for="report")

    def compute(self, model: CrystalModel, work: Work) -> PathBands | None:
        def along_path() -> PathBands:
            path = self.path_in(model)
            return PathBands(path, weighted_bands(model.channels, path.points, self.characters(model)))

        return work.ranks.only_root(along_path)

    def output_bytes(self, material: Material, bands: int) -> float:
        """The size of the `PathBands` of a model with so many bands."""
        return REAL * self.count * ((band_values(material) + 2 * len(self.projection_names)) * bands + 4)

    def computing_memory(self, material: Material, size: ModelSize) -> tuple[Need, float]:
        """The memory in which the `PathBands` are computed, and the model's part of it."""
        return weighted_bands_memory(material, size, self.count, self.projected_operators(material))


def report_path(path: BandPath, report: Report) -> tuple[Real, str]:
    """Add the results of `PATH`, and return the distances (k,) in 1/Å and the corners as text."""
    distances, marks = path.distances * ANGSTROM, path.label_distances * ANGSTROM
    report.log.item("path", f"{' '.join(path.labels)}, {len(path.points)} k-points")
    report.add(k_points=path.points, distances_per_A=distances, labels=path.labels, label_distances_per_A=marks)
    return distances, ", ".join(f"{label} {mark:.5f}" for label, mark in zip(path.labels, marks, strict=True))


def mark_corners(axes: "Axes", section: ResultSection, guide: dict[str, Any]) -> None:
    """Make the path of a section the abscissa, with a line in the style `guide` at each corner."""
    marks = section["label_distances_per_A"]
    axes.set_xticks(marks, [corner_label(label) for label in section["labels"]])
    for mark in marks[1:-1]:
        axes.axvline(mark, **guide)
    axes.set_xlim(marks[0], marks[-1])


def frame_bands(axes: "Axes", section: ResultSection, guide: dict[str, Any]) -> None:
    """Make the path of a section the abscissa and its energy window the ordinate, with lines in the style `guide`."""
    mark_corners(axes, section, guide)
    if "fermi_energy_eV" in section:
        axes.axhline(0, **guide)
    axes.set(ylim=section["window_eV"], ylabel=drawn_energies(section)[1])


def band_panels(axes: "Axes", section: ResultSection) -> list["Axes"]:
    """The axes themselves, or if the section has projections, a panel for the whole and one for each of them."""
    if "projections" not in section:
        return [axes]
    return panels_in_place_of(axes, ["all", *section["projections"]], PANEL_ASPECT)


def corner_label(label: str) -> str:
    """A corner's name as it is drawn: X_1 becomes X₁, and no $ starts a formula."""
    subscripts = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
    return re.sub(r"_([0-9]+)", lambda index: index[1].translate(subscripts), label.replace("$", r"\$"))
