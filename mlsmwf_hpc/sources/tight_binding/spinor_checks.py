"""Whether a model is what the spin and torque operators take it for: pure spins, magnetised along the axis."""

from collections.abc import Iterable, Iterator

import numpy as np

from mlsmwf_hpc.arrays import Complex, direction_text
from mlsmwf_hpc.crystal.spin import PAULI
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.requests import with_operator
from mlsmwf_hpc.tightbinding.hoppings import Hoppings, time_even_part
from mlsmwf_hpc.tightbinding.spin_structure import (
    HOPPING_NOISE,
    LARGEST_EXCHANGE,
    energy_scale,
    has_kramers_pairs,
    spin_components,
    stray_field,
    total_norm,
)

# Of the spin-orbit coupling for the torque, and of the hoppings for the spin.
LARGEST_MIXING = 0.1
MIXED_FUNCTIONS = "Wannier functions that have mixed the spins (use projections, with few or no localisation steps)"


def spinor_warnings(deck: Deck, hoppings: Hoppings, self_energy_terms: Iterable[Complex]) -> Iterator[str]:
    """Warnings if the hoppings or the self-energy's terms (N, N) are magnetised off the axis, or mix the spins."""
    assert hoppings.pauli is not None
    has_pairs = has_kramers_pairs(hoppings.cells, hoppings.hamiltonian)
    may_be_misread = "source.file" in deck.lines and hoppings.size > 2
    for name, matrices, home in (
        ("model", hoppings.hamiltonian, hoppings.home),
        *(("self-energy", term[None], 0) for term in self_energy_terms),
    ):
        odd = matrices - time_even_part(matrices, hoppings.conjugation)
        field = stray_field(odd, home, hoppings.centres, energy_scale(spin_components(matrices), home), has_pairs)
        if field is not None:
            direction = np.einsum("a,ast,xts->x", field, PAULI, hoppings.pauli).real / 2
            yield (
                f"{deck.where('source.magnetization_axis')}: the {name} is magnetised across this axis. Its exchange "
                f"field lies mainly along {direction_text(direction.round(3))} or against it. Give the moment's "
                "direction, if it has one. ↑ and ↓, scf.moment_muB and the angles of a scan refer to the axis."
                + " If the model has no such moment, check source.spin_order."
                * may_be_misread
            )
            return
    yield from _mixing_warnings(deck, hoppings, has_pairs)


def _mixing_warnings(deck: Deck, hoppings: Hoppings, has_pairs: bool) -> Iterator[str]:
    whole = spin_components(hoppings.hamiltonian)
    even = spin_components(time_even_part(hoppings.hamiltonian, hoppings.conjugation))
    flips, coupling = total_norm((whole - even)[1:3]), total_norm(even[1:3])
    if flips <= 10 * HOPPING_NOISE * energy_scale(whole, hoppings.home):
        return
    properties, is_hopping = deck.settings.properties, hoppings.cells.any(axis=1)
    torques = with_operator(properties, "torque")
    spins = [name for name in with_operator(properties, "spin") if name not in torques]
    if torques and flips > LARGEST_MIXING * coupling:
        yield (
            f"{deck.where(f'properties.{torques[0]}')} is unreliable: {flips**2 / (flips**2 + coupling**2):.0%} of the "
            "terms that flip the spin are odd under time reversal, so they do not count as spin-orbit coupling. The "
            f"likely cause is complex orbitals (use real harmonics), or {MIXED_FUNCTIONS}."
        )
    odd, scale = (whole - even)[:, is_hopping], total_norm(whole[:, is_hopping])
    if spins and (
        total_norm(odd[1:3]) > LARGEST_MIXING * scale or (has_pairs and total_norm(odd[3]) > LARGEST_EXCHANGE * scale)
    ):
        yield (
            f"{deck.where(f'properties.{spins[0]}')} takes the orbitals for pairs of pure spins, but their hoppings "
            "differ as neither exchange nor spin-orbit coupling makes them. The likely cause is a wrong "
            f"source.spin_order, or {MIXED_FUNCTIONS}."
        )
