"""The self-consistency loop of the Hubbard correlators."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.mixing import PulayHistory
from mlsmwf_hpc.moments.sampling import Sampling
from mlsmwf_hpc.tightbinding import hubbard
from mlsmwf_hpc.tightbinding.closure import Correlators, HubbardInteraction, double_occupancies, measure_correlators
from mlsmwf_hpc.tightbinding.density_matrix import Gap, Reservoir, fill_model
from mlsmwf_hpc.tightbinding.hoppings import Hoppings
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy

# The band shifts first adapt to the starting occupations, which would otherwise be lost to their poor start.
HELD_STEPS = 3
# Plain steps follow, until only the slow changes are left.
PLAIN_STEPS = 12
LARGEST_OCCUPATION_JUMP = 0.1  # of an occupation


@dataclass(frozen=True)
class HubbardStep:
    """The results of one step of the Hubbard loop, counted from 1. The Fermi level is in Ha."""

    number: int
    residual: float
    """The norm of output minus input over √N, of the occupations and of the weighted band shifts in eV."""
    self_energy: SelfEnergy
    """The self-energy that went into the step. The other values come from filling its poles."""
    fermi_level: float
    gap: Gap | None
    occupations: Real
    """The occupations (orbital, 2) of ↑ and ↓."""
    double_occupancies: Real
    """⟨n↑ n↓⟩ (orbital,)."""
    transverse_moment: float
    """The largest moment across the axis on any orbital, in μB. The next input leaves it out."""

    @property
    def moment(self) -> float:
        """The magnetic moment N↑ − N↓ per cell, in μB."""
        return float(self.occupations.sum(axis=0) @ [1, -1])


@dataclass(frozen=True)
class HubbardState:
    """All that the next step of the Hubbard loop needs: its input, and the past steps for Pulay mixing."""

    correlators: Correlators
    history: PulayHistory
    steps_done: int = 0

    @classmethod
    def starting_at(cls, correlators: Correlators) -> "HubbardState":
        """The state before the first step, which takes these correlators as its input."""
        return cls(correlators, PulayHistory.empty(correlators.vector))


def iterate_hubbard(
    hoppings: Hoppings,
    interaction: HubbardInteraction,
    sampling: Sampling,
    reservoir: Reservoir,
    state: HubbardState,
    mixing: float,
) -> Iterator[tuple[HubbardStep, HubbardState]]:
    """Yield the steps of the Hubbard self-consistency without end, each with the state from which to go on.

    All ranks must iterate together, and get the same values. `mixing` is the fraction of the residual that is added.
    """
    while True:
        given, number = state.correlators, state.steps_done + 1
        self_energy = given.self_energy(interaction)
        filled = fill_model(hoppings, self_energy, sampling, reservoir)
        found = measure_correlators(hoppings, interaction, filled)

        scales = np.outer(found.fluctuations, found.fluctuations) * (interaction.poles - 1)
        weights = np.concatenate([np.ones(hoppings.size), np.tile(scales.ravel(), len(hoppings.cells))])
        change = found.vector - given.vector
        history = state.history.extended(given.vector, change)
        move = _move(history, weights, mixing, hoppings.size) if number > PLAIN_STEPS else mixing * change
        if number <= HELD_STEPS:
            move = np.concatenate([np.zeros(hoppings.size), change[hoppings.size :]])
        state = HubbardState(Correlators.from_vector(given.vector + move, hoppings.size), history, number)
        step = HubbardStep(
            number=number,
            residual=float(np.linalg.norm(weights * change)) / np.sqrt(hoppings.size),
            self_energy=self_energy,
            fermi_level=filled.fermi_level,
            gap=filled.gap,
            occupations=found.occupations.reshape(-1, 2),
            double_occupancies=double_occupancies(hoppings, interaction, filled),
            transverse_moment=2 * float(np.abs(hubbard.on_site(filled.density[hoppings.home])[:, 0, 1]).max()),
        )
        yield step, state


def _move(history: PulayHistory, weights: Real, mixing: float, size: int) -> Complex:
    """Pulay's step, kept away from unstable solutions such as a paramagnet below T_C, which it finds just as well."""
    start, direction = history.best(weights * history.residuals)
    jump, change = start - history.inputs[-1], history.residuals[-1]
    jump *= LARGEST_OCCUPATION_JUMP / np.abs(jump[:size]).max(initial=LARGEST_OCCUPATION_JUMP)
    # The plain iteration runs away from such a solution, so a jump towards it goes against the residual.
    if np.vdot(weights * jump, weights * change).real < -0.5 * np.linalg.norm(weights * jump) * np.linalg.norm(
        weights * change
    ):
        return mixing * change - jump
    return jump + mixing * direction
