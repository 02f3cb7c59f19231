"""The spin-orbit torkance at a constant broadening: Freimuth, Blügel and Mokrousov, Phys. Rev. B 90, 174423 (2014)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from mlsmwf_hpc.arrays import Complex, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem
from mlsmwf_hpc.interpolation.velocity import Velocity, between_bands, velocity_operators
from mlsmwf_hpc.output.report import Report, Result, ScanColumn
from mlsmwf_hpc.properties.shared.broadening import broadening_key
from mlsmwf_hpc.properties.shared.costs import velocity_matrices
from mlsmwf_hpc.properties.shared.keys import (
    WithVelocity,
    forgotten_unit,
    tolerance_key,
)
from mlsmwf_hpc.properties.shared.missing_states import StatesNeeded, warn_of_missing_states
from mlsmwf_hpc.properties.shared.zone_integral import (
    FERMI_ENERGY,
    PAIRS,
    POINTS,
    VELOCITY,
    SumSize,
    ZoneIntegral,
    log_components,
    report_response,
)
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.units import ANGSTROM

# The terms in 1/Δ cancel as two bands meet. Below this many broadenings, only their rounding would be left.
CANCELLED = 1e-7


@dataclass(frozen=True)
class BroadenedTorkance(Integrand):
    """t_ij of the torque T_i = t_ij E_j on the moment of a cell, in e·bohr: the even part, then the odd part."""

    broadening: float
    velocity: Velocity

    @property
    def shape(self) -> tuple[int, int]:
        return 1, 18

    def operators(self, model: ChannelModel) -> Operators:
        spin_and_torque = [model.operators["pauli"], model.operators["torque"]]
        return Operators(transformed=[*spin_and_torque, *velocity_operators(model, self.velocity)])

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        return block_diag(*(symmetry.projector(lattice, "ap", is_time_odd) for is_time_odd in (False, True)))

    def terms(self, solved: Eigensystem, window: Window) -> Complex:
        """𝒯_nm and v_mn as (k, 2, 3, n·m).

        The moment feels the exchange torque: all that turns the spin, less the spin-orbit torque. The two have equal
        expectation values, but differ between bands.
        """
        spin, spin_orbit, rest = np.split(solved.elements, [3, 6], axis=1)
        exchange = spin_orbit + 0.5j * (solved.energies[:, None, :, None] - solved.energies[:, None, None, :]) * spin
        return np.stack([exchange, between_bands(solved.energies, rest).conj()], axis=1).reshape(len(spin), 2, 3, -1)

    def at_points(self, energies: Real, terms: Complex, level: float) -> Real:
        width, first, second = self.broadening, energies[:, :, None] - level, energies[:, None, :] - level
        of_first, of_second, gaps = width / (first**2 + width**2), width / (second**2 + width**2), second - first
        inverse = 1 / np.where(np.abs(gaps) > CANCELLED * width, gaps, np.inf)
        # π (f_n − f_m) of broadened states, in a form that keeps its digits where they are close.
        angles = np.arctan2(width * gaps, width**2 + first * second)
        odd = of_first * of_second
        even = gaps * odd / (2 * width) - inverse * (of_first + of_second) / 2 + inverse**2 * angles
        torques, velocities = terms[:, 0], terms[:, 1].swapaxes(1, 2)
        even_sum, odd_sum = (torques * factor.reshape(len(energies), 1, -1) @ velocities for factor in (even, odd))
        return np.concatenate([even_sum.imag, odd_sum.real], axis=1).reshape(-1, 18) / np.pi


@dataclass(frozen=True)
class Torkance(WithVelocity, ZoneIntegral):
    """The spin-orbit torque per field."""

    name, title, place = "torkance", "Spin-orbit torkance", 80
    formula_from = "Freimuth, Blügel and Mokrousov, Phys. Rev. B 90, 174423 (2014)"
    operators, needs_spin_orbit, sums_filled_states = ("spin", "torque", "velocity"), True, True
    results = (
        Result(
            "even_eA",
            "`[torque][field]` per cell: the part that is even in the moment.",
            scan=ScanColumn(150, "even_error_eA", PAIRS),
        ),
        Result(
            "odd_eA",
            "`[torque][field]` per cell: the part that is odd in the moment.",
            scan=ScanColumn(160, "odd_error_eA", PAIRS),
        ),
        Result("even_error_eA", "The integration error of the even part."),
        Result("odd_error_eA", "The integration error of the odd part."),
        FERMI_ENERGY,
        VELOCITY,
        POINTS,
    )

    tolerance: float | None = tolerance_key("each component", "eÅ", ANGSTROM, "e·Å", "eA")
    broadening: float = broadening_key("The half width of each state.", "25 meV")

    def faults(self) -> Faults:
        yield from super().faults()
        yield from forgotten_unit("broadening", self.broadening, "25 meV")

    def integrand(self, model: CrystalModel) -> BroadenedTorkance:
        return BroadenedTorkance(self.broadening, model.velocity_form(self.velocity))

    def report(self, model: CrystalModel, output: Estimate, report: Report) -> None:
        (values,), (errors,) = report_response(self, model, output, ANGSTROM, report)
        (even, odd), (even_error, odd_error) = np.reshape([values, errors], (2, 2, 3, 3))
        report.add(even_eA=even, odd_eA=odd, even_error_eA=even_error, odd_error_eA=odd_error)
        names = [f"{part} t_{pair}" for part in ("even", "odd") for pair in PAIRS]
        log_components(report.log, names, values, errors, "e·Å")

    def warn(self, model: CrystalModel, output: Estimate, log: Messages) -> None:
        super().warn(model, output, log)
        warn_of_missing_states(self, model, output.fermi_level, StatesNeeded(occupied=True, transitions=True), log)

    def sum_size(self, material: Material) -> SumSize:
        matrices, derived = velocity_matrices(material.velocity_form(self.velocity), has_curvature=False)
        return SumSize(18, matrices + 6, derived, per_point=50)
