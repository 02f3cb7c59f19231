"""Energies, weights, spins and torques at the deck's own k-points."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.values import Reader
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.interpolation.weighted_bands import WeightedBands, weighted_bands
from mlsmwf_hpc.needs import REAL, Need
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.properties.shared.base import Cost, Property
from mlsmwf_hpc.properties.shared.costs import band_values, weighted_bands_memory
from mlsmwf_hpc.properties.shared.states import state_results
from mlsmwf_hpc.protocols import Work

# For each number: its text in results.json, and the memory while that file is written and between times.
JSON_BYTES, JSON_MEMORY, JSON_KEPT = 22, 155, 45


@dataclass(frozen=True)
class Points(Property):
    """A list of fractional k-points at which energies and weights are reported."""

    name, title, place, output_type = "points", "Chosen k-points", 10, None
    results = (Result("k_points", "`[k][3]`, as given."), *state_results(is_large=False))

    k_points: tuple[tuple[float, ...], ...]

    @classmethod
    def reader(cls) -> Reader["Points"]:
        return lambda entry: cls(read.list_of(read.vector)(entry))

    def compute(self, model: CrystalModel, work: Work) -> WeightedBands | None:
        return work.ranks.only_root(lambda: weighted_bands(model.channels, np.array(self.k_points)))

    def report(self, model: CrystalModel, output: WeightedBands, report: Report) -> None:
        report.log.item("k-points", len(self.k_points))
        report.add(k_points=self.k_points, **output.by_result_name())

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        numbers = len(self.k_points) * (3 + size.bands * band_values(material))
        reporting = Need(
            keys=("",),
            root=JSON_MEMORY * numbers,
            kept_on_root=JSON_KEPT * numbers,
            results=REAL * numbers,
            files=JSON_BYTES * numbers,
            names=("results.json",),
        )
        return Cost(*weighted_bands_memory(material, size, len(self.k_points)), reporting)
