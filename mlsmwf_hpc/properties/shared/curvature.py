"""Properties that give the Berry curvature Σ_n f_n Ω_n of the occupied states at chosen k-points."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cache
from math import ceil
from typing import ClassVar

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.integration.bands import BandRecipe, Bands
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.degeneracy import EXACT
from mlsmwf_hpc.integration.integrand import thermal_window
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.moments.occupations import occupation
from mlsmwf_hpc.needs import REAL, STATES_KEPT, Need
from mlsmwf_hpc.output.figures import ResultSection
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.properties.shared.base import Cost
from mlsmwf_hpc.properties.shared.costs import SUM_COPIES, TABLE_BYTES, velocity_matrices
from mlsmwf_hpc.properties.shared.keys import AtTemperature, OfSharpStates
from mlsmwf_hpc.properties.shared.missing_states import StatesNeeded, warn_of_missing_states
from mlsmwf_hpc.protocols import Messages, Work
from mlsmwf_hpc.units import ANGSTROM, EV, MEV

PART_POINTS = 1024
# Two bands whose occupations differ by more than this lie on either side of the Fermi level.
OCCUPATION_STEP = 0.1

CURVATURE_LEVEL = Result("fermi_energy_eV", "The Fermi level at which it was computed.", is_large=True)


@dataclass(frozen=True)
class Curvatures:
    """The Berry curvature of the occupied states at some k-points."""

    points: Real
    """The fractional k-points (k, 3)."""
    values: Real
    """Σ_n f_n Ω_n (k, 3) in bohr²."""
    faded_points: int | None = None
    """How many have the Fermi level between two bands that count as degenerate, in part or in full."""


@dataclass(frozen=True)
class OfCurvature(OfSharpStates, AtTemperature):
    """The curvature at the k-points that a subclass chooses, with a table and a figure."""

    output_type: ClassVar[type | None] = Curvatures
    operators = ("berry_curvature",)

    @abstractmethod
    def k_points(self, model: CrystalModel) -> Real:
        """The fractional points (k, 3)."""

    @property
    def level_temperature(self) -> float | None:
        return self.temperature if self.fermi_energy is None else None

    def compute(self, model: CrystalModel, work: Work) -> Curvatures:
        points, level = work.ranks.from_root(lambda: self.k_points(model)), self.level_in(model)
        recipe = BandRecipe(self.operators, model.velocity_form(self.velocity), model.lattice.volume)
        threshold, window = self.threshold_in(model), thermal_window(np.array([level]), self.temperature)

        @cache
        def interpolators() -> list[Interpolator]:
            return [
                Interpolator(channel, recipe.interpolated(channel, threshold)._replace(window=window))
                for channel in model.channels
            ]

        def of_part(number: int) -> Real:
            sums, here = np.zeros((len(points), 4)), slice(number * PART_POINTS, (number + 1) * PART_POINTS)
            for solved in (interpolator.at_points(points[here]) for interpolator in interpolators()):
                filled, gaps = occupation(solved.energies, level, self.temperature), np.diff(solved.energies)
                curvatures = Bands(solved, recipe, threshold).berry_curvature_A2
                sums[here, :3] += np.einsum("kn,knx->kx", filled, curvatures) * ANGSTROM**2
                sums[here, 3] += np.any((gaps > EXACT) & (gaps < threshold) & (-np.diff(filled) > OCCUPATION_STEP), 1)
            return sums

        sums = work.add_up(np.zeros((len(points), 4)), ceil(len(points) / PART_POINTS), of_part, "k-points")
        return Curvatures(points, model.spin_factor * sums[:, :3], int(np.count_nonzero(sums[:, 3])))

    def report_curvature(
        self, model: CrystalModel, values: Real, coordinates: dict[str, Real], report: Report, remark: str = ""
    ) -> None:
        """Add values (…, 3) in bohr² and `CURVATURE_LEVEL`, and a table that begins with columns of coordinates."""
        values, level = values / ANGSTROM**2, self.level_in(model) / EV
        report.add(curvature_A2=values, fermi_energy_eV=level)
        report.log.item("largest curvature", f"{np.abs(values).max():.4g} Å², with the Fermi level at {level:.4f} eV")
        columns = coordinates | {f"Omega_{x}(A^2)": values[..., place] for place, x in enumerate("xyz")}
        report.add_table(f"Berry curvature of the occupied states. E_F = {level:.6f} eV.{remark}", columns)

    def warn(self, model: CrystalModel, output: Curvatures, log: Messages) -> None:
        if output.faded_points:
            log.warning(
                f"At {output.faded_points} of the points of properties.{self.name}, the Fermi level lies between two "
                f"bands that are less than {self.threshold_in(model) / MEV:.2g} meV apart, and their curvature is cut "
                "down. If so small a gap is real, set degeneracy_threshold below it."
            )
        needed = StatesNeeded(occupied=True, transitions=self.curvature_lacks_other_bands(model))
        warn_of_missing_states(self, model, self.level_in(model), needed, log)

    def cost_of(self, material: Material, size: ModelSize, points: int, coordinates: int, drawing: float) -> Cost:
        """The cost at so many k-points, each with so many columns of coordinates and bytes for being drawn."""
        matrices, derived = velocity_matrices(material.velocity_form(self.velocity), has_curvature=True)
        vectors, interpolation = 3 * REAL * points, size.interpolation(1 + matrices, derived, points=points)
        memory = interpolation + SUM_COPIES * vectors
        reporting = Need(
            keys=("count",),
            root=drawing * points,
            kept_on_root=3 * vectors,
            checkpoint=2 * vectors,
            passing=(STATES_KEPT + 1) * vectors,
            results=REAL * (6 + coordinates) * points,
            files=TABLE_BYTES * (3 + coordinates) * points,
        )
        return Cost(Need(root=memory, other=memory), interpolation, reporting)


def largest_component(section: ResultSection) -> tuple[Real, str, float]:
    """The component of the curvature that is drawn, its label, and the size above which it is drawn as a logarithm."""
    values = section["curvature_A2"]
    x = np.abs(values).reshape(-1, 3).max(axis=0).argmax()
    linear = max(float(np.percentile(np.abs(values[..., x]), 75)), 1e-3 * np.abs(values).max(), 1e-6)
    return values[..., x], rf"$\Omega_{'xyz'[x]}$ (Å²)", 10 ** np.ceil(np.log10(linear))
