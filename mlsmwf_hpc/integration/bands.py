"""What an observable sees of the bands at a batch of k-points, in eV and Å."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlsmwf_hpc.arrays import EVERYTHING, Complex, Real, Window
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem, inverse_gaps
from mlsmwf_hpc.interpolation.velocity import Velocity, between_bands, velocity_operators
from mlsmwf_hpc.units import ANGSTROM, EV

OPERATORS = ("weight", "berry_curvature", "velocity", "spin", "torque", "inverse_gaps")
# Of those, the matrices between bands that the model holds as they are, by their names there.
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
            scalars=[*curl, *[model.weight] * ("weight" in self.operators)],
            vectors=velocity if has_curvature else [],
            transformed=matrices + (velocity if has_velocity else []),
            threshold=threshold,
        )

    @property
    def model_operators(self) -> list[str]:
        """Those of `spin` and `torque` that are wanted, in the order in which the kernel returns them."""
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
        """E_n (k, n), on the source's own scale."""
        return self._solved.energies / EV

    @property
    def weights(self) -> Real:
        """The spectral weight (k, n) of each state, which is 1 at one pole."""
        self._require("weight")
        return self._solved.expectations[:, -1]

    @cached_property
    def berry_curvature_A2(self) -> Real:
        """Ω_n (k, n, 3)."""
        self._require("berry_curvature")
        solved = self._solved
        whole = (
            solved.curvatures + solved.expectations[:, :3] if self._recipe.velocity == "berry" else solved.curvatures
        )
        return whole.swapaxes(1, 2) / ANGSTROM**2

    @cached_property
    def velocity_eV_A(self) -> Complex:
        """⟨n|ħv|m⟩ (k, 3, n, m)."""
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

    def _matrices(self, name: str) -> Complex:
        self._require(name)
        start = 3 * self._recipe.model_operators.index(name)
        return self._solved.elements[:, start : start + 3]

    def _require(self, name: str) -> None:
        if name not in self._recipe.operators:
            raise LookupError(f"Add '{name}' to the observable's `operators`, or it is not interpolated.")
