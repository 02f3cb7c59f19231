"""The local self-energy of a deck."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, hermitian_part, in_basis
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.moment_keys import MOST_POLES
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.series import DOUBLE_PRECISION
from mlsmwf_hpc.sources.shared.reading import resolution_warnings
from mlsmwf_hpc.sources.tight_binding.hoppings_input import require_hermitian, sized
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy
from mlsmwf_hpc.units import EV


def read_self_energy(
    deck: Deck, size: int, has_pairs: bool, notices: list[str], turn: Complex | None = None
) -> SelfEnergy:
    """`turn` (N, N) takes the user's orbitals to those of the model."""
    moments = deck.settings.moments
    given = moments.self_energy or ()
    poles = moments.poles or min(max(len(given) + 1, 2) // 2, MOST_POLES)
    if not given and poles == 1:
        return SelfEnergy(np.zeros((1, size, size), dtype=complex))
    if not given:
        raise deck.error("moments.poles", "more than one pole needs moments.self_energy or moments.hubbard.")
    if len(given) < 2 * poles - 1:
        raise deck.error(
            "moments.self_energy", f"{poles} poles need {2 * poles - 1} terms, and there are {len(given)}."
        )
    if len(given) > 2 * poles - 1:
        notices.append(
            f"{deck.where('moments.self_energy')}: with P = {poles}, terms beyond Σ{2 * poles - 2} have no effect."
        )
    terms = []
    for n, term in enumerate(given[: 2 * poles - 1]):
        key = f"moments.self_energy[{n}]"
        matrix = sized(deck, key, term, size, has_pairs)
        require_hermitian(deck, key, matrix)
        terms.append(
            hermitian_part(in_basis(matrix, turn) if turn is not None and term.size == size else matrix) * EV ** (n + 1)
        )
    self_energy = SelfEnergy(np.array(terms), precision=max(moments.precision or 0, DOUBLE_PRECISION))
    try:
        solve_poles(self_energy.moments(np.zeros((size, size))), np.zeros(3))
    except InputError as error:
        raise deck.error(
            "moments.self_energy",
            f"{error} So it is at every k. The moment of order I holds the terms up to Σ(I − 1). "
            "If they are rounded, give their moments.precision.",
        ) from None
    return self_energy


def self_energy_warnings(self_energy: SelfEnergy) -> list[str]:
    moments = self_energy.moments(np.zeros(self_energy.terms.shape[1:]))
    return resolution_warnings(moments, "Give more digits and a smaller moments.precision, or use fewer poles.")
