"""Bloch sums of atom-centred functions: projectors, starting guesses and trial orbitals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.planewave.harmonics import real_harmonics
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential
from mlsmwf_hpc.planewave.radial import bessel_transform, radial_integral


@dataclass(frozen=True)
class Shell:
    """The 2l + 1 functions f(r) Y_lm around one point."""

    position: Real
    """Fractional."""
    angular_momentum: int
    transform: CubicSpline
    """q → 4π ∫ dr r² f(r) j_l(q r)."""

    def __len__(self) -> int:
        return 2 * self.angular_momentum + 1


def bloch_sums(shells: Sequence[Shell], lattice: Lattice, wavevectors: Real) -> Complex:
    """Plane-wave coefficients (function, G) of Σ_R e^{ik·R} g(r − R), at Cartesian k + G (G, 3)."""
    if not shells:
        return np.zeros((0, len(wavevectors)), dtype=complex)
    harmonics = real_harmonics(max(shell.angular_momentum for shell in shells), wavevectors)
    lengths = np.linalg.norm(wavevectors, axis=1)
    sums = []
    for shell in shells:
        phases = (-1j) ** shell.angular_momentum * np.exp(-1j * wavevectors @ (shell.position @ lattice.vectors))
        sums.append(harmonics[shell.angular_momentum] * (shell.transform(lengths) * phases))
    return np.concatenate(sums) / np.sqrt(lattice.volume)


def for_each_component(functions: Complex, components: int) -> Complex:
    """(function, G) → (function × component, component, G): each function once in each spin component."""
    copies = functions[:, None, None, :] * np.eye(components)[:, :, None]
    return copies.reshape(-1, components, functions.shape[-1])


def valence_orbital(
    pseudo: Pseudopotential, ell: int, bond_length: float, largest: float, is_unfit: Callable[[CubicSpline], bool]
) -> CubicSpline:
    """The transform of a normalised trial orbital that reaches about as far as the nearest neighbours.

    It is the file's outermost orbital of that l. If there is none, or it is unfit, it is an exponential.
    """
    r = pseudo.radii

    def transform(values: Real) -> CubicSpline:
        confined = values * np.exp(-((r / (0.7 * bond_length)) ** 2))
        # Hybrids point where they should only if all outer lobes have one sign.
        scale = np.copysign(np.sqrt(radial_integral(pseudo, confined**2)), radial_integral(pseudo, r**2 * confined))
        return bessel_transform(pseudo, r * confined / scale, ell, largest)

    if candidates := [orbital.values for orbital in pseudo.orbitals if orbital.angular_momentum == ell]:
        outermost = transform(max(candidates, key=lambda values: float(radial_integral(pseudo, r * values**2))))
        if not is_unfit(outermost):
            return outermost
    return transform(r ** (ell + 1) * np.exp(-(ell + 1.5) * r / (0.4 * bond_length)))
