"""The local self-energy of a deck."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, hermitian_part, in_basis
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.matrices import Matrix
from mlsmwf_hpc.deck.moment_keys import MOST_POLES
from mlsmwf_hpc.deck.rules import idle_notices
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.moments.series import DOUBLE_PRECISION
from mlsmwf_hpc.sources.shared.deck_matrices import require_hermitian, sized
from mlsmwf_hpc.sources.shared.keys import PrecisionKeys, SelfEnergyKeys
from mlsmwf_hpc.sources.shared.reading import resolution_warnings
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy
from mlsmwf_hpc.units import EV


def given_self_energy(deck: Deck) -> tuple[Matrix, ...]:
    """The terms Σ0, Σ1, … as the deck gives them, in powers of eV. There are none without a self-energy."""
    return deck.settings.group(SelfEnergyKeys).self_energy or ()


def precision_notices(deck: Deck) -> list[str]:
    """A notice if the deck gives the precision of a self-energy that it does not have."""
    reason = PrecisionKeys.idle_reasons["precision"]
    return [] if given_self_energy(deck) else idle_notices(deck, {"moments.precision": reason})


def read_self_energy(
    deck: Deck, size: int, has_pairs: bool, notices: list[str], turn: Complex | None = None
) -> SelfEnergy:
    """The deck's self-energy between `size` orbitals, in Ha. It is refused unless it has a spectrum.

    `has_pairs` says whether the orbitals are pairs of spins, and `turn` (N, N) takes the user's orbitals to
    the model's. Remarks are appended to `notices`.
    """
    given, precision = given_self_energy(deck), deck.settings.group(PrecisionKeys).precision
    poles = deck.settings.moments.poles or min(max(len(given) + 1, 2) // 2, MOST_POLES)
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
            f"{deck.where('moments.self_energy')}: with P = {poles}, terms beyond Σ{2 * poles - 2} have no effect. "
            f"One more pole needs {2 * poles + 1} terms."
        )
    terms = []
    for n, term in enumerate(given[: 2 * poles - 1]):
        key = f"moments.self_energy[{n}]"
        matrix = sized(deck, key, term, size, has_pairs)
        require_hermitian(deck, key, matrix)
        terms.append(
            hermitian_part(in_basis(matrix, turn) if turn is not None and term.size == size else matrix) * EV ** (n + 1)
        )
    self_energy = SelfEnergy(np.array(terms), precision=max(precision or 0, DOUBLE_PRECISION))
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
    """A warning if the self-energy has too few digits to resolve all its poles."""
    moments = self_energy.moments(np.zeros(self_energy.terms.shape[1:]))
    return resolution_warnings(moments, "Give more digits and a smaller moments.precision, or use fewer poles.")
