"""Bloch sums of atom-centred functions: projectors, starting guesses and trial orbitals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.crystal.harmonics import real_harmonics
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential
from mlsmwf_hpc.planewave.radial import bessel_transform, radial_integral


@dataclass(frozen=True)
class AtomicFunctions:
    """The 2l + 1 functions f(r) Y_lm of one radial function and angular momentum l, around one point."""

    position: Real
    """The fractional position (3,) of their centre."""
    angular_momentum: int
    transform: CubicSpline
    """The Bessel transform q → 4π ∫ dr r² f(r) j_l(q r), for q in 1/bohr."""

    def __len__(self) -> int:
        return 2 * self.angular_momentum + 1


def bloch_sums(shells: Sequence[AtomicFunctions], lattice: Lattice, wavevectors: Real) -> Complex:
    """The plane-wave coefficients (function, G) of the Bloch sums Σ_R e^{ik·R} g(r − R) of atom-centred functions g.

    `wavevectors` (G, 3) are the Cartesian k + G in 1/bohr. The functions follow the shells, and m within each.
    """
    if not shells:
        return np.zeros((0, len(wavevectors)), dtype=complex)
    harmonics = real_harmonics(max(shell.angular_momentum for shell in shells), wavevectors)
    lengths = np.linalg.norm(wavevectors, axis=1)
    # Shells share centres, and atoms share radial functions.
    phases = {
        centre: np.exp(-1j * (wavevectors @ (centre @ lattice.vectors))) / np.sqrt(lattice.volume)
        for centre in {tuple(shell.position) for shell in shells}
    }
    radial = {transform: transform(lengths) for transform in {shell.transform for shell in shells}}
    sums = []
    for shell in shells:
        ell = shell.angular_momentum
        sums.append(harmonics[ell] * ((-1j) ** ell * radial[shell.transform] * phases[tuple(shell.position)]))
    return np.concatenate(sums)


def for_each_component(functions: Complex, components: int) -> Complex:
    """Wavefunctions (function × component, component, G) that have each function (function, G) in each component."""
    copies = functions[:, None, None, :] * np.eye(components)[:, :, None]
    return copies.reshape(-1, components, functions.shape[-1])


def valence_orbital(
    pseudo: Pseudopotential, ell: int, bond_length: float, largest: float, is_unfit: Callable[[CubicSpline], bool]
) -> CubicSpline:
    """The Bessel transform of a normalised trial orbital that reaches about as far as `bond_length` in bohr.

    The transform holds for wavenumbers up to `largest` in 1/bohr.

    The orbital is the file's outermost one of angular momentum `ell`. If there is none, or if `is_unfit` rejects
    its transform, it is an exponential.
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
