"""The self-consistency loop of the Hubbard correlators."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.mixing import History
from mlsmwf_hpc.moments.sampling import Sampling
from mlsmwf_hpc.tightbinding import hubbard
from mlsmwf_hpc.tightbinding.closure import Correlators, Interaction, double_occupancies, measure
from mlsmwf_hpc.tightbinding.correlated import SelfEnergy
from mlsmwf_hpc.tightbinding.filling import Gap, Reservoir, fill
from mlsmwf_hpc.tightbinding.hoppings import Hoppings

# The band shifts first adapt to the starting occupations, which would otherwise be lost to their poor start.
HELD_STEPS = 3
# Plain steps follow, until only the slow changes are left.
PLAIN_STEPS = 12
LARGEST_MOVE = 0.1  # of an occupation


@dataclass(frozen=True)
class HubbardStep:
    number: int
    residual: float
    self_energy: SelfEnergy
    """The input. The values below are its output."""
    fermi_level: float
    gap: Gap | None
    occupations: Real
    """(orbital, spin)."""
    double_occupancies: Real
    transverse_moment: float
    """The largest on any orbital, which the next input leaves out."""

    @property
    def moment(self) -> float:
        return float(self.occupations.sum(axis=0) @ [1, -1])


@dataclass(frozen=True)
class HubbardState:
    correlators: Correlators
    history: History
    steps_done: int = 0

    @classmethod
    def starting_at(cls, correlators: Correlators) -> "HubbardState":
        return cls(correlators, History.empty(correlators.vector))


def iterate_hubbard(
    hoppings: Hoppings,
    interaction: Interaction,
    sampling: Sampling,
    reservoir: Reservoir,
    state: HubbardState,
    mixing: float,
) -> Iterator[tuple[HubbardStep, HubbardState]]:
    """Steps without end, alike on all processes, each with the state from which to go on."""
    while True:
        given, number = state.correlators, state.steps_done + 1
        self_energy = given.self_energy(interaction)
        filled = fill(hoppings, self_energy, sampling, reservoir)
        found = measure(hoppings, interaction, filled)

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


def _move(history: History, weights: Real, mixing: float, size: int) -> Complex:
    """Pulay's step, kept away from unstable solutions such as a paramagnet below T_C, which it finds just as well."""
    start, direction = history.best(weights * history.residuals)
    jump, change = start - history.inputs[-1], history.residuals[-1]
    jump *= LARGEST_MOVE / np.abs(jump[:size]).max(initial=LARGEST_MOVE)
    # The plain iteration runs away from such a solution, so a jump towards it goes against the residual.
    if np.vdot(weights * jump, weights * change).real < -0.5 * np.linalg.norm(weights * jump) * np.linalg.norm(
        weights * change
    ):
        return mixing * change - jump
    return jump + mixing * direction
