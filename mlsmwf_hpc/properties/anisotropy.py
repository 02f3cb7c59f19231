"""The anisotropy energy as the integral of the torque along a great circle."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mlsmwf_hpc.arrays import Real, direction_text, unit_vector
from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.deck.values import Vector
from mlsmwf_hpc.integration.crystal_model import CrystalModel, Material
from mlsmwf_hpc.output.figures import DOWN, GUIDE, UP, Drawer, ResultSection
from mlsmwf_hpc.output.report import Report, Result, ScanColumn, table_and_figure
from mlsmwf_hpc.properties.shared.base import AxisOutputs, AxisScan
from mlsmwf_hpc.properties.shared.level_report import report_level
from mlsmwf_hpc.properties.shared.occupied import OccupiedOutput, OfTorque
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.units import EV, MEV

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Arc:
    """Evenly spaced directions from one unit vector to another that is not parallel to it."""

    start: Real
    end: Real
    count: int

    @property
    def normal(self) -> Real:
        """The unit vector (3,) about which the start is turned to the end."""
        normal = np.cross(self.start, self.end)
        return normal / np.linalg.norm(normal)

    @property
    def angles(self) -> Real:
        """The turns (count,) from the start, in radians."""
        return np.linspace(0, np.arccos(self.start @ self.end), self.count)

    @property
    def axes(self) -> Real:
        """The unit vectors (count, 3) of the directions."""
        return np.outer(np.cos(self.angles), self.start) + np.outer(
            np.sin(self.angles), np.cross(self.normal, self.start)
        )

    def slopes(self, torques: Real) -> Real:
        """dE/dθ (count,) from the torques (count, 3) on the moment."""
        return -torques @ self.normal

    def integral(self, slopes: Real) -> tuple[Real, Real]:
        """E(θ) − E(0) (count,), and an estimate of its error.

        The uniaxial term is fitted and integrated exactly. The rest is integrated by a spline, and compared
        with the trapezoidal rule.
        """
        from scipy.integrate import cumulative_trapezoid
        from scipy.interpolate import CubicSpline

        angles = self.angles
        uniaxial = np.transpose([np.sin(2 * angles), np.cos(2 * angles)])
        amounts = np.linalg.lstsq(uniaxial, slopes)[0]
        rest = slopes - uniaxial @ amounts
        smooth = CubicSpline(angles, rest).antiderivative()(angles)
        energies = amounts @ [np.sin(angles) ** 2, np.sin(2 * angles) / 2] + smooth
        return energies, np.abs(smooth - cumulative_trapezoid(rest, angles, initial=0))


@dataclass(frozen=True)
class Anisotropy(OfTorque, AxisScan):
    """The anisotropy torque as the moment turns, and its integral."""

    name, title, place = "anisotropy", "Anisotropy", 2000  # It builds further models, so it comes last.
    files = table_and_figure(name, "The energy and its slope against the turn of the moment.")
    results = (
        Result("angles_deg", "`[axis]`: the turn θ of the moment."),
        Result("axes", "`[axis][3]`: its Cartesian direction."),
        Result("torques_meV", "`[axis][3]`: the torque on it, per cell."),
        Result("slopes_meV", "`[axis]`: dE/dθ."),
        Result("energies_meV", "`[axis]`: E(θ) − E(0) per cell, from the torque.", scan=ScanColumn(120, "errors_meV")),
        Result("errors_meV", "Its error, from the mesh and the angles."),
        Result("fermi_energies_eV", "`[axis]`: the Fermi level."),
        Result("band_energies_meV", "One pole without U only: E(θ) − E(0) from the band energy."),
    )

    to: Vector = key(
        read.direction, "The Cartesian direction to which the moment turns from `magnetization_axis`.", only_for="turns"
    )
    count: int = key(
        read.integer(3, 361), "The number of evenly spaced axes, both ends included.", "7", only_for="turns"
    )

    def faults_for(self, material: Material) -> Faults:
        yield from super().faults_for(material)
        if material.axis is not None and np.linalg.norm(np.cross(material.axis, unit_vector(self.to))) < 1e-4:
            yield "to", "it is parallel to the magnetisation axis, so it defines no plane to turn in."

    def turns(self, material: Material) -> Real:
        arc = self._arc(material)
        return np.outer(arc.angles, arc.normal)

    def report_direction(self, model: CrystalModel, output: OccupiedOutput, log: Messages) -> None:
        report_level(self, model, output, log)

    def report(self, model: CrystalModel, output: AxisOutputs, report: Report) -> None:
        arc, sums = self._arc(model), output.outputs
        torques = np.array([of_axis.value.torque for of_axis in sums]) / MEV
        slopes, degrees = arc.slopes(torques) + 0.0, np.degrees(arc.angles)
        energies, angular_errors = arc.integral(slopes)
        slope_errors = np.array([of_axis.error.torque for of_axis in sums]) @ np.abs(arc.normal) / MEV
        errors = angular_errors + sum(np.abs(arc.integral(single)[0]) for single in np.diag(slope_errors))
        columns = {"angle(deg)": degrees, "dE/dtheta(meV)": slopes, "E-E(0)(meV)": energies, "error(meV)": errors}
        report.add(
            angles_deg=degrees,
            axes=arc.axes,
            torques_meV=torques,
            slopes_meV=slopes,
            energies_meV=energies,
            errors_meV=errors,
            fermi_energies_eV=[of_axis.fermi_level / EV for of_axis in sums],
        )
        if model.poles == 1 and output.is_potential_fixed:
            band_energies = np.array([of_axis.value.band_energy - sums[0].value.band_energy for of_axis in sums]) / MEV
            report.add(band_energies_meV=band_energies)
            columns["band_energy(meV)"] = band_energies
        report.log.line("\n" + "".join(f"{title:>18}" for title in columns))
        for row in zip(*columns.values(), strict=True):
            report.log.line("".join(f"{value:z18.6f}" for value in row))
        ends = f"from {direction_text(arc.start)} to {direction_text(arc.end)}"
        report.add_table(f"Anisotropy energy per cell as the moment turns {ends}", columns)

    @classmethod
    def drawer(cls, section: ResultSection) -> Drawer:
        return _draw

    def _arc(self, material: Material) -> Arc:
        assert material.axis is not None
        return Arc(material.axis, unit_vector(self.to), self.count)


def _draw(axes: "Axes", section: ResultSection) -> None:
    angles = section["angles_deg"]
    axes.plot(angles, section["energies_meV"], "o-", color=UP, markersize=3, label=r"$E(\theta) - E(0)$")
    axes.plot(angles, section["slopes_meV"], "s--", color=DOWN, markersize=3, label=r"$dE/d\theta$")
    axes.axhline(0, **GUIDE)
    axes.set(xlabel=r"turn $\theta$ of the moment (degrees)", ylabel="meV / cell")
    axes.legend()
