"""Spectra that can be projected on sites and orbitals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Real, dagger
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.orbital_keys import ORBITALS, OrbitalChoice
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import Section, Sections, key, keys_of
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.characters import Characters
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.properties.shared.base import Property

# Each has a panel in the figure.
MOST_PROJECTIONS = 100

PROJECTION_NAMES = Result("projections", "With that key, the name of each projection, such as `Ni d`.", is_large=True)


def _read_mapping(entry: read.Entry) -> object:
    """Read the names of orbitals by element or atom, or one choice that stands without the brackets of a list."""
    if entry.is_mapping and any(name in keys_of(OrbitalChoice) for name, _ in entry.pairs(str.lower)):
        return (Section(OrbitalChoice)(entry),)
    return read.by_element(ORBITALS)(entry)


@dataclass(frozen=True)
class Projected(Property):
    """A spectrum that also gives the parts of its weight that lie on chosen orbitals."""

    projections: dict[str, tuple[str, ...]] | tuple[OrbitalChoice, ...] | None = key(
        Sections(OrbitalChoice, _read_mapping),
        "The orbitals to project on: `{Ni: [s, p, d]}` for one projection with each name, or a list of projections.",
        None,
    )

    @property
    def projection_names(self) -> list[str]:
        """The name of each projection, such as `Ni d`."""
        return [choice.label for choice in self.orbital_choices]

    @property
    def column_names(self) -> list[str]:
        """The names of the projections without spaces, for the titles of a table's columns."""
        return [name.replace(", ", ",").replace(" ", "_") for name in self.projection_names]

    @property
    def size_keys(self) -> tuple[str, ...]:
        """The key `projections` if it is given, for the remedy in a message on memory."""
        return ("projections",) if self.projections else ()

    @property
    def orbital_choices(self) -> list[OrbitalChoice]:
        return [choice for _, choice in self._choices()]

    def faults(self) -> Faults:
        names = self.projection_names
        if len(names) > MOST_PROJECTIONS:
            yield "projections", f"there are {len(names)}, and {MOST_PROJECTIONS} is the limit."
        elif repeated := [name for name in names if names.count(name) > 1]:
            yield "projections", f"'{repeated[0]}' is given twice."
        yield from super().faults()

    def orbital_faults(self, material: Material) -> Faults:
        if material.orbitals:
            for place, choice in self._choices():
                for name, problem in choice.faults_among(material.lattice, material.orbitals):
                    yield place if isinstance(self.projections, dict) else f"{place}.{name}", problem
        elif self.projections:
            yield "projections", "an earlier version stored this model without its orbitals. Run its deck again."

    def inputs(self, material: Material) -> tuple[Any, ...]:
        if not (self.projections and (orbitals := material.orbitals)):
            return super().inputs(material)
        # The deck's atoms can name the sites of an imported model, whose own fingerprint knows nothing of them.
        return *super().inputs(material), orbitals.sites, orbitals.names, (orbitals.positions.round(6) + 0.0).tolist()

    def characters(self, material: Material) -> Characters:
        """What gives the weights of the bands on the projections. These must have no `orbital_faults`."""
        projectors = []
        for choice in self.orbital_choices:
            assert material.orbitals is not None
            sites = choice.chosen(material.lattice, material.orbitals)
            columns = np.concatenate([site.columns for site in sites], axis=2).swapaxes(0, 1)
            projectors.append(columns @ dagger(columns))
        return Characters(projectors, material.spin == "spinor")

    def kept_symmetry(self, model: CrystalModel) -> Symmetry:
        """Those of the model's operations that map each projection on itself."""
        if not self.projections:
            return model.symmetry
        assert model.orbitals is not None
        orbitals, projectors = model.orbitals, np.array(self.characters(model).projectors)
        is_kept = orbitals.keeping(projectors)
        # Once an operation makes the two spins equal, the others need only keep their sum.
        if orbitals.symmetry.swaps_spins[is_kept].any():
            is_kept = orbitals.keeping(projectors.sum(axis=1, keepdims=True))
        # A self-energy may have left the model with fewer operations than its orbitals have.
        return orbitals.symmetry.select(is_kept) if len(model.symmetry) == len(is_kept) else Symmetry.identity()

    def projected_operators(self, material: Material) -> int:
        """How many operators are interpolated for the projections."""
        return len(self.projection_names) * (2 if material.spin == "spinor" else 1)

    def report_projections(self, report: Report) -> None:
        """Add `PROJECTION_NAMES` and log them."""
        report.add(projections=self.projection_names)
        report.log.item("projections", "; ".join(self.projection_names))

    def columns_by_spin(self, up: Real, down: Real) -> dict[str, Real]:
        """The columns of a table for the spectra (projection, ...) of the two spins, in 1/eV."""
        return {
            f"{name}:{spin}(1/eV)": values[place]
            for place, name in enumerate(self.column_names)
            for spin, values in (("up", up), ("down", down))
        }

    def _choices(self) -> Iterator[tuple[str, OrbitalChoice]]:
        """Each projection with its key."""
        if isinstance(self.projections, dict):
            for site, names in self.projections.items():
                yield from ((f"projections.{site}", OrbitalChoice(site, (name,), None)) for name in names)
        else:
            yield from ((f"projections[{index}]", choice) for index, choice in enumerate(self.projections or ()))
