"""What an observable sees of the bands at a batch of k-points, in eV and Å."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Complex, Real, Window
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem, distinctness, inverse_gaps
from mlsmwf_hpc.interpolation.velocity import Velocity, between_bands, velocity_operators
from mlsmwf_hpc.units import ANGSTROM, EV

OPERATORS = ("weight", "polarization", "velocity", "berry_curvature", "spin", "torque", "inverse_gaps")
# The operators whose matrices between bands are wanted as the model holds them, by their names there.
MODEL_OPERATORS = {"spin": "pauli", "torque": "torque"}


@dataclass(frozen=True)
class BandRecipe:
    """Which operators are interpolated for an observable, and in which form."""

    operators: tuple[str, ...]
    """Among `OPERATORS`."""
    velocity: Velocity
    volume: float
    """Of the cell, in bohr³."""
    pair_weights: Real | float = 1.0
    """A factor (n, m) on the squared inverse gap of each two bands."""

    def interpolated(self, model: ChannelModel, threshold: float) -> Operators:
        """What the kernel is given, for a threshold in Ha below which two bands begin to count as degenerate."""
        has_curvature, has_velocity = "berry_curvature" in self.operators, "velocity" in self.operators
        velocity = velocity_operators(model, self.velocity) if has_curvature or has_velocity else []
        curl = list(model.position_curl().swapaxes(0, 1)) if has_curvature and self.velocity == "berry" else []
        matrices = [model.operators[MODEL_OPERATORS[name]] for name in self.model_operators]
        return Operators(
            scalars=[*curl, *(getattr(model, name) for name in self.scalar_operators)],
            vectors=velocity if has_curvature else [],
            transformed=matrices + (velocity if has_velocity else []),
            threshold=threshold,
        )

    @property
    def scalar_operators(self) -> list[str]:
        """Which of `weight` and `polarization` are wanted, in the order of the kernel's last expectation values."""
        return [name for name in ("weight", "polarization") if name in self.operators]

    @property
    def model_operators(self) -> list[str]:
        """Which of `spin` and `torque` are wanted, in the order in which the kernel returns them."""
        return [name for name in MODEL_OPERATORS if name in self.operators]


class Bands:
    """The eigenstates n, m of one spin channel at a batch of k-points, in ascending order of energy.

    Vectors are Cartesian. Beyond one pole, all matrices carry the spectral weights of their two states.
    """

    def __init__(self, solved: Eigensystem, recipe: BandRecipe, threshold: float, window: Window = EVERYTHING) -> None:
        self._solved, self._recipe, self._threshold, self._window = solved, recipe, threshold, window

    @property
    def volume_A3(self) -> float:
        """The volume of the cell."""
        return self._recipe.volume / ANGSTROM**3

    @cached_property
    def energies_eV(self) -> Real:
        """The energies E_n (k, n), on the source's own scale."""
        return self._solved.energies / EV

    @property
    def weights(self) -> Real:
        """The spectral weight (k, n) of each state, which is 1 at one pole."""
        return self._expectations("weight")

    @property
    def polarizations(self) -> Real:
        """The spectral weight (k, n) of each state with spin ↑, less that with spin ↓, for collinear channels too."""
        return self._expectations("polarization")

    @cached_property
    def degenerate(self) -> Real:
        """A factor (k, n, m) that is 1 for n = m and for two degenerate states, and fades to 0 as they part."""
        gaps = np.abs(self._solved.energies[:, :, None] - self._solved.energies[:, None, :])
        return 1 - distinctness(gaps, self._threshold) * self._recipe.pair_weights

    @cached_property
    def berry_curvature_A2(self) -> Real:
        """The Berry curvature Ω_n (k, n, 3)."""
        self._require("berry_curvature")
        solved = self._solved
        whole = (
            solved.curvatures + solved.expectations[:, :3] if self._recipe.velocity == "berry" else solved.curvatures
        )
        return whole.swapaxes(1, 2) / ANGSTROM**2

    @cached_property
    def velocity_eV_A(self) -> Complex:
        """The velocity ⟨n|ħv|m⟩ (k, 3, n, m)."""
        self._require("velocity")
        elements = self._solved.elements[:, 3 * len(self._recipe.model_operators) :]
        return between_bands(self._solved.energies, elements) * (1 / (EV * ANGSTROM))

    @property
    def spin(self) -> Complex:
        """⟨n|σ|m⟩ (k, 3, n, m) of the Pauli matrices."""
        return self._matrices("spin")

    @cached_property
    def torque_eV(self) -> Complex:
        """⟨n|𝒯|m⟩ (k, 3, n, m) of the spin-orbit torque."""
        return self._matrices("torque") / EV

    @cached_property
    def inverse_gaps_per_eV(self) -> Real:
        """1 / (E_m − E_n) as (k, n, m). It fades to zero where two bands count as degenerate, and is zero for n = m."""
        self._require("inverse_gaps")
        factors = EV * np.sqrt(self._recipe.pair_weights)
        upward = factors * inverse_gaps(self._solved.energies, self._window, self._threshold)
        return upward - upward.swapaxes(1, 2)

    def _expectations(self, name: str) -> Real:
        self._require(name)
        wanted = self._recipe.scalar_operators
        return self._solved.expectations[:, wanted.index(name) - len(wanted)]

    def _matrices(self, name: str) -> Complex:
        self._require(name)
        start = 3 * self._recipe.model_operators.index(name)
        return self._solved.elements[:, start : start + 3]

    def _require(self, name: str) -> None:
        if name not in self._recipe.operators:
            raise LookupError(f"Add '{name}' to the observable's `operators`, or it is not interpolated.")
