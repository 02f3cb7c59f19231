"""Properties that are integrals over the Brillouin zone, with an error estimate."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.deck.values import MeshShape
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.electron_count import BINS
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.integrate import Quadrature, integrate
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import REAL, STATES_KEPT, Need
from mlsmwf_hpc.output.report import Report, Result
from mlsmwf_hpc.properties.shared.base import Cost, Property
from mlsmwf_hpc.properties.shared.costs import BLOCK_MEMORY, CURVE_MEMORY, KEPT_SUMS, SUM_COPIES, TABLE_BYTES
from mlsmwf_hpc.properties.shared.keys import AtFermiLevel, AtTemperature, WithVelocity
from mlsmwf_hpc.properties.shared.level_report import report_level, warn_of_narrow_gaps
from mlsmwf_hpc.protocols import Messages, Work
from mlsmwf_hpc.units import EV

# Components below this share of the largest are not printed.
NEGLIGIBLE = 1e-9
PAIRS = tuple(a + b for a in "xyz" for b in "xyz")

POINTS = Result("points", "The k-points that were computed, those for the error included.", shows_convergence=True)
FERMI_ENERGY = Result("fermi_energy_eV", "The Fermi level at which it was computed.")
VELOCITY = Result("velocity", "The form of the velocity that was used.")


class SumSize(NamedTuple):
    """The dimensions of an integral, for the estimate of its memory and disk."""

    components: int
    matrices: int
    """How many matrices are interpolated at each k-point besides the Hamiltonian."""
    derived: int = 0
    """How many of these matrices are first computed from the model's."""
    per_point: float = 0
    """How many further matrices the integrand works on at each k-point."""
    rows: float = 1
    """How many rows, such as energies, are reported."""
    bins_per_row: float = 1
    """How many rows are summed for each that is reported."""
    columns: int = 0
    """How many columns its table has."""
    keys: tuple[str, ...] = ()
    """The keys that set the number of rows."""
    copies: int = SUM_COPIES


@dataclass(frozen=True)
class ZoneIntegral(Property):
    """An integral on a mesh or to a tolerance. It gets symmetry, an error estimate, refinement, MPI and restart."""

    output_type: ClassVar[type | None] = Estimate

    mesh: MeshShape | None = key(read.mesh(100_000, 1e11), "The fine k-point mesh, such as `[96, 96, 96]`.", None)
    tolerance: float | None = key(
        read.positive(read.number), "In place of `mesh`: refine until the error is below this, in its unit.", None
    )
    symmetry: bool = key(read.boolean, "Whether to sum over the irreducible wedge only.", "true")

    @abstractmethod
    def integrand(self, model: CrystalModel) -> Integrand:
        """What is summed over the zone."""

    @abstractmethod
    def sum_size(self, material: Material) -> SumSize:
        """The dimensions of that sum."""

    def faults(self) -> Faults:
        if (self.mesh is None) == (self.tolerance is None):
            yield "", "give either 'mesh', such as [96, 96, 96], or 'tolerance'."
        yield from super().faults()

    def compute(self, model: CrystalModel, work: Work) -> Any:
        return self.integral(self.integrand(model), model, work)

    def integral(self, integrand: Integrand, model: CrystalModel, work: Work) -> Estimate:
        """The integral at the Fermi level that the deck gives, or else that of the electrons, or else the model's."""
        level = self.fermi_energy if isinstance(self, AtFermiLevel) else model.origin
        symmetry = model.usable_symmetry(self.symmetry)
        quadrature = Quadrature(self.mesh, self.tolerance, symmetry, level, self._temperature)
        return integrate(integrand, model, quadrature, work)

    def warn(self, model: CrystalModel, output: Any, log: Messages) -> None:
        for axis in np.flatnonzero(model.dispersive_axes & np.equal(self.mesh or 0, 1)):
            log.warning(
                f"properties.{self.name}.mesh has one point along axis {axis + 1}, where the bands disperse. "
                "The result is that of a cut through the zone, and its error does not show this."
            )

    def cost(self, material: Material, size: ModelSize, ranks: int) -> Cost:
        shape = self.sum_size(material)
        is_counted = isinstance(self, AtFermiLevel) and self.fermi_energy is None and bool(material.electrons)
        levels, rules = 3 if is_counted and (self._temperature or self.tolerance) else 1, 3 if self.tolerance else 1
        sums = REAL * (rules * levels * shape.rows * shape.bins_per_row * shape.components + BINS * is_counted)
        in_plane = prod(sorted(self.mesh)[1:]) if self.mesh else np.inf
        interpolation = size.interpolation(1 + shape.matrices + is_counted, shape.derived, shape.per_point, in_plane)
        memory, values = BLOCK_MEMORY + interpolation + shape.copies * sums, 2 * REAL * shape.rows * shape.components
        reporting = Need(
            keys=shape.keys,
            root=max(4 * values, CURVE_MEMORY * shape.rows),
            kept_on_root=values,
            checkpoint=values,
            passing=(STATES_KEPT + 1) * KEPT_SUMS * sums,
            results=values + REAL * shape.rows,
            files=TABLE_BYTES * shape.columns * shape.rows,
        )
        return Cost(Need(root=memory + KEPT_SUMS * sums, other=memory), interpolation, reporting)

    @property
    def _temperature(self) -> float:
        return self.temperature if isinstance(self, AtTemperature) else 0.0


def report_response(
    response: WithVelocity, model: CrystalModel, estimate: Estimate, unit: float, report: Report
) -> tuple[Real, Real]:
    """Report `FERMI_ENERGY`, `VELOCITY` and `POINTS`, and return the values and errors (row, x) in a unit."""
    velocity = model.velocity_form(response.velocity)
    report.add(fermi_energy_eV=estimate.fermi_level / EV, velocity=velocity, points=estimate.points)
    report.log.item("velocity", velocity)
    report_level(response, model, estimate, report.log)
    warn_of_narrow_gaps(response.name, estimate, report.log)
    return estimate.values / unit + 0.0, estimate.errors / unit


def log_components(log: Messages, names: Sequence[str], values: Real, errors: Real, unit: str) -> None:
    """Log those of the values (x,) that do not vanish, each with its name and its error."""
    is_shown = np.abs(values) > NEGLIGIBLE * np.abs(values).max()
    for place in np.flatnonzero(is_shown).tolist():
        log.item(names[place], f"{values[place]:12.6g} ± {errors[place]:.2g} {unit}".rstrip())
    if not is_shown.all():
        log.item("other components" if is_shown.any() else "all components", "zero")
