"""The anisotropy energy as the integral of the torque along a great circle."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real


@dataclass(frozen=True)
class Arc:
    """Evenly spaced directions from one unit vector to another that is not parallel to it."""

    start: Real
    end: Real
    count: int

    @property
    def normal(self) -> Real:
        normal = np.cross(self.start, self.end)
        return normal / np.linalg.norm(normal)

    @property
    def angles(self) -> Real:
        return np.linspace(0, np.arccos(self.start @ self.end), self.count)

    @property
    def axes(self) -> Real:
        """(count, 3)."""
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
