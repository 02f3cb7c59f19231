"""Properties that come from one sum over the occupied states, which gives the spin, the torque and the band energy."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.occupied import SUMS, TORQUE, OccupiedSum, Totals
from mlsmwf_hpc.properties.shared.keys import AtTemperature
from mlsmwf_hpc.properties.shared.missing_states import StatesNeeded, warn_of_missing_states
from mlsmwf_hpc.properties.shared.zone_integral import SumSize, ZoneIntegral
from mlsmwf_hpc.protocols import Messages, Work


@dataclass(frozen=True)
class Occupied:
    """What the occupied states of a cell add up to."""

    spin_moment: Real
    """(3,) in μB. Collinear spins lie along z."""
    torque: Real
    """(3,) in Ha."""
    band_energy: float
    """Σ a (f E − T S) in Ha, less μ N where the Fermi level μ is fixed."""


@dataclass(frozen=True)
class OccupiedOutput:
    """The sums over the occupied states with their errors. The other fields are as in `Estimate`."""

    fermi_level: float
    value: Occupied
    error: Occupied
    points: int
    tied_electrons: float


@dataclass(frozen=True)
class OfOccupiedStates(AtTemperature, ZoneIntegral):
    """A property that is a part of `Occupied`. All such on one mesh share their calculation."""

    output_type: ClassVar[type | None] = OccupiedOutput
    stage_name = "occupied"
    judged: ClassVar[slice]
    """The components of the `OccupiedSum` that the tolerance holds for."""

    def inputs(self, material: Material) -> tuple[Any, ...]:
        return *super().inputs(material), self.judged.start if self.tolerance else None

    def integrand(self, model: CrystalModel) -> OccupiedSum:
        return OccupiedSum(self.temperature, self.judged)

    def compute(self, model: CrystalModel, work: Work) -> OccupiedOutput:
        integrand = self.integrand(model)
        estimate = self.integral(integrand, model, work)
        outside = integrand.projector(model.usable_symmetry(self.symmetry), model.lattice) @ model.outside.values
        totals, errors = Totals(estimate.values[0] + outside), Totals(estimate.errors[0])

        def moment(sums: Totals) -> Real:
            return np.array([0, 0, sums.polarization]) if model.spin == "collinear" else sums.spin_moment + 0.0

        # In this form an error of the Fermi level enters only to second order.
        counted = (model.electrons or 0.0) if self.fermi_energy is None else 0.0
        band_energy = totals.band_free_energy - estimate.fermi_level * (totals.electrons - counted)
        return OccupiedOutput(
            estimate.fermi_level,
            Occupied(moment(totals), totals.anisotropy_torque + 0.0, band_energy),
            Occupied(np.abs(moment(errors)), np.abs(errors.anisotropy_torque), errors.band_free_energy),
            estimate.points,
            estimate.tied_electrons,
        )

    def warn(self, model: CrystalModel, output: Any, log: Messages) -> None:
        super().warn(model, output, log)
        level = output.fermi_level if isinstance(output, OccupiedOutput) else self.level_in(model)
        warn_of_missing_states(self, model, level, StatesNeeded(), log)

    def sum_size(self, material: Material) -> SumSize:
        return SumSize(SUMS, matrices=SUMS - 1)


@dataclass(frozen=True)
class OfTorque(OfOccupiedStates):
    """A property that is built from the anisotropy torque −Σ f ⟨𝒯⟩."""

    judged, operators, needs_spin_orbit = TORQUE, ("torque",), True

    tolerance: float | None = key(
        read.positive(read.energy), "In place of `mesh`: refine until the error of the torque is below this.", None
    )
